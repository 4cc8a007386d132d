"""The model and the meters, with OpenDSS's power flow as the truth."""

import numpy as np
import polars as pl
import pytest
from unbalanced import (
    BASES,
    FEEDERS,
    SOURCE,
    conductors,
    injection_rows,
    power_rows,
    script,
    solved_by_opendss,
    voltage_error,
    voltage_rows,
    write_readings,
)

import distlav
from distlav.cli import main
from distlav.grid.flows import power_flows
from distlav.grid.phases import phase_names
from distlav.simulation import power_flow

pytest.importorskip("dss")


@pytest.fixture
def case(tmp_path):
    def make(name, edits=""):
        (tmp_path / "grid.dss").write_text(script(name) + edits)
        return distlav.read_grid(tmp_path / "grid.dss"), solved_by_opendss(script(name) + edits)

    return make


@pytest.fixture
def solve(tmp_path):
    def run(grid, rows, **settings):
        readings = distlav.read_measurements(write_readings(tmp_path / "m.csv", rows), grid)
        result = distlav.estimate(grid, readings, **{"method": "wls", **settings})
        assert result.converged
        return result

    return run


@pytest.mark.parametrize("name", FEEDERS)
def test_each_conductor_carries_what_opendss_says(case, name):
    grid, truth = case(name)
    voltage = np.array([truth.voltage.get(node, 0) for node in conductors(grid)])
    flows, branches, found = power_flows(grid, voltage), grid.branches, {}
    for ends, powers in ((branches.from_bus, flows.at_from), (branches.to_bus, flows.at_to)):
        places = zip(
            branches.id, grid.buses.id[ends], phase_names(grid.buses.phase[ends]), strict=True
        )
        for place, power in zip(places, powers, strict=True):
            found[place] = found.get(place, 0) + power
    compared = [place for place in found if place in truth.power and place[0] != "Line.link"]
    assert len(compared) >= 12
    for place in compared:
        assert found[place] == pytest.approx(truth.power[place], abs=1e-7), place
    assert voltage_error(grid, power_flow(grid), truth) < 1e-5


@pytest.mark.parametrize("name", FEEDERS)
def test_loads_and_one_voltage_give_the_state(case, solve, name):
    grid, truth = case(name)
    rows = injection_rows(truth, leaving_out=["src"]) + voltage_rows(truth, ["src"])[:1]
    one, three = (solve(grid, rows, areas=areas) for areas in (1, 3))
    assert voltage_error(grid, one.voltage, truth) < 1e-5
    np.testing.assert_allclose(three.voltage, one.voltage, atol=1e-8)
    floats = "delta" in name.split("-")[-1] or "floating" in name
    assert grid.buses.floating.any() == floats


def between(truth, bus, pair):
    return truth.voltage[bus, pair[0]] - truth.voltage[bus, pair[1]]


@pytest.mark.parametrize(
    ("name", "pairs"),
    [("wye-delta", ["ab", "cb", "ca"]), ("four wires", ["an", "bn", "cn"])],
)
def test_each_load_is_metered_between_its_own_two_conductors(case, solve, name, pairs):
    grid, truth = case(name)
    rows = injection_rows(truth, leaving_out=["src", "far"]) + voltage_rows(truth, ["src"])
    for k, pair in enumerate(pairs):
        drawn = sum(s for (element, *_), s in truth.power.items() if element == f"Load.{k}")
        volts = abs(between(truth, "far", pair)) / (1 if "n" in pair else 3**0.5)
        rows += [*power_rows("far", pair, "", -drawn), f"vm,far,{pair},,{volts},0.002"]
        rows += [f"im,far,{pair},,{abs(drawn) / abs(between(truth, 'far', pair)) / 2.40178},0.001"]
    result = solve(grid, rows)
    assert abs(result.case.meters.residual).max() < 1e-5
    found = dict(zip(conductors(grid), result.voltage, strict=True))
    line = abs(found["b2", "a"] - found["b2", "b"])
    assert line == pytest.approx(abs(between(truth, "b2", "ab")), abs=1e-6)


def test_totals_wattmeter_pairs_and_phasors_read_what_flows(case, solve):
    grid, truth = case("delta-wye")
    power = {phase: truth.power["Line.tail", "b2", phase] for phase in "abc"}
    current = {phase: np.conj(s / truth.voltage["b2", phase]) for phase, s in power.items()}
    rows = [
        *injection_rows(truth, leaving_out=["src"]),
        *voltage_rows(truth, ["src"]),
        *power_rows("b2", "", "line.TAIL", sum(power.values())),
        *power_rows("far", "", "", -0.46 - 0.46j / 3),
        *power_rows("b2", "cb", "Line.tail", between(truth, "b2", "cb") * current["c"].conj()),
        f"im,b2,total,Line.tail,{abs(sum(current.values())) / 2.40178},0.001",
        f"im,b2,2,Line.tail,{abs(current['b']) / 2.40178},0.001",
        f"ia,b2,2,Line.tail,{np.angle(current['b'], deg=True)},0.1",
        f"va,far,c,,{np.angle(truth.voltage['far', 'c'], deg=True)},0.1",
        f"va,far,ab,,{np.angle(between(truth, 'far', 'ab'), deg=True)},0.1",
    ]
    result = solve(grid, rows, method="robust", areas=2)
    assert abs(result.case.meters.residual).max() < 1e-5
    assert result.voltage[-1] == pytest.approx(truth.voltage["far", "c"], abs=1e-6)


def test_a_phase_behind_an_open_fuse_is_isolated_and_the_others_go_on(case, solve):
    grid, truth = case("a loop open on one phase", "Open Line.tail 1 2\n")
    del truth.voltage["far", "b"]
    rows = injection_rows(truth, leaving_out=["src"]) + voltage_rows(truth, ["src"])
    result = solve(grid, rows)
    assert voltage_error(grid, result.voltage, truth) < 1e-4
    assert list(result.to_dataframes()["buses"].status[-3:]) == ["ok", "isolated", "ok"]


def test_a_missing_load_leaves_its_conductor_unobservable(case, solve):
    grid, truth = case("split phase")
    rows = injection_rows(truth, leaving_out=["src", "far"]) + voltage_rows(truth, ["src"])
    for phase in "abc":
        rows += power_rows("src", phase, "Line.head", truth.power["Line.head", "src", phase])
    buses = solve(grid, rows).to_dataframes()["buses"]
    assert set(buses.bus[buses.status == "unobservable"]) == {"b2", "far"}


def test_a_neutral_wire_that_ends_nowhere_is_isolated(tmp_path):
    (tmp_path / "grid.dss").write_text(
        SOURCE
        + "New Transformer.t buses=[b1 b2] conns=[delta wye] kvs=[12.47 .208] kvas=[45 45]\n"
        + "New Line.tail phases=4 bus1=b2.1.2.3.4 bus2=far.1.2.3.4 length=.005"
        + " cmatrix=(1|0 1|0 0 1|0 0 0 1) rmatrix=(.6|.1 .6|.1 .1 .6|.1 .1 .1 .7)"
        + " xmatrix=(1.5|1.3 1.5|1.3 1.3 1.5|1.25 1.25 1.25 1.55)\n"
        + "New Load.far bus1=far.1 phases=1 kv=.12 kw=5\n"
        + BASES
    )
    grid = distlav.read_grid(tmp_path / "grid.dss")
    for seed in range(3):
        simulated = distlav.simulate(grid, seed=seed)
        result = distlav.estimate(grid, simulated.readings)
        assert result.converged and result.summary.buses["isolated"] == 2
        assert abs(result.voltage - simulated.truth)[grid.buses.phase <= 3].max() < 0.01


def test_the_ids_that_an_error_suggests_differ(case, solve):
    with pytest.raises(distlav.DistlavError, match="such as src, b1, b2"):
        solve(case("delta-wye")[0], ["vm,nowhere,a,,1,0.01"])


def test_a_wye_in_an_ungrounded_zone_draws_what_a_delta_would(tmp_path):
    def flows(connection):
        plant = f"New Load.plant bus1=far conn={connection} kv=4.16 kw=600 pf=.95\n"
        text = script("wye-delta").replace(BASES, plant + BASES)
        (tmp_path / "grid.dss").write_text(text)
        grid = distlav.read_grid(tmp_path / "grid.dss")
        return power_flows(grid, power_flow(grid)).at_from[grid.branches.id == "Line.tail"].sum()

    assert flows("wye") == pytest.approx(flows("delta"), rel=1e-3)


def test_a_neutral_is_not_the_lowest_voltage_of_a_series(case, tmp_path):
    case("four wires")
    grid, readings, out = (str(tmp_path / name) for name in ("grid.dss", "m.csv", "out"))
    assert main(["simulate", grid, "--snapshots", "2", "--out", readings]) == 0
    assert main(["estimate", grid, readings, "--no-report", "--out", out]) == 0
    assert pl.read_csv(tmp_path / "out" / "snapshots.csv")["vm_min_pu"].min() > 0.8
