"""How reading a historian's export scales: time with the tags, and memory with the snapshots.

    python scripts/benchmarks/exports.py [--tags 2000] [--snapshots 96] [--forms long.csv ...]

Each form is read at a base size, with ten times the tags, and with ten times the snapshots, each
time in a new process. Exits with 1 if ten times the tags cost over 13 times the CPU time, or ten
times the snapshots over 1.25 times the peak memory.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

from distlav import read_series
from distlav.grid.model import Branches, Buses, Grid

FORMS = ("long.csv", "wide.csv", "scans.csv", "long.parquet", "wide.parquet")
TAGS_PER_BUS = 4
MOST_TIME, MOST_MEMORY = 13, 1.25


def chain(tags):
    buses = np.arange(tags // TAGS_PER_BUS + 2)
    return Grid(
        "chain", 100, Buses.build(buses), Branches.build(buses[1:], buses[:-1], buses[1:], 1j)
    )


def write(folder, form, tags, snapshots):
    """A point map and an export. In `scans`, each reading has its own time within 20 seconds."""
    draw, names = np.random.default_rng(0), pl.Series([f"SUB{k:06}.MW" for k in range(tags)])
    points = {"tag": names, "type": "p", "bus": np.arange(tags) // TAGS_PER_BUS, "sigma": 1.0}
    pl.DataFrame(points).write_csv(folder / "points.csv")
    times = pl.Series([datetime(2024, 1, 1) + k * timedelta(minutes=15) for k in range(snapshots)])
    values = draw.normal(0, 100, (snapshots, tags)).round(2)
    if form.startswith("wide"):
        table = pl.DataFrame(values, names.to_list(), orient="row").insert_column(
            0, times.alias("time")
        )
    else:
        time_of = times.gather(np.repeat(np.arange(snapshots), tags))
        if form.startswith("scans"):
            time_of += pl.Series(draw.integers(0, 20_000, values.size)).cast(pl.Duration("ms"))
        tag = names.gather(np.tile(np.arange(tags), snapshots))
        table = pl.DataFrame({"time": time_of, "tag": tag, "value": values.ravel(), "quality": 192})
    (table.write_csv if form.endswith("csv") else table.write_parquet)(folder / form)
    return values[-1]


def read(folder, form, tags):
    """The CPU time to read every snapshot, the process's peak MiB, and the last snapshot."""
    grid, every = chain(tags), "15min" if form.startswith("scans") else None
    start = time.process_time()
    for snapshot in read_series(folder / form, grid, points=folder / "points.csv", every=every):
        last = snapshot.value
    seconds = time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, last


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(form, tags, snapshots):
    with tempfile.TemporaryDirectory() as folder:
        written = apart(write, Path(folder), form, tags, snapshots)
        seconds, memory, last = apart(read, Path(folder), form, tags)
    np.testing.assert_array_equal(last, written)
    return seconds, memory


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--tags", type=int, default=2000)
    parser.add_argument("--snapshots", type=int, default=96)
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    args, held = parser.parse_args(), True
    print("| Export | CPU time | Ten times the tags | Peak memory | Ten times the snapshots |")
    print("|---|---|---|---|---|")
    for form in args.forms:
        seconds, _ = measure(form, args.tags, args.snapshots)
        wider, memory = measure(form, 10 * args.tags, args.snapshots)
        # Memory starts from the wider table, whose chunks are already full.
        _, longer = measure(form, 10 * args.tags, 10 * args.snapshots)
        ratios = wider / seconds, longer / memory
        cells = f"{seconds:.2f} s | {ratios[0]:.1f}× | {memory:.0f} MiB | {ratios[1]:.2f}×"
        print(f"| {form} | {cells} |", flush=True)
        held &= ratios[0] <= MOST_TIME and ratios[1] <= MOST_MEMORY
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
