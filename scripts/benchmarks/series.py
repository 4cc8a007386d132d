"""What a whole series costs beside its solves, and what a second group of ranks gains.

python scripts/benchmarks/series.py command [--snapshots 1000] [--bad 0.05]
python scripts/benchmarks/series.py groups [--snapshots 300]
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from common import BAD_SHARE, PEGASE, against, print_hardware, print_table

_FEWER = 4  # the memory is compared with that of a series this many times shorter


class Run(NamedTuple):
    seconds: float
    solve_seconds: float
    peak_mib: float


def distlav(*arguments: object, ranks: int = 1) -> tuple[float, float]:
    """Run the command, and return its seconds and the peak memory of its largest process."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "distlav", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as printed:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=printed, stderr=printed)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        if status:
            printed.seek(0)
            sys.exit(printed.read())
    return seconds, usage.ru_maxrss / 1024


def simulated(folder: Path, grid: str, snapshots: int, bad: float) -> Path:
    path = folder / f"{snapshots}.parquet"
    distlav("simulate", grid, "--snapshots", snapshots, "--bad", bad, "--out", path)
    return path


def estimate(grid: str, readings: Path, form: str, *options: object, ranks: int = 1) -> Run:
    out = readings.with_name("out")
    line = ("estimate", grid, readings, "--format", form, "--out", out, *options)
    seconds, peak = distlav(*line, ranks=ranks)
    solves = json.loads((out / "summary.json").read_bytes())["seconds"]
    shutil.rmtree(out)
    return Run(seconds, solves, peak)


def whole_command(folder: Path, grid: str, snapshots: int, bad: float) -> None:
    estimate(grid, simulated(folder, grid, 2, bad), "parquet")  # compiles
    fewer = max(snapshots // _FEWER, 2)
    short, long = (
        estimate(grid, simulated(folder, grid, n, bad), "parquet") for n in (fewer, snapshots)
    )
    added = (long.seconds - short.seconds) / (long.solve_seconds - short.solve_seconds)
    print_table(
        f"{snapshots:,} snapshots of {grid} with {bad:.0%} bad meters, Parquet in and out: "
        f"{long.seconds:.1f} s, of which {long.solve_seconds:.1f} s solving, "
        f"and {long.peak_mib:,.0f} MiB",
        ("Ratio", "Measured", "Target"),
        [
            ("The command over its solves", *against(long.seconds / long.solve_seconds, most=2)),
            (f"The same for the snapshots after the first {fewer:,}", *against(added)),
            (
                f"Peak memory over that for {fewer:,}",
                *against(long.peak_mib / short.peak_mib, most=1.1),
            ),
        ],
    )


def two_groups(folder: Path, grid: str, snapshots: int, bad: float, repeats: int) -> None:
    readings, rows = simulated(folder, grid, snapshots, bad), []
    for form in ("csv", "parquet"):
        estimate(grid, readings, form)  # compiles
        turns = [
            [estimate(grid, readings, form, "--groups", n, ranks=n).seconds for n in (1, 2)]
            for _ in range(repeats)
        ]
        one, two = map(min, zip(*turns, strict=True))
        rows.append((form, f"{one:.1f}", f"{two:.1f}", *against(one / two, least=1.6)))
    print_table(
        f"The whole command for {snapshots:,} snapshots of {grid} with {bad:.0%} bad meters",
        ("Results as", "One group, s", "Two", "Speed-up", "Target"),
        rows,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("command", "groups"))
    parser.add_argument("--grid")
    parser.add_argument("--snapshots", type=int)
    parser.add_argument("--bad", type=float, default=BAD_SHARE)
    parser.add_argument("--repeats", type=int, default=3, help="for `groups`; the fastest counts")
    args = parser.parse_args()
    print_hardware()
    with tempfile.TemporaryDirectory(prefix="distlav-") as folder:
        if args.what == "command":
            whole_command(Path(folder), args.grid or PEGASE, args.snapshots or 1000, args.bad)
        else:
            grid = args.grid or "case1354pegase"
            two_groups(Path(folder), grid, args.snapshots or 300, args.bad, args.repeats)


if __name__ == "__main__":
    main()
