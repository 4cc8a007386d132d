"""From 100,000 buses to a million, through the commands `estimate` and `join`. Linux only."""

from __future__ import annotations

import argparse
import json
import multiprocessing
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import polars as pl
import qdldl
import scipy.sparse as sp
from common import BAD_SHARE, PEGASE, against, load_grid, print_hardware, print_table

from distlav import simulate
from distlav.io.matpower.writer import write_matpower
from distlav.io.readings import write_measurements
from distlav.scaling.launch import launch_command
from distlav.simulation import accuracy, oracle, relative_error, tile

RANKS = 2
# The command itself, after which each rank tells its peak memory.
PROGRAM = """
import pathlib, sys
from distlav.cli import main
code = main()
print(pathlib.Path("/proc/self/status").read_text())
sys.exit(code)
"""


class Run(NamedTuple):
    buses: int
    solve_seconds: float
    whole_seconds: float
    gigabytes: float  # the sum of the ranks' peaks
    largest_gibibytes: float
    largest_over_mean: float
    error: float  # over the oracle's


def symmetric_factor(gain: sp.csc_array, *_: object, **__: object) -> qdldl.Solver:
    """In place of the oracle's SuperLU, which takes minutes over a million buses."""
    return qdldl.Solver(sp.csc_matrix(sp.triu(gain, format="csc")), upper=True)


def generate(case: str, buses: int, seed: int, folder: Path) -> None:
    """Write the inputs, then the truth and the oracle's error, whose file marks a whole folder."""
    folder.mkdir(parents=True, exist_ok=True)
    base = load_grid(case)
    grid = tile(base, -(-buses // len(base.buses)))
    simulation = simulate(grid, bad=BAD_SHARE, seed=seed)
    write_matpower(grid, folder / "grid.m")
    write_measurements(folder / "meters.parquet", grid, simulation.readings)
    with mock.patch.object(accuracy, "splu", symmetric_factor):
        error = relative_error(oracle(grid, simulation), simulation.truth)
    np.savez(folder / "truth.npz", voltage=simulation.truth, oracle_error=error)


def prepare(case: str, buses: int, seed: int, cache: Path) -> Path:
    folder = cache / f"{Path(case).stem}-{buses}-{seed}"
    if not (folder / "truth.npz").exists():
        print(f"Writing {folder}, once", file=sys.stderr)
        # In a process of its own, whose memory is free again before the ranks start.
        apart = multiprocessing.get_context("spawn").Process(
            target=generate, args=(case, buses, seed, folder)
        )
        apart.start()
        apart.join()
        if apart.exitcode:
            sys.exit(f"Could not write {folder}.")
    return folder


def estimate(folder: Path) -> Run:
    inputs = folder / "grid.m", folder / "meters.parquet"
    return measure(folder, RANKS, folder / "out", "estimate", *inputs)


def join(folder: Path, ranks: int) -> Run:
    """With one area a rank. The split is made once, and is not timed."""
    areas = folder / f"areas-{ranks}"
    if not list(areas.glob("[0-9]*/")):
        line = [sys.executable, "-m", "distlav", "split", folder / "grid.m"]
        line += [folder / "meters.parquet", "--areas", str(ranks), "--format", "parquet"]
        subprocess.run([*line, "--out", areas], stdout=subprocess.DEVNULL, check=True)
    return measure(folder, ranks, folder / f"out-{ranks}", "join", *areas.glob("[0-9]*/"))


def measure(folder: Path, ranks: int, out: Path, *arguments: str | Path) -> Run:
    line = [*launch_command(ranks), sys.executable, "-c", PROGRAM, *arguments]
    line += ["--out", out, "--format", "parquet", "--no-report"]
    began = time.perf_counter()
    job = subprocess.run(line, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
    seconds = time.perf_counter() - began
    peaks = 1024 * np.array(re.findall(r"VmHWM:\s*(\d+) kB", job.stdout), int)
    if job.returncode or len(peaks) != ranks:
        sys.exit(f"The estimate in {folder} ended with exit {job.returncode}.")
    buses = pl.concat(map(pl.read_parquet, out.glob("**/buses.parquet")))
    buses, truth = buses.sort(pl.col("bus").cast(int)), np.load(folder / "truth.npz")
    voltage = buses["vm_pu"].to_numpy() * np.exp(1j * np.radians(buses["va_deg"].to_numpy()))
    known = np.isfinite(voltage)
    print(f"{len(buses):,} buses: {(~known).sum()} are unobservable, and left out of the error.")
    return Run(
        buses=len(buses),
        solve_seconds=json.loads(next(out.glob("**/summary.json")).read_text())["seconds"],
        whole_seconds=seconds,
        gigabytes=peaks.sum() / 1e9,
        largest_gibibytes=peaks.max() / 2**30,
        largest_over_mean=peaks.max() / peaks.mean(),
        error=relative_error(voltage[known], truth["voltage"][known]) / truth["oracle_error"],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default=PEGASE, help="the grid to tile")
    parser.add_argument("--buses", type=int, nargs=2, default=[100_000, 1_000_000], metavar="N")
    parser.add_argument("--seed", type=int, default=0, help="of the noise and the gross errors")
    parser.add_argument("--cache", type=Path, default=Path("out/benchmarks"), help="for the inputs")
    parser.add_argument("--ranks", type=int, default=8, help="of the join whose memory is taken")
    parser.add_argument("--only-join", action="store_true", help="of the larger grid")
    parser.add_argument("--prepare", action="store_true", help="only write the inputs")
    args = parser.parse_args()
    folders = [prepare(args.case, buses, args.seed, args.cache) for buses in args.buses]
    if args.prepare:
        return
    print_hardware()
    if not args.only_join:
        compare_sizes(args.case, folders)
    weigh_join(args.case, folders, args.ranks)


def weigh_join(case: str, folders: list[Path], ranks: int) -> None:
    join(folders[0], RANKS)  # fills the kernel cache
    many = join(folders[1], ranks)
    few = many if ranks == RANKS else join(folders[1], RANKS)
    rows = [
        [f"{ranks} ranks: the largest peak, GiB", *against(many.largest_gibibytes, most=0.9)],
        [f"{ranks} ranks: that over the mean", *against(many.largest_over_mean, most=1.3)],
        [f"{ranks} ranks: solve, s", *against(many.solve_seconds)],
        [f"{ranks} ranks: whole command, s", *against(many.whole_seconds)],
        [f"{RANKS} ranks: solve, s", *against(few.solve_seconds)],
        [
            f"{RANKS} ranks: whole command over that",
            *against(few.whole_seconds / few.solve_seconds, most=2),
        ],
        [f"{RANKS} ranks: the largest peak, GiB", *against(few.largest_gibibytes)],
        [f"{RANKS} ranks: error over the oracle's", *against(few.error, most=1.2)],
    ]
    title = f"`join` on copies of {case}, {BAD_SHARE:.0%} bad, Parquet, no report"
    print_table(title, ("", f"{few.buses:,} buses", "Target at a million"), rows)


def compare_sizes(case: str, folders: list[Path]) -> None:
    estimate(folders[0])  # fills the kernel cache
    # The small grid runs before and after the large one, which evens out a drift in speed.
    before, large, after = map(estimate, [*folders, folders[0]])
    small = Run(before.buses, *np.mean([before[1:], after[1:]], axis=0))
    rows = [
        [label, f"{a:.2f}", *against(b, most=most), *against(b / a, most=growth)]
        for label, a, b, most, growth in (
            ("Solve, s", small.solve_seconds, large.solve_seconds, None, 13),
            ("Whole command, s", small.whole_seconds, large.whole_seconds, None, 13),
            ("Peak memory of all ranks, GB", small.gigabytes, large.gigabytes, 8, 13),
            ("Error over the oracle's", small.error, large.error, 1.2, None),
        )
    ]
    header = "", f"{small.buses:,} buses", f"{large.buses:,}", "Target", "Growth", "Target"
    title = f"Copies of {case}, {BAD_SHARE:.0%} bad, {RANKS} ranks, Parquet, no report"
    print_table(title, header, rows)


if __name__ == "__main__":
    main()
