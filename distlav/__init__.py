"""Robust, distributed state estimation for power grids."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from distlav.core.version import __version__ as __version__

# Names load on first use: the command sets thread limits before NumPy starts, and ranks that
# read no files never import a table library.
_MODULE_OF = {
    "DistlavError": "core.errors",
    "DistlavWarning": "core.errors",
    "Estimator": "estimator",
    "Grid": "grid.model",
    "Measurements": "meters.readings",
    "Partition": "partition.model",
    "Result": "result",
    "SeriesResult": "study.outcome",
    "estimate": "estimator",
    "estimate_series": "study.one_call",
    "join": "operators.join",
    "read_case": "io.grids",
    "read_forecast": "io.forecast",
    "read_grid": "io.grids",
    "read_measurements": "io.readings",
    "read_partition": "io.partitions",
    "read_series": "io.series",
    "simulate": "simulation",
    "split": "operators.split",
}
__all__ = list(_MODULE_OF)

if TYPE_CHECKING:
    from distlav.core.errors import DistlavError as DistlavError
    from distlav.core.errors import DistlavWarning as DistlavWarning
    from distlav.estimator import Estimator as Estimator
    from distlav.estimator import estimate as estimate
    from distlav.grid.model import Grid as Grid
    from distlav.io.forecast import read_forecast as read_forecast
    from distlav.io.grids import read_case as read_case
    from distlav.io.grids import read_grid as read_grid
    from distlav.io.partitions import read_partition as read_partition
    from distlav.io.readings import read_measurements as read_measurements
    from distlav.io.series import read_series as read_series
    from distlav.meters.readings import Measurements as Measurements
    from distlav.operators.join import join as join
    from distlav.operators.split import split as split
    from distlav.partition.model import Partition as Partition
    from distlav.result import Result as Result
    from distlav.simulation import simulate as simulate
    from distlav.study.one_call import estimate_series as estimate_series
    from distlav.study.outcome import SeriesResult as SeriesResult


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'distlav' has no attribute {name!r}")
    return getattr(import_module(f"distlav.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
