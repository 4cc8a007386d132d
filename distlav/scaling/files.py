"""An experiment's files, which are written again after each job."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from distlav.io.tables.write import write_csv
from distlav.report.scaling import plot_projection, plot_scaling
from distlav.scaling.experiment import JobRecord, Row, columns_of, job_rows
from distlav.scaling.projection import PARTS, Projection

FILES = (
    *("scaling.csv", "scaling_repeats.csv", "scaling_ranks.csv", "scaling.png"),
    *("projection.csv", "projection_areas.csv", "projection_fronts.csv", "projection.png"),
)


def save_jobs(folder: Path, title: str, jobs: Sequence[JobRecord]) -> list[Row]:
    """Return the rows of the main table."""
    modes = {
        mode: job_rows([job for job in jobs if job.figures["mode"] == mode])
        for mode in dict.fromkeys(job.figures["mode"] for job in jobs)
    }
    rows = [row for table in modes.values() for row in table]
    _save(folder / "scaling.csv", rows)
    _save(folder / "scaling_repeats.csv", [row for job in jobs for row in job.repeats])
    _save(folder / "scaling_ranks.csv", [row for job in jobs for row in job.ranks])
    tables = {mode: columns_of(table) for mode, table in modes.items()}
    plot_scaling(title, tables, folder / "scaling.png")
    return rows


def save_projections(folder: Path, title: str, projections: Sequence[Projection]) -> list[Row]:
    """Return the rows of the main table."""
    rows = [projection.overall for projection in projections]
    _save(folder / "projection.csv", rows)
    _save(folder / "projection_areas.csv", [row for each in projections for row in each.areas])
    _save(folder / "projection_fronts.csv", [row for each in projections for row in each.fronts])
    plot_projection(title, columns_of(rows), PARTS, folder / "projection.png")
    return rows


def _save(path: Path, rows: Sequence[Row]) -> None:
    if rows:
        write_csv(columns_of(rows), path)
    else:
        path.unlink(missing_ok=True)  # an earlier experiment's
