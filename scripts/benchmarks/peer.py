"""distlav on corrupted readings, against power-grid-model's Newton-Raphson on clean ones."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from common import (
    BAD_SHARE,
    PEGASE,
    against,
    error_ratio,
    fastest,
    load_grid,
    print_hardware,
    print_table,
)
from peer_model import Peer

from distlav import Estimator, Grid, Measurements, simulate
from distlav.io.readings import write_measurements
from distlav.scaling.launch import time_on
from distlav.scaling.trial import Trial
from distlav.simulation import oracle, simulate_series

TARGETS = {
    PEGASE: {"one": 1.5, "two": 1.0, "clean": 0.7, "warm": 0.5, "set-up": 3, "command": 20},
    "case_ACTIVSg70k": {"one": 0.5, "two": 0.3, "gain": 1.6},
}
HEADER = "Ratio of times", "Measured", "Target", "Seconds", "Error over the oracle's"


def row(label: str, top: float, bottom: float, error: float | None, **target: float | None) -> list:
    accuracy = "" if error is None else f"{error:.2f}"
    return [label, *against(top / bottom, **target), f"{top:.3f} / {bottom:.3f}", accuracy]


def cold_rows(name: str, grid: Grid, repeats: int, command: bool) -> Iterator[list]:
    target = TARGETS.get(name, {}).get
    clean, spoilt = simulate(grid), simulate(grid, bad=BAD_SHARE)
    peer, estimator = Peer(grid, clean.readings), Estimator(grid, spoilt.readings)
    solves = {
        "peer": peer.solve,
        "clean": lambda: estimator.solve(clean.readings.value).voltage,
        "one": lambda: estimator.solve().voltage,
    }
    voltage = {label: solve() for label, solve in solves.items()}
    seconds = fastest(solves, repeats)
    two = time_on(2, Trial(grid, spoilt.readings, repeats=repeats))
    voltage["two"], seconds["two"] = two.voltage, max(two.seconds)

    error = {}
    for case, labels in ((clean, ("peer", "clean")), (spoilt, ("one", "two"))):
        best = oracle(grid, case)
        error |= {label: error_ratio(voltage[label], best, case.truth) for label in labels}
    if not error["peer"] < 1.05:
        sys.exit(f"The peer's error is {error['peer']:.3g} times the oracle's: its model is off.")
    for key, label in (
        ("one", "5% bad, 1 rank / peer"),
        ("two", "5% bad, 2 ranks / peer"),
        ("clean", "clean, 1 rank / peer"),
    ):
        yield row(label, seconds[key], seconds["peer"], error[key], most=target(key))
    yield row("1 rank / 2 ranks", seconds["one"], seconds["two"], None, least=target("gain"))

    # The first solve finishes the set-up: it colours the meters and finds what they observe.
    first = fastest({"first": lambda: Estimator(grid, spoilt.readings).solve()}, repeats)["first"]
    for label, set_up, solve in (
        ("set-up / cold solve, 1 rank", first - seconds["one"], seconds["one"]),
        ("set-up / cold solve, 2 ranks", two.set_up_seconds, seconds["two"]),
    ):
        yield row(label, set_up, solve, None, most=target("set-up"))
    if command:
        whole = command_seconds(name, grid, spoilt.readings)
        yield row("`estimate` command / peer", whole, seconds["peer"], None, most=target("command"))


def command_seconds(name: str, grid: Grid, readings: Measurements) -> float:
    """From starting Python to the written tables and report."""
    with tempfile.TemporaryDirectory() as folder:
        meters = Path(folder, "meters.csv")
        write_measurements(meters, grid, readings)
        line = [sys.executable, "-m", "distlav", "estimate", name, meters, "--out", folder]
        return fastest({"": partial(subprocess.run, line, check=True, capture_output=True)}, 3)[""]


def warm_row(name: str, grid: Grid, bad: float, repeats: int) -> list:
    """The next snapshot, a quarter of an hour along the load curve, with errors drawn afresh."""
    earlier, later = simulate_series(grid, 2, bad=bad)
    estimator = Estimator(grid, earlier.readings)
    cold = partial(estimator.solve, later.readings.value)
    warm = partial(cold, start=estimator.solve())
    result, seconds = warm(), fastest({"warm": warm, "cold": cold}, repeats)
    label = f"warm / cold, {bad:.0%} bad" + ("" if result.summary.warm_start else " (fell back)")
    error = error_ratio(result.voltage, oracle(grid, later), later.truth)
    return row(label, *seconds.values(), error, most=TARGETS.get(name, {}).get("warm"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default=PEGASE, help="such as case_ACTIVSg70k")
    parser.add_argument("--repeats", type=int, default=9, help="keep the fastest of so many")
    parser.add_argument("--cold-only", action="store_true", help="no warm starts, no command")
    args = parser.parse_args()
    print_hardware()
    grid = load_grid(args.case)
    rows = list(cold_rows(args.case, grid, args.repeats, command=not args.cold_only))
    if not args.cold_only:
        rows += [warm_row(args.case, grid, bad, args.repeats) for bad in (0, BAD_SHARE)]
    print_table(f"{grid.name}; the peer always has clean readings", HEADER, rows)


if __name__ == "__main__":
    main()
