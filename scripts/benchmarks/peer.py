"""distlav on corrupted readings, against power-grid-model's Newton-Raphson on clean ones."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import (
    BAD_SHARE,
    PEGASE,
    against,
    error_ratio,
    fastest,
    load_grid,
    median_of_known,
    oracle_if_any,
    print_hardware,
    print_table,
)
from peer_model import Peer

from distlav import Estimator, Grid, Measurements, simulate
from distlav.io.readings import write_measurements
from distlav.scaling.launch import time_on
from distlav.scaling.trial import Trial
from distlav.simulation import simulate_series

TARGETS = {
    PEGASE: {"one": 1.5, "two": 1.0, "clean": 0.7, "warm": 0.5, "set-up": 3, "command": 20},
    "case_ACTIVSg70k": {"one": 0.5, "two": 0.3, "gain": 1.6},
}
HEADER = "Ratio of times", "Median", "Target", "Range", "Seconds", "Error over the oracle's"
LABELS = {
    "one": "5% bad, 1 rank / peer",
    "two": "5% bad, 2 ranks / peer",
    "clean": "clean, 1 rank / peer",
    "gain": "1 rank / 2 ranks",
    "set-up": "set-up / cold solve, 1 rank",
    "set-up, two": "set-up / cold solve, 2 ranks",
    "command": "`estimate` command / peer",
    "warm, clean": "warm / cold, clean",
    "warm": "warm / cold, 5% bad",
}


class Ratio(NamedTuple):
    """Two times on one draw of the readings, and the error of the first over the oracle's."""

    top: float
    bottom: float
    error: float = np.nan


def cold_ratios(name: str, grid: Grid, seed: int, repeats: int, command: bool) -> dict[str, Ratio]:
    clean, spoilt = simulate(grid, seed=seed), simulate(grid, bad=BAD_SHARE, seed=seed)
    peer, estimator = Peer(grid, clean.readings), Estimator(grid, spoilt.readings)
    solves = {
        "peer": peer.solve,
        "clean": lambda: estimator.solve(clean.readings.value).voltage,
        "one": lambda: estimator.solve().voltage,
        # The first solve finishes the set-up: it finds what the meters observe.
        "first": lambda: Estimator(grid, spoilt.readings).solve().voltage,
    }
    voltage = {label: solve() for label, solve in solves.items()}
    seconds = fastest(solves, repeats)
    two = time_on(2, Trial(grid, spoilt.readings, repeats=repeats))
    voltage["two"], seconds["two"] = two.voltage, two.fastest.summary.seconds

    error = {}
    for case, labels in ((clean, ("peer", "clean")), (spoilt, ("one", "two"))):
        best = oracle_if_any(grid, case)
        error |= {label: error_ratio(voltage[label], best, case.truth) for label in labels}
    if not np.isfinite(voltage["peer"]).all() or error["peer"] >= 1.05:
        sys.exit(f"The peer's error is {error['peer']:.3g} times the oracle's: its model is off.")
    ratios = {k: Ratio(seconds[k], seconds["peer"], error[k]) for k in ("one", "two", "clean")}
    ratios["gain"] = Ratio(seconds["one"], seconds["two"])
    ratios["set-up"] = Ratio(seconds["first"] - seconds["one"], seconds["one"])
    ratios["set-up, two"] = Ratio(two.set_up_seconds, seconds["two"])
    if command:
        ratios["command"] = Ratio(command_seconds(name, grid, spoilt.readings), seconds["peer"])
    return ratios


def command_seconds(name: str, grid: Grid, readings: Measurements) -> float:
    """From starting Python to the written tables and report."""
    with tempfile.TemporaryDirectory() as folder:
        meters = Path(folder, "meters.csv")
        write_measurements(meters, grid, readings)
        line = [sys.executable, "-m", "distlav", "estimate", name, meters, "--out", folder]
        return fastest({"": partial(subprocess.run, line, check=True, capture_output=True)}, 2)[""]


def warm_ratio(grid: Grid, bad: float, seed: int, repeats: int) -> Ratio:
    """The next snapshot, a quarter of an hour along the load curve, with errors drawn afresh."""
    earlier, later = simulate_series(grid, 2, bad=bad, seed=seed)
    estimator = Estimator(grid, earlier.readings)
    cold = partial(estimator.solve, later.readings.value)
    warm = partial(cold, start=estimator.solve())
    error = error_ratio(warm().voltage, oracle_if_any(grid, later), later.truth)
    return Ratio(*fastest({"warm": warm, "cold": cold}, repeats).values(), error)


def row(name: str, key: str, draws: list[Ratio]) -> list[str]:
    top, bottom, error = np.array(draws).T
    ratio, limit = top / bottom, TARGETS.get(name, {}).get(key.partition(",")[0])
    return [
        LABELS[key],
        *against(np.median(ratio), **{"least" if key == "gain" else "most": limit}),
        f"{ratio.min():.2f} to {ratio.max():.2f}",
        f"{np.median(top):.3f} / {np.median(bottom):.3f}",
        "" if np.isnan(error).all() else f"{median_of_known(error):.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default=PEGASE, help="such as case_ACTIVSg70k")
    parser.add_argument("--draws", type=int, default=9, help="of the noise and the gross errors")
    parser.add_argument("--repeats", type=int, default=3, help="of each; the fastest is kept")
    parser.add_argument("--cold-only", action="store_true", help="no warm starts, no command")
    args = parser.parse_args()
    print_hardware()
    grid, draws = load_grid(args.case), []
    for seed in range(args.draws):
        draws.append(cold_ratios(args.case, grid, seed, args.repeats, command=not args.cold_only))
        if not args.cold_only:
            for key, bad in (("warm, clean", 0), ("warm", BAD_SHARE)):
                draws[-1][key] = warm_ratio(grid, bad, seed, args.repeats)
    rows = [row(args.case, key, [draw[key] for draw in draws]) for key in draws[0]]
    print_table(
        f"{grid.name}, {args.draws} draws; the peer always has clean readings", HEADER, rows
    )


if __name__ == "__main__":
    main()
