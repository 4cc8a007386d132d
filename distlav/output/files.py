"""Write a result, or a series, as a folder of tables with a summary and a report."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from distlav.core.version import __version__
from distlav.output.folder import REPORT, replacing_results, write_table
from distlav.results.data import Estimate
from distlav.results.findings import findings
from distlav.results.tables import meter_places, result_tables
from distlav.results.trends import Comparison, SeriesTrends, Table


def write_result(
    folder: str | os.PathLike[str],
    result: Estimate,
    *,
    comparison: Comparison | None = None,
    report: bool = True,
    table_format: str = "csv",
    sources: Sequence[str | os.PathLike[str]] = (),
) -> None:
    """Write the files of one snapshot. The report names the `sources` as its inputs."""
    case = result.whole_case()
    numbers = None if report else case.readings.id_numbers()  # far smaller than their texts
    tables = result_tables(result, meter_places(case.grid, case.readings, numbers))
    summary = dataclasses.asdict(result.summary) | _provenance(result)
    with replacing_results(Path(folder), summary) as draft:
        for name, table in (tables | _comparison_tables(comparison)).items():
            numerals = "id" if name == "measurements" and numbers is not None else ""
            write_table(table, draft / f"{name}.{table_format}", numerals)
        if report:
            from distlav.report.page import write_report

            write_report(draft / REPORT, result, tables, comparison=comparison, sources=sources)


def write_series(
    folder: Path,
    long_tables: Iterable[Callable[[Path], None]],
    shown: Estimate,
    trends: SeriesTrends,
    *,
    comparison: Comparison | None = None,
    report: bool = True,
    table_format: str = "csv",
    sources: Sequence[str | os.PathLike[str]] = (),
) -> None:
    """Write the files of a series. Each of the `long_tables` writes itself, given a folder."""
    snapshots = trends.snapshots
    good = snapshots["converged"]
    summary = {
        "converged": good.all(),
        **{key: getattr(shown.summary, key) for key in ("method", "ranks", "areas", "seed")},
        **{key: snapshots[key].sum() for key in ("sweeps", "steps", "seconds")},
        "snapshots": len(good),
        "failed_snapshots": (~good).sum(),
        "shown_time": trends.shown_time,
        **_provenance(shown),
    }
    with replacing_results(folder, summary) as draft:
        for write in long_tables:
            write(draft)
        short = {name: getattr(trends, name) for name in ("ranking", "events", "meter_stats")}
        for name, table in (short | _comparison_tables(comparison)).items():
            write_table(table, draft / f"{name}.{table_format}")
        if report:
            from distlav.report.page import write_report

            tables = result_tables(shown)
            write_report(draft / REPORT, shown, tables, trends, comparison, sources)


def _provenance(result: Estimate) -> dict[str, object]:
    grid = result.whole_case().grid
    return {"grid": grid.name, "version": __version__, "findings": findings(result)}


def _comparison_tables(comparison: Comparison | None) -> dict[str, Table]:
    return {} if comparison is None else {"comparison": comparison.areas, "gains": comparison.gains}
