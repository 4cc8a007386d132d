"""The paper's first experiment: six methods on IEEE 14, from 54 noiseless readings."""

from __future__ import annotations

from typing import Any, NamedTuple

from common import FLAT, argument_parser, error_at_reference, print_table, save
from matplotlib.figure import Figure

import distlav
from distlav.simulation import SCADA


class Entry(NamedTuple):
    options: dict[str, Any]  # the paper's
    published_iterations: str
    published_error: str


ENTRIES = {
    "lp": Entry({}, "49", ""),
    "irls": Entry({}, "42", ""),
    "wls": Entry({}, "5 to 6", "about 1e-3"),
    "deterministic": Entry(
        {"mu": 200, "rho": 100, "inner_iterations": 150, "multipliers": "reset"}, "6 to 8", "1e-16"
    ),
    "stochastic": Entry({"alpha": 1, "beta": 0.8} | FLAT, "68", ""),
    "minibatch": Entry({"schedule": "constant", "mu": 0.8} | FLAT, "66", "4.28e-8"),
}
MOST_ITERATIONS = 100


def main() -> None:
    out = argument_parser(__doc__).parse_args().out
    grid = distlav.read_grid("case14")
    case = distlav.simulate(grid, types=SCADA[:3], noise=0)
    figure, rows = Figure(layout="constrained"), []
    axes = figure.add_subplot(xlabel="iteration or epoch", ylabel="relative error", yscale="log")

    def solve(method: str, limit: int) -> distlav.Result:
        options = ENTRIES[method].options
        return distlav.estimate(grid, case.readings, method=method, max_iterations=limit, **options)

    for method, entry in ENTRIES.items():
        count = len(solve(method, MOST_ITERATIONS).history)
        limits = range(1, count + 1)  # solves repeat exactly, so a limit gives each iterate
        errors = [error_at_reference(solve(method, k).voltage, case.truth) for k in limits]
        axes.plot(limits, errors, marker=".", label=method)
        rows.append(
            (method, count, entry.published_iterations, f"{errors[-1]:.1e}", entry.published_error)
        )
    title = f"IEEE 14, {len(case.readings)} noiseless readings"
    print_table(title, ("Method", "Iterations", "Published", "Error", "Published"), rows)
    axes.plot(66, 4.28e-8, "k*", label="minibatch, published")
    axes.plot(8, 1e-16, "kx", label="deterministic, published")
    axes.set_title(title)
    axes.legend(loc="upper right")
    save(figure, out / "ieee14.png")


if __name__ == "__main__":
    main()
