"""An unbalanced grid with 5% bad meters, against power-grid-model on the clean readings."""

from __future__ import annotations

import argparse
import contextlib
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import power_grid_model as pgm
from common import BAD_SHARE, against, fastest, print_hardware, print_table
from power_grid_model.errors import PowerGridError
from power_grid_model.utils import json_serialize_to_file

import distlav
from distlav.io.grids import read_case
from distlav.meters.readings import Measurements

VOLTS = 20e3
ROBUST, PEER = "distlav, 5% bad", "power-grid-model"
Dataset = dict[str, np.ndarray]


def add(data: Dataset, kind: str, count: int, **columns: object) -> np.ndarray:
    rows = pgm.initialize_array("input", kind, count)
    rows["id"] = sum(map(len, data.values())) + np.arange(count)
    for name, column in columns.items():
        rows[name] = column
    data[kind] = rows
    return rows["id"]


def unbalanced_grid(buses: int, rng: np.random.Generator) -> Dataset:
    """A tree of cables, with loads that differ by phase, and noisy sensors everywhere."""
    data: Dataset = {}
    node, child = add(data, "node", buses, u_rated=VOLTS), np.arange(1, buses)
    parent = np.where(
        child % 150 == 1, 0, child - rng.integers(1, 1 + np.minimum((child - 2) % 150 + 1, 6))
    )
    km = rng.uniform(0.2, 0.5, buses - 1)
    line = add(
        data, "line", buses - 1, from_node=parent, to_node=child, from_status=1, to_status=1,
        r1=0.2 * km, x1=0.12 * km, c1=3e-7 * km, tan1=0, r0=0.7 * km, x0=0.4 * km,
        c0=2e-7 * km, tan0=0,
    )  # fmt: skip
    add(data, "source", 1, node=0, status=1, u_ref=1.02)
    watts = rng.uniform(1e3, 2e4, (buses - 1, 3)) * [1.3, 1, 0.7]
    load = add(
        data,
        "asym_load",
        buses - 1,
        node=child,
        status=1,
        type=0,
        p_specified=watts,
        q_specified=watts / 3,
    )
    flow = pgm.PowerGridModel(data).calculate_power_flow(symmetric=False)

    sigma = 0.004 * VOLTS / np.sqrt(3)
    volts = flow["node"]["u"] + sigma * rng.standard_normal((buses, 3))
    add(data, "asym_voltage_sensor", buses, measured_object=node, u_sigma=sigma, u_measured=volts)
    p, q = (np.r_[flow["line"][f"{part}_from"], flow["asym_load"][part]] for part in "pq")
    spread = 0.01 * np.maximum(np.hypot(p, q), 2e5)
    add(
        data, "asym_power_sensor", len(p), measured_object=np.r_[line, load],
        measured_terminal_type=np.repeat([0, 4], buses - 1), p_sigma=spread, q_sigma=spread,
        p_measured=rng.normal(p, spread), q_measured=rng.normal(q, spread),
    )  # fmt: skip
    return data


def spoilt(readings: Measurements, rng: np.random.Generator) -> np.ndarray:
    size = len(readings)
    gross = rng.uniform(10, 50, size) * rng.choice([-1, 1], size) * (rng.random(size) < BAD_SHARE)
    return readings.value + gross * readings.sigma


def seconds_for(buses: int, seed: int, repeats: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    data = unbalanced_grid(buses, rng)
    with tempfile.TemporaryDirectory() as folder:
        json_serialize_to_file(Path(folder, "grid.json"), data)
        grid, readings = read_case(Path(folder, "grid.json"), phases=True)
    estimator, peer = distlav.Estimator(grid, readings), pgm.PowerGridModel(data)
    values = spoilt(readings, rng)
    solves = {
        ROBUST: partial(estimator.solve, values),
        "distlav, 5% bad, no search": partial(
            distlav.Estimator(grid, readings, rivals=0).solve, values
        ),
        "distlav, clean": estimator.solve,
    }
    assert all(solve().converged for solve in solves.values())
    for method in ("iterative_linear", "newton_raphson"):
        run = partial(
            peer.calculate_state_estimation,
            symmetric=False,
            calculation_method=method,
            max_iterations=500,
            error_tolerance=1e-6,
        )
        with contextlib.suppress(PowerGridError):
            run()
            solves[f"{PEER}, clean, {method}"] = run
    return fastest(solves, repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, default=3000)
    parser.add_argument("--draws", type=int, default=9, help="of the grid and its bad meters")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--dss", type=Path, help="also time this OpenDSS feeder, fully metered")
    args, seconds, ratios = parser.parse_args(), defaultdict(list), []
    feeder = args.dss and distlav.read_grid(args.dss)
    for seed in range(args.draws):
        times = seconds_for(args.buses, seed, args.repeats)
        if theirs := [time for name, time in times.items() if name.startswith(PEER)]:
            ratios.append(times[ROBUST] / min(theirs))
        if feeder:
            case = distlav.simulate(feeder, bad=BAD_SHARE, model="subtle", seed=seed)
            solve = distlav.Estimator(feeder, case.readings).solve
            times |= fastest({f"{ROBUST}, {feeder.name}": solve}, args.repeats)
        for name, time in times.items():
            seconds[name].append(time)
    print_hardware()
    print_table(
        f"{args.buses:,} buses, in seconds. A method that fails on a draw is left out of it",
        ("Solve", "Draws", "Median", "Worst"),
        [(k, str(len(s)), f"{np.median(s):.3f}", f"{max(s):.3f}") for k, s in seconds.items()],
    )
    if ratios:
        row = against(float(np.median(ratios)), most=1)
        print_table("5% bad / the peer's fastest, median", ("Ratio", "Target"), [row])


if __name__ == "__main__":
    main()
