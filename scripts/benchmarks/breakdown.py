"""The breakdown point: accuracy and verdicts against the share of bad meters."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from common import (
    SCORE_HEADER,
    SCORE_NOTE,
    Score,
    load_grid,
    median_of_known,
    oracle_if_any,
    print_hardware,
    print_table,
    score,
    score_cells,
)
from matplotlib.figure import Figure

from distlav import Estimator, Grid, simulate

PERCENT = (0, 5, 10, 15, 20, 25, 30)
Study = dict[str, list[list[Score]]]  # by metering, share and seed


def trial(grid: Grid, metering: str, percent: int, model: str, seed: int) -> Score:
    case = simulate(grid, metering=metering, bad=percent / 100, model=model, seed=seed)
    return score(Estimator(grid, case.readings).solve(), case, oracle_if_any(grid, case))


def plot(study: Study, title: str, path: Path) -> None:
    figure = Figure(figsize=(15, 3.8), layout="constrained")
    figure.suptitle(title)
    relative, errors, meters, buses = figure.subplots(1, 4)
    for colour, (metering, scores) in zip(("C0", "C1"), study.items(), strict=True):
        by_seed = Score(*np.moveaxis(np.array(scores, float), 2, 0))
        not_ok = by_seed.doubtful + by_seed.unobservable
        for axes, style, label, values in (
            (relative, "o-", "all buses", list(map(median_of_known, by_seed.relative_error))),
            (errors, "o-", "all buses", list(map(median_of_known, by_seed.error))),
            (errors, "s--", "ok buses", list(map(median_of_known, by_seed.error_where_ok))),
            (meters, "o-", "missed", 100 * by_seed.missed.mean(axis=1)),
            (meters, "s--", "false", 100 * by_seed.false.mean(axis=1)),
            (buses, "o-", "doubtful or unobservable", 100 * not_ok.mean(axis=1)),
            (buses, "s--", "wrong but ok", 100 * by_seed.wrong_but_ok.mean(axis=1)),
        ):
            axes.plot(PERCENT, values, style, color=colour, label=f"{metering}: {label}")
    relative.set(title="Relative error, median", yscale="log")
    errors.set(title="Error over the oracle's, median", yscale="log")
    meters.set(title="Meters", ylabel="%")
    buses.set(title="Buses", ylabel="%")
    for axes in figure.axes:
        axes.set_xlabel("bad meters, %")
        axes.legend(fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
    print(f"The plot is in {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="case1354pegase")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--model", default="M1", help="of gross error, as in `distlav simulate`")
    parser.add_argument("--plot", type=Path, default=Path("out/benchmarks/breakdown.png"))
    args = parser.parse_args()
    print_hardware()
    grid = load_grid(args.case)
    study = {
        metering: [
            [trial(grid, metering, percent, args.model, seed) for seed in range(args.seeds)]
            for percent in PERCENT
        ]
        for metering in ("full", "thin")
    }
    rows = [
        [metering, f"{percent}%", *score_cells(scores)]
        for metering, by_share in study.items()
        for percent, scores in zip(PERCENT, by_share, strict=True)
    ]
    title = f"{grid.name}, model {args.model}, {args.seeds} seeds"
    print_table(f"{title}. {SCORE_NOTE}", ("Metering", "Bad", *SCORE_HEADER), rows)
    plot(study, title, args.plot)


if __name__ == "__main__":
    main()
