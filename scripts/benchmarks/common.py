"""What the benchmarks share: fair timing, the score of an estimate, and tables."""

from __future__ import annotations

import dataclasses
import os
import platform
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from threadpoolctl import threadpool_limits

import distlav
from distlav.core.arrays import Complexes, Floats
from distlav.core.verdicts import BusStatus, MeterStatus
from distlav.fit.problem import Problem
from distlav.scaling.cores import this_seat
from distlav.simulation import Simulation, oracle, relative_error, tile
from distlav.solvers import METHODS, robust
from distlav.solvers.method import Fit

PEGASE = "case9241pegase"
BAD_SHARE = 0.05
WRONG_SIGMAS = 6  # no bus of a sound estimate is this far from the truth

# One BLAS thread, as under the `distlav` command: here, and in the jobs that start from here.
threadpool_limits(1, "blas")
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
warnings.filterwarnings("ignore", "the estimate did not converge", distlav.DistlavWarning)


def load_grid(name: str) -> distlav.Grid:
    """A case or a file; `NAME*4` is four copies of it, joined by tie lines."""
    source, _, copies = name.partition("*")
    grid = distlav.read_grid(source)
    return tile(grid, int(copies)) if copies else grid


def solved_problem(grid: distlav.Grid) -> Problem:
    """The solver's inner state after a solve, for timing its kernels."""
    problems = []

    def solve_and_keep(problem: Problem, options: robust.Options) -> Fit:
        problems.append(problem)
        return robust.solve(problem, options)

    METHODS["kept"] = dataclasses.replace(robust.METHOD, solve=solve_and_keep)
    distlav.estimate(grid, distlav.simulate(grid, bad=BAD_SHARE).readings, method="kept")
    return problems[0]


def fastest(contenders: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The least time of each. They take turns, so that a busy spell hits all alike."""
    seconds = dict.fromkeys(contenders, np.inf)
    for _ in range(repeats):
        for name, contender in contenders.items():
            began = time.perf_counter()
            contender()
            seconds[name] = min(seconds[name], time.perf_counter() - began)
    return seconds


def oracle_if_any(grid: distlav.Grid, case: Simulation) -> Complexes:
    """NaN where too few good meters are left even for the oracle. All else still counts."""
    try:
        return oracle(grid, case)
    except distlav.DistlavError:
        print("A draw has no oracle, and so no ratio of errors.", file=sys.stderr)
        return np.full_like(case.truth, np.nan)


def error_ratio(voltage: Complexes, best: Complexes, truth: Complexes) -> float:
    """An estimate's error over the oracle's, on the buses that it gives a voltage."""
    known = np.isfinite(voltage)
    if not known.any() or np.isnan(best).all():
        return np.nan
    return relative_error(voltage[known], truth[known]) / relative_error(best[known], truth[known])


class Score(NamedTuple):
    converged: bool
    relative_error: float
    error: float  # over the oracle's
    error_where_ok: float
    missed: float  # this and the rest are shares: of the bad meters, not marked bad
    false: float  # of the good meters, marked bad
    wrong_but_ok: float  # of all buses
    doubtful: float
    unobservable: float


def score(result: distlav.Result, case: Simulation, best: Complexes) -> Score:
    buses, rejected = result.buses, result.whole_case().meters.status == MeterStatus.BAD
    ok, known = buses.status == BusStatus.OK, np.isfinite(result.voltage)
    ratio = result.voltage[ok] / case.truth[ok]
    # A bad reference bus turns every angle alike, which moves no flow.
    turn = np.median(np.angle(ratio)) if ok.any() else 0
    gap = abs(result.voltage[ok] * np.exp(-1j * turn) - case.truth[ok])
    sigma = np.hypot(buses.vm_sigma[ok], buses.va_sigma[ok] * abs(case.truth[ok]))
    return Score(
        converged=result.converged,
        relative_error=relative_error(result.voltage[known], case.truth[known]),
        error=error_ratio(result.voltage, best, case.truth),
        error_where_ok=error_ratio(np.where(ok, result.voltage, np.nan), best, case.truth),
        missed=(case.bad & ~rejected).sum() / max(case.bad.sum(), 1),
        false=rejected[~case.bad].mean(),
        wrong_but_ok=np.count_nonzero(gap > WRONG_SIGMAS * sigma) / len(ok),
        doubtful=np.mean(buses.status == BusStatus.DOUBTFUL),
        unobservable=np.mean(buses.status == BusStatus.UNOBSERVABLE),
    )


SCORE_HEADER = (
    *("Converged", "Relative error", "Over the oracle's", "Worst", "Worst on `ok` buses"),
    *("Missed", "False", "Wrong but `ok`", "Doubtful", "Unobservable"),
)
SCORE_NOTE = (
    "Errors are medians; the worst are over the oracle's. "
    "Missed is a share of the bad meters, false of the good ones, "
    f"and the rest of all buses. A bus is wrong if it is {WRONG_SIGMAS} of its own standard "
    "deviations from the truth."
)


def median_of_known(errors: Floats) -> float:
    """A run has no error if it has no oracle, or no bus of the kind in question."""
    return np.nan if np.isnan(errors).all() else np.nanmedian(errors)


def score_cells(scores: Sequence[Score]) -> list[str]:
    """One row for several seeds."""
    converged, relative, error, where_ok, *shares = np.array(scores, float).T
    errors = median_of_known(error), np.fmax.reduce(error), np.fmax.reduce(where_ok)
    return [
        f"{converged.sum():.0f} of {len(scores)}",
        f"{median_of_known(relative):.1e}",
        *("none" if np.isnan(x) else f"{x:,.2f}" for x in errors),
        *(f"{share.mean():.3%}" for share in shares),
    ]


def against(value: float, *, most: float | None = None, least: float | None = None) -> list[str]:
    """A figure and its target."""
    if most is None and least is None:
        return [f"{value:.2f}", ""]
    met, target = (value <= most, f"≤ {most:g}") if most else (value >= least, f"≥ {least:g}")
    return [f"{value:.2f}", f"{target}, {'met' if met else 'MISSED'}"]


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table whose columns line up."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells]
    print(title, "", *lines, "", sep="\n", flush=True)


def print_hardware() -> None:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    print(
        f"{named[1] if named else platform.machine()}, {len(this_seat().cores)} cores, "
        f"{memory:.0f} GiB; Python {platform.python_version()}, numba {numba.__version__}\n",
        flush=True,
    )
