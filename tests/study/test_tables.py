import dataclasses

import numpy as np
import pytest

import distlav
from distlav.core.arrays import texts
from distlav.partition.model import Partition
from distlav.simulation import simulate

GRID = distlav.read_grid("case14")
# Three transformers join buses 1 to 5 to the rest: branches 8, 9 and 10.
LEVELS = Partition.from_labels(texts(["High"] * 5 + ["Low"] * 9))


@pytest.fixture(scope="module")
def exact():
    readings = simulate(GRID, noise=0, state="flow").readings
    return distlav.Estimator(GRID, readings, partition=LEVELS).solve(interchange=True)


def test_flows_are_the_published_power_flow_of_ieee_14(exact):
    tables = exact.to_dataframes()
    first = tables["branches"].iloc[0]
    assert (first.branch, first.from_bus, first.to_bus) == ("1", "1", "2")
    flows = [first.p_from_mw, first.q_from_mvar, first.p_to_mw, first.q_to_mvar]
    assert flows == pytest.approx([156.88, -20.40, -152.59, 27.68], abs=0.01)
    last = tables["buses"].iloc[-1]
    assert [last.p_mw, last.q_mvar, last.va_deg] == pytest.approx([-14.9, -5.0, -16.03], abs=0.01)


def test_an_area_exports_what_it_injects_less_its_losses(exact):
    tables = exact.to_dataframes()
    assert tables["ties"].branch.tolist() == ["8", "9", "10"]
    inner = tables["branches"].iloc[:7]
    surplus = tables["buses"].p_mw[:5].sum() - (inner.p_from_mw + inner.p_to_mw).sum()
    # The transformers have no resistance, so all of it arrives.
    assert tables["areas"].export_mw.tolist() == pytest.approx([surplus, -surplus])
    interchange = tables["interchange"]
    assert interchange[["from_area", "to_area", "ties"]].values.tolist() == [
        ["High", "Low", 3],
        ["Low", "High", 3],
    ]
    assert interchange.p_mw.tolist() == pytest.approx([surplus, -surplus])


def test_the_sigma_of_interchange_is_its_scatter_over_noise(exact):
    readings, rng = exact.case.readings, np.random.default_rng(0)
    estimator = distlav.Estimator(GRID, readings, partition=LEVELS, method="wls")
    noisy = readings.value + readings.sigma * rng.standard_normal((150, len(readings)))
    tables = [estimator.solve(values, start=exact).to_dataframes() for values in noisy]
    scatter = np.std([t["interchange"][["p_mw", "q_mvar"]] for t in tables], axis=0)
    stated = exact.to_dataframes()["interchange"][["p_sigma_mw", "q_sigma_mvar"]]
    np.testing.assert_allclose(stated, scatter, rtol=0.2)  # 3.5 standard errors of 150 draws


def test_a_result_sums_itself_up(exact):
    assert repr(exact) == "<Result: converged, 14 buses, 0 of 122 meters bad>"
    assert "1.010 pu (bus 3) to 1.090 pu (bus 8)" in str(exact)


def test_another_rank_has_a_summary_but_no_tables(exact):
    elsewhere = dataclasses.replace(exact, case=None)
    assert "converged" in str(elsewhere)
    with pytest.raises(distlav.DistlavError, match="rank 0"):
        elsewhere.to_dataframes()
