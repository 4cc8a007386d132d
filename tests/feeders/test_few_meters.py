"""A feeder as most are known: meters at its head, loose loads, and switches in remote places."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from ranks import rerun_on, solve
from unbalanced import conductors, power_rows, solved_by_opendss, write_readings

import distlav
from distlav.core.verdicts import BusStatus
from distlav.fit.scores import UNCHECKED
from distlav.screening import stage
from distlav.screening.verdicts import revisions

pytest.importorskip("dss")
SECTIONS = 150
SUBSTATION = """\
New Circuit.test basekv=115 pu=1.04 bus1=src mvasc3=2000 mvasc1=1800
New Linecode.oh nphases=3 units=km rmatrix=(.3 | .1 .31 | .09 .1 .29)
~ xmatrix=(.66 | .31 .65 | .24 .27 .67) cmatrix=(10 | -3 10 | -1 -2 9)
New Line.supply bus1=src bus2=hv linecode=oh length=1 units=km
New Transformer.main buses=[hv t0] conns=[delta wye] kvs=[115 12.47] kvas=[20000 20000] xhl=8
"""
SECTION = """\
New Line.t{k} bus1=t{before} bus2=t{k} linecode=oh length={km} units=km
New Transformer.h{k} phases=1 buses=[t{k}.{phase} h{k}.{phase}] kvs=[7.2 .277] kvas=[50 50] xhl=2
New Load.h{k} bus1=h{k}.{phase} phases=1 kv=.277 kw={kw} pf=.95 vminpu=.5 vmaxpu=1.2
"""
PLANT = """\
New Transformer.p{k} buses=[t{k} p{k}] conns=[wye {conn}] kvs=[12.47 .48] kvas=[250 250] xhl=6
New Line.p{k} bus1=p{k} bus2=q{k} linecode=oh length=.5 units=km
New Line.s{k} bus1=q{k} bus2=r{k} switch=y r1=.001 r0=.001 x1=.001 x0=.001 c1=0 c0=0 length=.001
New Load.r{k} bus1=r{k} conn={conn} kv=.48 kw={kw} pf=.95 vminpu=.5 vmaxpu=1.2
"""


def script(share=1.0):
    """Its loads are that share of the ones on file."""
    text = SUBSTATION
    for k in range(1, SECTIONS + 1):
        km, kw = 0.001 if k % 5 == 0 else 0.04, share * (12 + k % 7)
        text += SECTION.format(k=k, before=k - 1, km=km, phase=k % 3 + 1, kw=kw)
        if k % 25 == 0:
            text += PLANT.format(k=k, conn="delta" if k % 50 else "wye", kw=share * 45)
    return text + "Set voltagebases=[115 12.47 .48]\nCalcv\n"


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    folder, truth = tmp_path_factory.mktemp("feeder"), solved_by_opendss(script(0.85))
    (folder / "grid.dss").write_text(script())
    grid = distlav.read_grid(folder / "grid.dss")
    voltage = np.array([truth.voltage.get(node, np.nan) for node in conductors(grid)])
    voltage *= np.exp(1j * np.angle(grid.buses.stored_voltage[0] / voltage[0]))
    return SimpleNamespace(folder=folder, grid=grid, truth=truth, voltage=voltage)


def readings(
    feeder, seed, *, head="supply", loads=None, voltmeters=0.0, ammeters=0.0, plants=False
):
    """`loads` is the factor by which their forecasts are off; without it there are none."""
    rng, truth, rows = np.random.default_rng(seed), feeder.truth, []
    at = {"supply": "src", "t1": "t0"}[head]
    drawn = {node: 0j for node in truth.voltage if node[0] != "src"}
    for (element, *node), power in truth.power.items():
        if element.startswith("Load"):
            drawn[tuple(node)] += power
        elif (element == f"Line.{head}" and node[0] == at) or (plants and node[0][0] == "q"):
            rows += power_rows(*node, element, power, 0.01 * abs(power))
        elif ammeters and node[0][0] == "t" and rng.random() < ammeters:
            kiloamps = abs(power / truth.voltage[tuple(node)]) / (12.47 / 3**0.5)
            rows.append(f"im,{node[0]},{node[1]},{element},{kiloamps:.9f},{0.01 * kiloamps:.9f}")
    for node, power in drawn.items() if loads else ():
        rows += power_rows(*node, "", -loads * power, 0.25 * abs(power))
    for (bus, phase), voltage in truth.voltage.items():
        if bus == at or (bus[0] == "h" and rng.random() < voltmeters):
            rows.append(f"vm,{bus},{phase},,{abs(voltage):.9f},0.004")
    path = write_readings(feeder.folder / f"{id(rows)}.csv", rows)
    found = distlav.read_measurements(path, feeder.grid)
    found.value[:] += found.sigma * rng.standard_normal(len(found))
    return found


def errors_and_sigmas(feeder, result):
    """Of the magnitudes of the grounded conductors."""
    shown = np.isfinite(feeder.voltage) & ~feeder.grid.buses.floating
    return (abs(result.voltage) - abs(feeder.voltage))[shown], result.buses.vm_sigma[shown]


@pytest.mark.parametrize("seed", range(4))
def test_a_switch_behind_a_long_line_does_not_spoil_the_solve(feeder, seed):
    result = distlav.estimate(feeder.grid, readings(feeder, seed, loads=1))
    assert result.converged and result.summary.meters["bad"] == 0
    error, sigma = errors_and_sigmas(feeder, result)
    assert (abs(error) < 4 * sigma).all() and sigma.max() < 0.04


@pytest.mark.parametrize("seed", range(4))
def test_good_meters_on_those_switches_fit_and_leave_no_doubt(feeder, seed):
    result = distlav.estimate(feeder.grid, readings(feeder, seed, loads=1, plants=True))
    assert result.converged and result.summary.buses["doubtful"] == 0
    assert np.nanmax(abs(result.case.meters.normalised_residual)) < 4.5


@pytest.mark.parametrize("bias", [0.7, 0.85, 1.2, 1.4])
def test_loads_that_are_all_off_are_not_all_rejected(feeder, bias):
    result = distlav.estimate(feeder.grid, readings(feeder, 0, head="t1", loads=bias))
    # Six flows check them, and a misfit needs no more than one culprit.
    assert result.converged and 0 < result.summary.meters["bad"] <= 6
    assert result.summary.buses["doubtful"] > 0


@pytest.mark.parametrize("zero_injections", [False, True])
@pytest.mark.parametrize("head", ["supply", "t1"])
def test_the_loads_on_file_and_voltmeters_at_houses_fill_the_feeder(feeder, head, zero_injections):
    for seed in range(3):
        given = readings(feeder, seed, head=head, voltmeters=0.7)
        result = distlav.estimate(
            feeder.grid, given, pseudo="case", zero_injections=zero_injections
        )
        error, sigma = errors_and_sigmas(feeder, result)
        assert result.summary.buses["unobservable"] == 0
        assert (abs(error) < 4 * sigma).all() and sigma.max() < 0.04


@pytest.mark.parametrize(("seed", "others"), [(1, {"voltmeters": 0.3}), (5, {"loads": 1})])
def test_ammeters_settle_though_little_says_how_much_is_reactive(feeder, seed, others):
    given = readings(feeder, seed, ammeters=0.3, **others)
    result = distlav.estimate(feeder.grid, given, pseudo="case")
    error, sigma = errors_and_sigmas(feeder, result)
    assert result.converged and (abs(error) < 4 * sigma).all()


def test_a_phase_that_the_windings_leave_open_is_not_ok(feeder):
    result = distlav.estimate(feeder.grid, readings(feeder, 0), zero_injections=True)
    ok = result.buses.status == BusStatus.OK
    assert ok.any() and result.buses.vm_sigma[ok].max() < 0.05


@pytest.mark.parametrize(("sigmas", "goes"), [(0.3, False), (3, True)])
def test_a_meter_that_nothing_checks_stays_within_a_rough_fit(feeder, monkeypatch, sigmas, goes):
    revised = []

    def revise_with_a_misfit(snapshot, scores):
        critical = np.flatnonzero(scores.accepted & (scores.redundancy < UNCHECKED))[:1]
        normalised = np.zeros_like(scores.normalised)
        normalised.put(critical, sigmas / UNCHECKED**0.5)
        revised.extend(revisions(snapshot, replace(scores, normalised=normalised)))
        return critical[:0]

    monkeypatch.setattr(stage, "revisions", revise_with_a_misfit)
    distlav.estimate(feeder.grid, readings(feeder, 0))
    assert len(revised) == goes


@pytest.mark.parametrize("settings", [{"loads": 1.4}, {"voltmeters": 0.5}])
def test_any_number_of_ranks_agree(feeder, settings):
    given, both = readings(feeder, 1, head="t1", **settings), {"areas": 3, "pseudo": "case"}
    alone, together = (run(feeder.grid, given, **both) for run in (distlav.estimate, solve))
    assert alone.converged
    np.testing.assert_array_equal(together.voltage, alone.voltage)
    np.testing.assert_array_equal(together.buses.vm_sigma, alone.buses.vm_sigma)


def test_in_a_job_of_two():
    rerun_on(2, __file__, "-k", "number_of_ranks")
