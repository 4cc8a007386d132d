"""A whole series in one call, from its files to a folder of results."""

from __future__ import annotations

import dataclasses
import inspect
from os import PathLike
from pathlib import Path
from typing import Any

from distlav.core.errors import DistlavError, name_some, warn
from distlav.grid.model import Grid
from distlav.io.forecast import as_forecast
from distlav.io.grids import GridSource, read_grid
from distlav.io.readings.options import ReadingOptions
from distlav.io.series import Series, read_series
from distlav.io.solved import check_solved_case
from distlav.output.folder import check_folder
from distlav.parallel.world import World
from distlav.study.outcome import SeriesResult
from distlav.study.plan import SeriesOptions
from distlav.study.series import AfterEach, SeriesRun

FilePath = str | PathLike[str]


def estimate_series(
    grid: Grid | GridSource | None,
    series: Any,
    out: FilePath | None,
    *,
    comm: Any = None,
    callback: AfterEach | None = None,
    solved_case: FilePath | None = None,
    **settings: Any,
) -> SeriesResult:
    """Estimate every snapshot into the folder `out`, as `distlav estimate` does.

    `grid` and `series` are what `read_grid` and `read_series` return, or what they take.
    With `comm` this is collective, and only rank 0's arguments are read.

    Args:
        callback: Gets the number of each snapshot that is on disk, and why it failed or "".
        solved_case: A file for the grid with the last estimate that converged in it.
        resume: Go on with the series that was cut off in `out`.
        groups: Share the snapshots among this many groups of ranks.
        format: Of the tables: "csv" or "parquet".
        report: Whether to write `report.html`.
        compare_alone: Also estimate each area from its own meters.
        sigmas: An earlier series' `meter_stats`, whose suggested sigmas are to be used.

    The other settings are those of `read_series`, such as `points`, and of `Estimator`.
    """
    own = _take(settings, [field.name for field in dataclasses.fields(SeriesOptions)])
    reading = _take(settings, list(inspect.signature(ReadingOptions.check).parameters))
    named = [grid, *(series if isinstance(series, list | tuple) else [series])]
    named += [reading.get("points"), settings.get("pseudo")]
    files = [source for source in named if isinstance(source, str | PathLike)]

    def read() -> tuple[Grid, Series]:
        if grid is None or series is None or out is None:
            raise DistlavError("rank 0 needs a grid, a series of readings, and a folder.")
        check_folder(Path(out), files)
        model = grid if isinstance(grid, Grid) else read_grid(grid)
        if solved_case is not None:
            check_solved_case(model, solved_case)
        if forecast := as_forecast(settings.get("pseudo"), model, **reading):
            settings["pseudo"] = forecast
        if not isinstance(series, Series):
            return model, read_series(series, model, **reading)
        if reading:
            raise DistlavError(
                f"the series is read already. Give {name_some(list(reading))} to `read_series`."
            )
        return model, series

    def hand_over() -> None:
        assert result.shown is not None and result.trends is not None
        if solved_case is not None and result.shown.converged:
            result.shown.write_solved_case(solved_case)
        good = result.trends.snapshots["converged"]
        if not good.all():
            warn(f"{(~good).sum():,} of {len(good):,} snapshots did not converge: see `snapshots`")

    own.setdefault("sources", files)
    world = World(comm)
    grid, series = world.on_root(read) or (None, None)
    with SeriesRun(grid, series, out, world, SeriesOptions(**own), settings) as run:
        run.solve(callback or (lambda snapshot, failure: None))
        result = run.finish()
    world.on_root(hand_over)
    return result


def _take(settings: dict[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: settings.pop(name) for name in names if name in settings}
