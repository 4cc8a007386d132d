"""What the estimate of a series returns."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from distlav.core.errors import DistlavError
from distlav.result import Result
from distlav.results.trends import Comparison, SeriesTrends

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False)
class SeriesResult:
    """A series in brief. Its long tables are in `folder`. Other ranks get only `converged`."""

    converged: bool  # every snapshot did
    folder: Path | None = None
    shown: Result | None = None  # the last snapshot that converged
    trends: SeriesTrends | None = None
    comparison: Comparison | None = None

    def __repr__(self) -> str:
        return f"<SeriesResult: {'converged' if self.converged else 'not converged'}>"

    def __str__(self) -> str:
        from distlav.results.digest import describe_series

        if self.shown is None or self.trends is None:
            return repr(self)
        return describe_series(self.shown, self.trends)

    def to_dataframes(self, *names: str) -> dict[str, pandas.DataFrame]:
        """Load the tables with these names, or else all, which may be large."""
        from distlav.output.loading import load_tables

        if self.folder is None:
            raise DistlavError("Only rank 0 holds the whole result. Ask for it there.")
        return load_tables(self.folder, names)
