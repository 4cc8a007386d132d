"""The whole product on an unbalanced grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import distlav
from distlav.cli import main
from distlav.io.multiphase import assemble, sequences
from distlav.io.readings.write import write_measurements
from distlav.meters.readings import AT_BUS, Kind, join
from distlav.meters.settings import in_force
from distlav.simulation import simulate

FEEDER = distlav.read_grid("feeder")


def at(bus, phase):
    return FEEDER.buses.labels.tolist().index(f"{bus}.{phase}")


def branch(name):
    return np.flatnonzero(FEEDER.branches.id == name)


def test_a_balanced_grid_written_as_three_phases_gives_the_balanced_answer():
    grid = distlav.read_grid("case14")
    readings = simulate(grid, seed=1).readings
    circuit = sequences.three_phase_circuit(grid, sequences.closed_two_ports(grid) / 3)
    circuit.sources.append(sequences.source("source", "1", 1.06, 0.01j, 0.01j, 0.01j))
    circuit.passives.append(sequences.shunt("shunt", "9", 0, grid.buses.shunt[8]))
    three = assemble(circuit, "case14")
    each = join([sequences.on_phase(three, readings, phase) for phase in sequences.PHASES])
    expected = np.outer(
        distlav.estimate(grid, readings).voltage, np.exp(-2j * np.pi / 3 * np.r_[:3])
    )
    np.testing.assert_allclose(distlav.estimate(three, each).voltage, expected.ravel(), atol=1e-8)


def test_bad_meters_are_found_and_sigmas_are_honest():
    scores, flows = [], []
    for seed in range(12):
        simulation = simulate(FEEDER, bad=0.03, seed=seed)
        result = distlav.estimate(FEEDER, simulation.readings, areas=3)
        tables, listed = result.to_dataframes(), ~FEEDER.buses.internal
        assert (tables["measurements"].status[simulation.bad] == "bad").all()
        error = tables["buses"].vm_pu - abs(simulation.truth[listed])
        scores.append(error / tables["buses"].vm_sigma_pu)
        flows.append(tables["branches"][["p_from_mw", "p_from_sigma_mw"]])
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5
    value, sigma = np.transpose(flows, (2, 0, 1))[:, :, flows[0].p_from_sigma_mw > 0]
    assert 0.8 < np.median(value.std(axis=0, ddof=1) / sigma.mean(axis=0)) < 1.25


def test_swapped_meters_are_diagnosed_with_their_phases():
    readings = simulate(FEEDER, seed=2).readings
    powers = (readings.branch == AT_BUS) & (readings.kind >= Kind.P)
    a, b = (np.flatnonzero(powers & (readings.bus == at("market", phase))) for phase in "ab")
    value = readings.value.copy()
    value[a], value[b] = value[b], value[a]
    found = distlav.estimate(FEEDER, readings.with_values(value), areas=2).diagnoses
    assert sorted((d.fault, d.id, d.filed, d.estimate) for d in found) == sorted(
        [("phase", str(a[0] + 1), 1, 2), ("phase", str(b[0] + 1), 2, 1)]
    )


def read(folder, *rows, header="type,bus,phase,branch,value,sigma,unit"):
    (folder / "m.csv").write_text("\n".join([header, *rows]))
    return distlav.read_measurements(folder / "m.csv", FEEDER)


def test_phases_may_be_spelt_in_many_ways_and_survive_writing(tmp_path):
    spellings = ["B", "2", "2.0", "L2", "b-g", "s2"]
    rows = [f"vm,MILL,{phase},,7.2,0.03,kV" for phase in spellings]
    rows += ["vm,mill,C-A,,12470,50,V", "p,mill,,mill-school,1,.1,MW", "im,barn,,,30,1,A"]
    readings = read(tmp_path, *rows)
    assert readings.bus.tolist() == [at("mill", p) for p in "bbbbbbca"] + [at("barn", "a")]
    assert readings.across.tolist() == [0] * 6 + [1, -1, 0]
    np.testing.assert_allclose((readings.value * readings.scale)[5:], [1, 1, 1, 0.216], 1e-4)
    write_measurements(tmp_path / "again.csv", FEEDER, readings)
    again = distlav.read_measurements(tmp_path / "again.csv", FEEDER)
    for name in ("bus", "branch", "across"):
        np.testing.assert_array_equal(getattr(again, name), getattr(readings, name))
    np.testing.assert_allclose(again.value * again.scale, readings.value * readings.scale)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("vm,mill,,,1,.01,", "a reading of vm needs a phase. Give `phase` as one of a, b, c"),
        ("vm,barn,b,,1,.01,", "bus barn has no phase 'b'"),
        ("p,mill,b,mill-orchard,1,.01,", "mill-orchard at bus mill has no phase 'b'"),
        ("vm,mill,aa,,1,.01,", "bus mill has no phase 'aa'"),
    ],
)
def test_a_phase_that_is_not_there_is_refused(tmp_path, row, message):
    with pytest.raises(distlav.DistlavError, match=f"line 2: {message}"):
        read(tmp_path, row)


def test_statuses_open_one_phase_or_all_and_taps_move(tmp_path):
    rows = [
        "status,bridge,c,bridge-quarry,0,,",
        "status,,,school-ridge,0,,",
        "tap,,,regulator-a,0,,",
    ]
    grid = in_force(FEEDER, read(tmp_path, "vm,mill,a,,1,.01,", *rows).settings)
    dead = {"quarry.c", "cabin.c", "ridge.b", "ridge.c", "chapel.c"}
    assert set(grid.buses.labels[~grid.buses.in_service]) == dead
    assert grid.branches.tap[branch("regulator-a")] == pytest.approx(1)
    closed = replace(read(tmp_path, "vm,mill,a,,1,.01,", *rows).settings, value=np.array([1, 1, 9]))
    np.testing.assert_allclose(
        in_force(grid, closed).buses.stored_voltage, FEEDER.buses.stored_voltage
    )


def test_the_demo_writes_phases_unbalance_and_the_profile(tmp_path):
    assert main(["demo", "feeder", "--out", str(tmp_path / "out")]) == 0
    buses, violations = (
        pd.read_csv(tmp_path / "out" / f"{n}.csv") for n in ("buses", "violations")
    )
    quarry = buses[buses.bus == "quarry"]
    a, b, c = quarry.vm_pu * np.exp(1j * np.radians(quarry.va_deg))
    turn = np.exp(2j * np.pi / 3)
    factor = 100 * abs(a + turn**2 * b + turn * c) / abs(a + turn * b + turn**2 * c)
    np.testing.assert_allclose(quarry.unbalance_percent, factor)
    np.testing.assert_allclose(quarry.distance_km, 10.8)
    assert set(violations.phase[violations.limit_type == "high_voltage"]) == {"b"}
    assert "Distance from the source, km" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("metering", ["full", "thin"])
def test_an_unbalanced_source_is_followed_and_no_meter_is_blamed(monkeypatch, metering):
    def skewed(*arguments, balanced=sequences.source):
        source = balanced(*arguments)
        return source._replace(voltage=source.voltage + 0.02 * np.exp(2j * np.pi / 3 * np.r_[:3]))

    monkeypatch.setattr(sequences, "source", skewed)
    simulation = simulate(distlav.read_grid("feeder"), state="flow", metering=metering, seed=1)
    result = distlav.estimate(FEEDER, simulation.readings)
    assert result.summary.meters["bad"] == 0
    assert abs(abs(result.voltage) - abs(simulation.truth))[~FEEDER.buses.internal].max() < 0.004
