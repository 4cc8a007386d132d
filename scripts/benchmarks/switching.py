"""What the first snapshot after a switching costs, over a cold solve on the same set-up."""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from common import PEGASE, against, load_grid, print_hardware, print_table

import distlav
from distlav.meters.readings import Measurements
from distlav.meters.settings import NO_BUS, Setting, Settings, in_force

TARGET = 1.5
CHANGES = {
    "Three taps move": {"tap": 3},
    "A line opens": {"open": 1},
    "Five lines open and five taps move": {"open": 5, "tap": 5},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default=PEGASE)
    parser.add_argument("--areas", type=int, default=1)
    parser.add_argument("--bad", type=float, default=0.0)
    parser.add_argument("--repeats", type=int, default=9)
    args = parser.parse_args()
    print_hardware()
    grid = load_grid(args.case)
    before, later = (distlav.simulate(grid, state="flow", bad=args.bad, seed=k) for k in (1, 2))
    afters = {
        name: distlav.simulate(grid, faults=faults, statuses=True, bad=args.bad, seed=3).readings
        for name, faults in CHANGES.items()
    }
    afters["A bus is cut off"] = _with_a_bus_cut_off(grid, before.readings, args.bad)
    rows = []
    for name, after in afters.items():
        seconds = _time_one_switching(grid, before.readings, later.readings, after, args)
        cells = [f"{1e3 * seconds[key]:.0f}" for key in ("cold", "warm", "switched")]
        rows.append([name, *cells, *against(seconds["switched"] / seconds["cold"], most=TARGET)])
    header = ["", "Cold, ms", "Next, unchanged", "Next, switched", "Over cold", "Target"]
    print_table(f"{args.case}: the least CPU time of {args.repeats} runs", header, rows)


def _with_a_bus_cut_off(grid: distlav.Grid, meters: Measurements, bad: float) -> Measurements:
    """The first load at the end of a single line loses it."""
    branches, buses = grid.branches, grid.buses
    degree = np.bincount(np.r_[branches.from_bus, branches.to_bus], minlength=len(buses))
    line = np.flatnonzero(((degree == 1) & (buses.load.real > 0))[branches.to_bus])[:1]
    kind, bus, ids = np.array([Setting.STATUS]), np.array([NO_BUS]), np.array([""], object)
    opened = Settings(kind, bus, line, np.zeros(1), ids)
    case = distlav.simulate(in_force(grid, opened), metering=meters, state="flow", bad=bad, seed=3)
    return replace(case.readings, settings=opened)


def _time_one_switching(
    grid: distlav.Grid,
    before: Measurements,
    later: Measurements,
    after: Measurements,
    args: argparse.Namespace,
) -> dict[str, float]:
    estimator = distlav.Estimator(grid, before, areas=args.areas)
    seconds: dict[str, float] = defaultdict(lambda: np.inf)

    def solve(key: str, readings: Measurements, start: Any) -> distlav.Result:
        began = time.process_time()
        result = estimator.solve(readings.value, settings=readings.settings, start=start)
        seconds[key] = min(seconds[key], time.process_time() - began)
        assert result.converged
        return result

    for _ in range(args.repeats):
        solve("switched back", before, None)
        start = solve("cold", before, None)
        solve("warm", later, start)
        solve("switched", after, start)
    return seconds


if __name__ == "__main__":
    main()
