"""`remove_bad_data` and `chi2_analysis`, against pandapower's own."""

import copy
import inspect

import numpy as np
import pytest
from interop.pandapower_examples import measured
from pandapower import estimation
from scipy.stats import chi2

from distlav import pandapower as ours
from distlav.core.errors import DistlavWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore:tap_dependency_table is missing", r"ignore:::pandapower\..*"
)


def spoiled(rows, sigmas):
    net = measured("case14", noise=0.5)
    labels = net.measurement.index[rows]
    net.measurement.loc[labels, "value"] += sigmas * net.measurement.std_dev[labels]
    return net, set(labels)


@pytest.mark.parametrize("name", ["remove_bad_data", "chi2_analysis"])
def test_the_arguments_are_pandapowers(name):
    def arguments(module):
        parameters = inspect.signature(getattr(module, name)).parameters
        return [(name, parameter.default) for name, parameter in parameters.items()]

    assert arguments(ours) == arguments(estimation)


def test_the_chi_squared_test_turns_at_its_quantile():
    net = measured("case14", noise=1)
    theirs = estimation.StateEstimation(copy.deepcopy(net))
    theirs.estimate(debug_mode=True)
    statistic = (theirs.solver.r.T @ theirs.solver.R_inv @ theirs.solver.r).item()
    p_value = chi2.sf(statistic, len(net.measurement) - (2 * 14 - 1))
    assert ours.chi2_analysis(net, chi2_prob_false=1.001 * p_value) is True
    assert ours.chi2_analysis(net, chi2_prob_false=0.999 * p_value) is False
    assert net.res_bus_est.vm_pu.notna().all()
    with pytest.warns(DistlavWarning, match="did not converge"):
        assert ours.chi2_analysis(net, maximum_iterations=1) is None


@pytest.mark.parametrize(("sigmas", "threshold", "drops"), [(20, 3, 1), (4, 3, 1), (6, 9, 0)])
def test_the_rows_over_the_threshold_are_dropped(sigmas, threshold, drops):
    net, bad = spoiled([3, 50], sigmas)
    rows, expected = set(net.measurement.index), copy.deepcopy(net)
    assert ours.remove_bad_data(net, rn_max_threshold=threshold) is True
    assert rows - set(net.measurement.index) == (bad if drops else set())
    assert set(net.res_measurement_est.query("status == 'bad'").index) == (bad if drops else set())
    expected.measurement = net.measurement
    assert estimation.estimate(expected)["success"]
    np.testing.assert_allclose(net.res_bus_est, expected.res_bus_est, atol=1e-4)


def test_more_errors_than_pandapowers_ten_rounds_are_removed():
    net, bad = spoiled(np.arange(2, 122, 9), 30)
    rows = set(net.measurement.index)
    assert ours.remove_bad_data(net) and len(bad) > 11
    assert rows - set(net.measurement.index) == bad
