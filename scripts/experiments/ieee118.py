"""The paper's second experiment: IEEE 118 with 10% Laplace outliers, by the kinds of meter."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from common import FLAT, argument_parser, error, print_table, save
from matplotlib.figure import Figure
from tqdm import tqdm

import distlav
from distlav.simulation import SCADA, Simulation, oracle

OPTIONS: dict[str, dict[str, Any]] = {  # the paper's, where it has the method
    "wls": {},
    "irls": {},
    "deterministic": {"mu": 100, "rho": 100, "inner_iterations": 200, "multipliers": "reset"},
    "stochastic": {"alpha": 10, "beta": 0.9, "max_iterations": 100} | FLAT,
    "robust": {},
    "oracle": {},
}
PUBLISHED = {  # the paper gives a plot and these findings, but no numbers
    "wls": "baseline",
    "irls": "good with many meters",
    "deterministic": "better than irls",
    "stochastic": "better than irls",
}
KINDS = range(3, 8)


def trial(grid: distlav.Grid, kinds: int, seed: int) -> Simulation:
    return distlav.simulate(
        grid,
        types=SCADA[:kinds],
        bad=0.1,
        model="M1",
        state="random",
        vm_range=(0.9, 1.1),
        va_range=(-0.1 * np.pi, 0.1 * np.pi),
        seed=seed,
    )


def measure(grid: distlav.Grid, case: Simulation, method: str) -> tuple[float, int]:
    """The error, and how many buses are left without a voltage."""
    if method == "oracle":
        voltage = oracle(grid, case)
    else:
        estimator = distlav.Estimator(grid, case.readings, method=method, **OPTIONS[method])
        voltage = estimator.solve().voltage
    return error(voltage, case.truth), int(np.isnan(voltage).sum())


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--trials", type=int, default=100, help="for each number of kinds")
    parser.add_argument("--methods", nargs="+", choices=list(OPTIONS), default=list(OPTIONS))
    args = parser.parse_args()
    grid, methods = distlav.read_grid("case118"), args.methods
    found = []
    for kinds, seed in tqdm(list(product(KINDS, range(args.trials))), leave=False, disable=None):
        case = trial(grid, kinds, seed)
        found.append([measure(grid, case, method) for method in methods])
    errors, missing = np.reshape(found, (len(KINDS), args.trials, len(methods), 2)).T

    figure = Figure(figsize=(10, 4.5), layout="constrained")
    figure.suptitle(f"IEEE 118, 10% outliers, {args.trials} trials")
    header = ["Method", *(f"{kinds} kinds" for kinds in KINDS)]
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name, average in zip(panels, ("Mean", "Median"), (np.mean, np.median), strict=True):
        rows = []
        for method, values in zip(methods, average(errors, axis=1), strict=True):
            axes.plot(KINDS, values, "k--" if method == "oracle" else "o-", label=method)
            rows.append([method, *(f"{x:.1e}" for x in values), PUBLISHED.get(method, "")])
        axes.set(xlabel="kinds of meter", xticks=KINDS, yscale="log", title=f"{name} error")
        print_table(f"{name} error of {args.trials} trials", [*header, "Published"], rows)
    rows = [
        [m, *(f"{x:.2f}" for x in row)] for m, row in zip(methods, missing.mean(1), strict=True)
    ]
    print_table("Buses a trial that are called unobservable, and left out above", header, rows)
    panels[0].legend()
    save(figure, args.out / "ieee118.png")


if __name__ == "__main__":
    main()
