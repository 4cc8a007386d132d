"""The projection against a measurement, at two ranks. It needs two cores that nothing else uses."""

from __future__ import annotations

import argparse

import numpy as np
from common import BAD_SHARE, PEGASE, load_grid, print_hardware, print_table

import distlav
from distlav.scaling.launch import time_on
from distlav.scaling.projection import project
from distlav.scaling.rehearsal import Network
from distlav.scaling.trial import Trial

NETWORK = Network(2e-6, 10e9)  # that of `distlav scale --project`


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[PEGASE, "case_ACTIVSg70k"])
    parser.add_argument("--rounds", type=int, default=3, help="in which the two take turns")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print_hardware()
    rows = []
    for name in args.cases:
        grid = load_grid(name)
        trial = Trial(grid, distlav.simulate(grid, bad=BAD_SHARE).readings, repeats=args.repeats)
        times = [
            (
                time_on(2, trial).fastest.summary.seconds,
                project(trial, 2, NETWORK).overall["projected_seconds"],
            )
            for _ in range(args.rounds)
        ]
        measured, projected = np.min(times, axis=0)
        rows.append([name, f"{measured:.3f}", f"{projected:.3f}", f"{projected / measured:.2f}"])
    header = ["Grid", "Measured, s", "Projected, s", "Projected over measured"]
    print_table("A cold solve on two ranks: the fastest of each", header, rows)


if __name__ == "__main__":
    main()
