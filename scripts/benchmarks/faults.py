"""Wrong grid files and meters that fail in groups: what is named, and what the search costs."""

from __future__ import annotations

import argparse
import statistics

import numpy as np
from common import (
    against,
    fastest,
    load_grid,
    oracle_if_any,
    print_hardware,
    print_table,
    score,
)

from distlav import Estimator, Grid, Result, simulate
from distlav.simulation import Simulation, TrueFault

MIXED = {"open": 3, "closed": 3, "tap": 3, "reactance": 3, "frozen": 2, "dead": 2}
SCENARIOS: dict[str, tuple[dict[str, int], float]] = {  # the faults, and the share of bad meters
    "5% bad meters, a correct grid": ({}, 0.05),
    "8 open, 8 closed": ({"open": 8, "closed": 8}, 0),
    "8 taps, 8 reactances": ({"tap": 8, "reactance": 8}, 0),
    "8 reversed, 8 scaled": ({"reversed": 8, "scaled": 8}, 0),
    "4 frozen, 4 dead stations": ({"frozen": 4, "dead": 4}, 0),
    "16 mixed, 2% bad meters": (MIXED, 0.02),
}
HEADER = (
    *("Faults", "Error over the oracle's", "Worst", "Without the search"),
    *("Named", "Sound branches corrected", "Wrong but `ok`", "`doubtful`"),
)


def draw(grid: Grid, faults: dict[str, int], bad: float, seed: int) -> Simulation:
    return simulate(grid, metering="control-room", faults=faults, bad=bad, seed=seed)


def is_named(fault: TrueFault, result: Result) -> bool:
    """A station has no id of its own in these grids, so it goes by its meters."""
    if fault.element == "station":
        causes = result.to_dataframes()["measurements"].diagnosis.iloc[list(fault.meters)]
        return bool(causes.str.endswith(fault.fault).any())
    return any((row.id, row.fault) == (fault.id, fault.fault) for row in result.diagnoses)


def wrongly_corrected(case: Simulation, result: Result) -> int:
    faulty = {fault.id for fault in case.faults if fault.element == "branch"}
    likely = (row for row in result.diagnoses if row.status == "likely")
    return sum(row.element == "branch" and row.id not in faulty for row in likely)


def study(grid: Grid, name: str, seeds: int) -> list[str]:
    scores, unsearched, named, blamed = [], [], [], 0
    for seed in range(seeds):
        case = draw(grid, *SCENARIOS[name], seed)
        best, result = oracle_if_any(grid, case), Estimator(case.grid, case.readings).solve()
        scores.append(score(result, case, best))
        unsearched.append(score(Estimator(case.grid, case.readings, rivals=0).solve(), case, best))
        named += [is_named(fault, result) for fault in case.faults]
        blamed += wrongly_corrected(case, result)
    errors = [one.error for one in scores]
    return [
        name,
        *(f"{x:.2f}" for x in (np.nanmedian(errors), np.nanmax(errors))),
        f"{np.nanmedian([one.error for one in unsearched]):.2f}",
        f"{sum(named)} of {len(named)}",
        str(blamed),
        f"{statistics.mean(one.wrong_but_ok for one in scores):.3%}",
        f"{statistics.mean(one.doubtful for one in scores):.2%}",
    ]


def growth(grid: Grid, seed: int) -> float:
    """What twice the mixed faults add to a clean solve, over what they add once."""
    estimators = {}
    for times in (0, 1, 2):
        case = draw(grid, {fault: times * count for fault, count in MIXED.items()}, 0, seed)
        estimators[str(times)] = Estimator(case.grid, case.readings).solve
    clean, once, twice = fastest(estimators, 4).values()
    return (twice - clean) / (once - clean)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="case2869pegase")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--timed-seeds", type=int, default=15, help="whose costs differ widely")
    args = parser.parse_args()
    print_hardware()
    grid = load_grid(args.case)
    title = f"{grid.name}, a control room's metering, {args.seeds} seeds"
    print_table(title, HEADER, [study(grid, name, args.seeds) for name in SCENARIOS])
    ratios = [growth(grid, seed) for seed in range(args.timed_seeds)]
    ratio = statistics.median(ratios)
    row = "32 faults over 16, beyond a clean solve", *against(ratio, most=2)
    print_table("The cost of the search, median", ("Ratio of times", "", "Target"), [row])
    print(f"Single seeds range from {min(ratios):.1f} to {max(ratios):.1f}.")


if __name__ == "__main__":
    main()
