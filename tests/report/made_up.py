"""Results put together without a solver, so that a test can choose what they say."""

import dataclasses

import numpy as np

from distlav.core.arrays import texts
from distlav.core.verdicts import BusStatus, MeterStatus
from distlav.partition.model import Partition
from distlav.result import Result
from distlav.results.data import (
    BusEstimates,
    Case,
    ChiSquared,
    Iteration,
    MeterEstimates,
    Summary,
)
from distlav.results.trends import Comparison, Exchange, MeterHistory, SeriesTrends
from distlav.simulation import simulate


def made_up_result(
    grid, *, bad=0.0, areas=("1",), doubtful=(), unobservable=(), ids=None, **summary
):
    """The truth as an estimate, with just the spoilt meters rejected."""
    simulation, size = simulate(grid, bad=bad), len(grid.buses)
    readings = dataclasses.replace(simulation.readings, id=ids)
    estimate = simulate(grid, noise=0).readings.value
    residual = readings.value - estimate
    verdict = np.where(simulation.bad, MeterStatus.BAD, MeterStatus.OK)
    meters = MeterEstimates(
        estimate, residual / readings.sigma, verdict, 0 * verdict, readings=readings
    )

    status = np.zeros(size, int)
    status[list(doubtful)], status[list(unobservable)] = BusStatus.DOUBTFUL, BusStatus.UNOBSERVABLE
    known = np.where(status == BusStatus.UNOBSERVABLE, np.nan, 1)
    voltage = simulation.truth * known
    buses = BusEstimates(
        np.arange(size), voltage, 2e-3 * known, 1e-3 * known, status, np.zeros(size, int), voltage
    )
    usual = Summary(
        converged=True,
        method="robust",
        ranks=1,
        areas=len(areas),
        seed=0,
        sweeps=2,
        steps=2,
        seconds=0.03,
        stage_seconds={"sweep": 0.01, "couple": 0.02},
        objective=1.0,
        chi_squared=ChiSquared(90.0, 95, 0.6, True),
        buses={each.name.lower(): int((status == each).sum()) for each in BusStatus},
        meters={each.name.lower(): int((verdict == each).sum()) for each in MeterStatus},
    )
    changes = [("sweep", 1e-2), ("sweep", 1e-3), ("couple", 1e-5), ("couple", 0.0)]
    history = tuple(Iteration(stage, change, np.nan) for stage, change in changes)
    partition = Partition(np.arange(size) * len(areas) // size, texts(areas))
    case = Case(grid, readings, partition, meters)
    return Result(dataclasses.replace(usual, **summary), history, buses, case)


def made_up_series(times, name="7", failed=(), unfit=(), onset=1):
    """Meter `name` sticks at the snapshot `onset`."""
    count = len(times)
    converged, wave = ~np.isin(np.arange(count), failed), np.sin(np.arange(count) / 9)
    snapshots = {
        "time": texts(times),
        "converged": converged,
        "chi_squared_passed": converged & ~np.isin(np.arange(count), unfit),
        "bad_meters": np.ones(count, int),
        "doubtful_buses": np.zeros(count, int),
        "unobservable_buses": np.zeros(count, int),
        "pseudo_buses": np.zeros(count, int),
        "vm_min_pu": 0.97 + wave / 100,
        "vm_max_pu": 1.05 + wave / 200,
        "losses_mw": 13 + wave,
        "seconds": np.full(count, 0.01),
    }
    words = {"id": name, "type": "p", "bus": name, "branch": "", "area": name, "fault": "stuck"}
    ranking = {column: texts([word]) for column, word in (words | {"detail": "stays at 3"}).items()}
    ranking |= {"bad_snapshots": np.array([count - 1]), "reported_snapshots": np.array([count])}
    event = {"element": "meter", "id": name, "fault": "stuck", "status": "bad", "detail": name}
    event |= {"first_time": times[onset], "last_time": times[-1]}
    events = {column: texts([word]) for column, word in event.items()}
    at = np.arange(0, count, count // 500 + 1)
    history = MeterHistory(
        at, np.where(at < onset, wave[at], 3), wave[at], 0 * at + 0.1, at >= onset
    )
    sigma = np.full(count, 0.5)
    return SeriesTrends(
        snapshots=snapshots,
        ranking=ranking,
        shown_time=times[-1],
        events=events | {"snapshots": np.array([count - onset])},
        meter_stats={},
        histories={name: history},
        exchanges={(name, "South"): Exchange(40 + wave, sigma, 38 + wave, sigma)},
    )


def made_up_comparison(name):
    counts = ("unobservable_alone", "unobservable_together", "caught_only_together")
    areas = {"area": texts([name]), "converged_alone": np.array([True])}
    areas |= {column: np.array([2]) for column in counts}
    areas |= {"vm_sigma_alone_pu": np.array([np.nan]), "vm_sigma_together_pu": np.array([1e-3])}
    words = {"area": name, "element": "bus", "id": name, "status_alone": "unobservable"}
    gains = {column: texts([word]) for column, word in (words | {"status_together": "ok"}).items()}
    return Comparison(areas, gains)
