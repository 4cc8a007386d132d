"""The report's size, the time that it adds to the command, and how soon a browser opens it.

    python scripts/benchmarks/page.py             PEGASE 9241, through the command
    python scripts/benchmarks/page.py --million   a million buses, from a made-up result

It needs `chromium` on the PATH for the times in the browser.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import BAD_SHARE, PEGASE, against, fastest, load_grid, print_hardware, print_table

from distlav.report.page import write_report
from distlav.results.tables import result_tables

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))  # whose `report` has the browser
from report.chromium import Chromium
from report.made_up import made_up_result

REPEATS = 5
COPIES = 109  # of PEGASE, for a million buses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--million", action="store_true")
    million = parser.parse_args().million
    print_hardware()
    with tempfile.TemporaryDirectory() as name:
        page = Path(name) / "out" / "report.html"
        rows = made_up_million(page) if million else through_the_command(page)
        rows += in_the_browser(page, most_seconds=None if million else 1)
    print_table("A million buses" if million else PEGASE, ["", "Measured", "Target"], rows)


def through_the_command(page: Path) -> list[list[str]]:
    def distlav(*words: object) -> float:
        """Run the command, and return its processor time, which other jobs disturb the least."""
        command, before = [sys.executable, "-m", "distlav", *map(str, words)], os.times()
        subprocess.run(command, check=True, capture_output=True)
        return sum(os.times()[2:4]) - sum(before[2:4])

    readings = page.parents[1] / "meters.csv"
    distlav("simulate", PEGASE, "--bad", BAD_SHARE, "--out", readings)
    run = functools.partial(
        distlav, "estimate", PEGASE, readings, "--areas", 8, "--out", page.parent
    )
    without, with_page = np.min([(run("--no-report"), run()) for _ in range(REPEATS)], axis=0)
    return [
        ["Size, MB", *against(page.stat().st_size / 1e6, most=3)],
        ["Processor seconds added to the command", *against(with_page - without, most=1)],
        ["The command with it, over without", *against(with_page / without)],
    ]


def made_up_million(page: Path) -> list[list[str]]:
    grid = load_grid(f"{PEGASE}*{COPIES}")
    doubtful = range(0, len(grid.buses), 500)
    result = made_up_result(grid, bad=BAD_SHARE, areas="ABCDEFGH", doubtful=doubtful)
    began = time.process_time()
    tables = result_tables(result)
    tabled = time.process_time()
    page.parent.mkdir()
    write_report(page, result, tables)
    written = time.process_time()
    text = page.read_text(encoding="utf-8")
    print(text[text.index("To stay small") :].partition("<")[0], end="\n\n")
    return [
        ["Size, MB", *against(page.stat().st_size / 1e6, most=20)],
        ["Processor seconds to write it", *against(written - tabled)],
        ["The same, over making the tables", *against((written - tabled) / (tabled - began))],
    ]


def in_the_browser(page: Path, most_seconds: float | None) -> list[list[str]]:
    if not (program := shutil.which("chromium")):
        return []
    with contextlib.closing(Chromium(program, page.parents[1] / "profile")) as browser:
        steps = {"open": lambda: browser.open(page), "look up": lambda: browser.look_up("bus 42")}
        seconds = fastest(steps, REPEATS)
        busy = browser.processor_seconds(page)
    return [
        ["Seconds until it can be searched", *against(seconds["open"], most=most_seconds)],
        ["Of those, on the page's own thread", *against(busy)],
        ["Seconds to look up a bus", *against(seconds["look up"])],
    ]


if __name__ == "__main__":
    main()
