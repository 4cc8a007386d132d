"""What a solve returns: an estimate that can describe, draw and write itself."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

from distlav.results.data import Estimate

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from distlav.io.grids import GridSource


class Result(Estimate):
    """An estimate of the grid's state, with what can be trusted in it.

    Each method imports what it needs, so that a rank that writes nothing loads no such library.
    """

    def __str__(self) -> str:
        from distlav.results.digest import describe

        return describe(self)

    def to_dataframes(self) -> dict[str, pandas.DataFrame]:
        """Return the tables of the result files, by name: `buses`, `measurements` and the rest."""
        import pandas

        from distlav.results.tables import result_tables

        return {name: pandas.DataFrame(table) for name, table in result_tables(self).items()}

    def plot(self) -> Figure:
        """Draw the estimate in a matplotlib figure, and return that."""
        from distlav.report.plots import plot_result

        return plot_result(self)

    def write(
        self,
        folder: str | PathLike[str],
        *,
        report: bool = True,
        solved_case: str | PathLike[str] | None = None,
    ) -> None:
        """Write the files that `distlav estimate` writes, whole or not at all."""
        from distlav.output.files import write_result

        write_result(folder, self, report=report)
        if solved_case is not None:
            self.write_solved_case(solved_case)

    def write_solved_case(
        self, path: str | PathLike[str], *, source: GridSource | None = None
    ) -> None:
        """Write the grid's own file with the estimate in it, and all else kept.

        `source` is the pandapower net or the PYPOWER dict, if the grid was read from one.
        """
        from distlav.io.solved import write_solved_case

        write_solved_case(self, path, source)
