"""What the first snapshot after a switching costs, over a cold solve on the same set-up."""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from typing import Any

import numpy as np
from common import PEGASE, against, load_grid, print_hardware, print_table

import distlav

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
    rows = []
    for name, faults in CHANGES.items():
        seconds = _time_one_switching(grid, faults, args)
        cells = [f"{1e3 * seconds[key]:.0f}" for key in ("cold", "warm", "switched")]
        rows.append([name, *cells, *against(seconds["switched"] / seconds["cold"], most=TARGET)])
    header = ["", "Cold, ms", "Next, unchanged", "Next, switched", "Over cold", "Target"]
    print_table(f"{args.case}: the least CPU time of {args.repeats} runs", header, rows)


def _time_one_switching(
    grid: distlav.Grid, faults: dict[str, int], args: argparse.Namespace
) -> dict[str, float]:
    before, later = (distlav.simulate(grid, state="flow", bad=args.bad, seed=k) for k in (1, 2))
    after = distlav.simulate(grid, faults=faults, statuses=True, bad=args.bad, seed=3)
    estimator = distlav.Estimator(grid, before.readings, areas=args.areas)
    seconds: dict[str, float] = defaultdict(lambda: np.inf)

    def solve(key: str, case: Any, start: Any) -> distlav.Result:
        began = time.process_time()
        result = estimator.solve(case.readings.value, settings=case.readings.settings, start=start)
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
