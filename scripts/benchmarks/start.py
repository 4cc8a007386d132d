"""How near the paper's sweeps come at a real operating point, by where they start."""

from __future__ import annotations

import argparse

import numpy as np
from common import BAD_SHARE, PEGASE, load_grid, print_hardware, print_table

import distlav
from distlav.simulation import relative_error

AREAS = 16
RUNS = {
    "Flat start and sweeps": {"cold_start": "flat"},
    "The flows alone": {"schedule": "constant", "mu": 1e-300, "max_iterations": 1},
    "The flows and sweeps": {},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[PEGASE, "case_ACTIVSg70k"])
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--model", default="M1")
    parser.add_argument("--metering", default="full")
    args = parser.parse_args()
    print_hardware()
    rows = []
    for name in args.cases:
        grid = load_grid(name)
        draws = [
            distlav.simulate(grid, bad=BAD_SHARE, model=args.model, metering=args.metering, seed=k)
            for k in range(args.draws)
        ]
        cells = []
        for options in RUNS.values():
            errors = []
            for case in draws:
                voltage = distlav.estimate(
                    grid, case.readings, method="minibatch", areas=AREAS, **options
                ).voltage
                known = np.isfinite(voltage)
                errors.append(relative_error(voltage[known], case.truth[known]))
            cells.append(f"{np.median(errors):.1e} ({max(errors):.1e})")
        rows.append([name, *cells])
    title = f"`minibatch`, {AREAS} areas: the median error of {args.draws} draws, and the worst"
    print_table(title, ["Grid", *RUNS], rows)


if __name__ == "__main__":
    main()
