"""The stand-in for pandapower's estimator, against that estimator and its power flow."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from interop.pandapower_examples import measured
from pandapower import estimation

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.pandapower import estimate

TABLES = "bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt"
pytestmark = pytest.mark.filterwarnings(
    "ignore:tap_dependency_table is missing", r"ignore:::pandapower\..*"
)


def assert_power_flow_is_found(net, tables=("bus",)):
    for table in tables:
        found, expected = net[f"res_{table}_est"], net[f"res_{table}"]
        # pandapower gives no flows through switches, and no power at a bus out of service.
        found = found.where(expected.notna())
        pd.testing.assert_frame_equal(found, expected, atol=1e-4, rtol=0, check_dtype=False)


def drop(net, query):
    net.measurement = net.measurement.drop(net.measurement.query(query).index)


@pytest.mark.parametrize("name", ["case14", "case118", "create_cigre_network_mv"])
def test_wls_gives_pandapowers_tables(name):
    ours = measured(name, noise=1)
    theirs = copy.deepcopy(ours)
    outcome = estimate(ours, "wls", tolerance=1e-9)
    expected = estimation.estimate(theirs, "wls", tolerance=1e-9)
    assert outcome and expected["success"]
    assert outcome.keys() == expected.keys()
    for table in (f"res_{table}_est" for table in TABLES if len(ours[table])):
        pd.testing.assert_frame_equal(ours[table], theirs[table], atol=1e-5, rtol=0)


def test_switches_labels_and_three_windings():
    net = measured("awkward")
    assert estimate(net)
    assert_power_flow_is_found(net, TABLES)
    assert net.res_switch_est.p_from_mw[20] == pytest.approx(net.res_line.p_from_mw[2] + 1.5)
    assert np.isnan(net.res_line_est.vm_from_pu[1])  # cut off by its switch
    assert net.res_bus_status_est.status[[70, 62, 63]].tolist() == ["ok", "isolated", "isolated"]
    assert "res_measurement_est" in pp.from_json_string(pp.to_json(net))


def test_the_multivoltage_example_with_its_extended_wards():
    net = measured("example_multivoltage")
    assert estimate(net)
    assert_power_flow_is_found(net, TABLES)


def test_a_meter_is_not_taken_for_the_total_of_joined_buses():
    net = measured("awkward")
    drop(net, "element_type == 'bus' and element == 8")
    assert estimate(net)
    assert not (net.res_measurement_est.status == "bad").any()
    assert_power_flow_is_found(net)


def test_bad_measurements_are_named_by_their_index():
    net = measured("case14")
    wrong = net.measurement.index[[3, 20, 60]]
    net.measurement.loc[wrong, "value"] += 40 * net.measurement.std_dev[wrong]
    assert estimate(net)
    verdicts = net.res_measurement_est
    assert verdicts.index[verdicts.status == "bad"].tolist() == wrong.tolist()
    assert np.allclose((verdicts.residual / net.measurement.std_dev)[wrong], 40, atol=1e-3)
    assert_power_flow_is_found(net)


@pytest.mark.parametrize(
    "arguments",
    [
        {"algorithm": "lp"},
        {"algorithm": "irwls", "estimator": "shgm"},
        {"algorithm": "opt", "estimator": "lav"},
        {"algorithm": "wls_with_zero_constraint", "zero_injection": "no_inj_bus"},
        {"init": "results", "fuse_buses_with_bb_switch": None},
        {"init": "slack", "zero_injection": None, "calculate_voltage_angles": True},
    ],
    ids=str,
)
def test_pandapowers_arguments(arguments):
    net = measured("awkward")
    assert estimate(net, **arguments)
    assert_power_flow_is_found(net)


@pytest.mark.parametrize("choice", ["no_inj_bus", "zero_pwr_bus", [3, 5, 7]], ids=str)
def test_zero_injections_make_up_for_missing_meters(choice):
    net = measured("case9")
    drop(
        net,
        "element_type != 'bus' or element in (3, 5, 7) or (measurement_type == 'v' and element)",
    )
    assert estimate(net, zero_injection=choice)
    assert_power_flow_is_found(net)


def test_a_bus_that_no_meter_sees_is_nan():
    net = measured("case9")
    drop(
        net,
        "element_type == 'line' and element == 3 or element_type == 'bus' and element in (2, 5)",
    )
    with pytest.warns(DistlavWarning, match="do not determine bus 2"):
        assert estimate(net)
    assert net.res_bus_est.index[net.res_bus_est.vm_pu.isna()].tolist() == [2]


def test_a_failed_run_leaves_no_results():
    def has_results():
        return any(len(net[name]) for name in net if name.endswith("_est"))

    net = measured("case14", noise=1)
    assert estimate(net) and has_results()
    with pytest.warns(DistlavWarning):
        assert not estimate(net, "wls", maximum_iterations=1)
    assert not has_results()
    assert estimate(net)
    with pytest.raises(DistlavError, match="no algorithm 'af-wls'"):
        estimate(net, "af-wls")
    assert not has_results()
