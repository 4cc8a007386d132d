"""What rank 0 is given for a series, checked, and what each part of the run gets of it."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from distlav.core.arrays import Floats
from distlav.core.errors import DistlavError
from distlav.estimator import Estimator
from distlav.grid.model import Grid
from distlav.io.forecast import Forecast
from distlav.io.series import Scan, Series
from distlav.io.sigmas import sigma_factors, typical_meters
from distlav.meters.readings import Measurements
from distlav.output.folder import TABLE_FORMATS
from distlav.study.alone import check_comparable
from distlav.study.blocks import blocks_of
from distlav.study.recorder import Recorder, unfinished_partition

_NOT_OF_THE_METHOD = ("areas", "partition", "threads", "pseudo")


@dataclass(frozen=True)
class SeriesOptions:
    """How a series is run and written. See `estimate_series`."""

    resume: bool = False
    groups: int | None = None
    format: str = "csv"
    report: bool = True
    compare_alone: bool = False
    sigmas: Any = None
    sources: Sequence[str | PathLike[str]] = ()


class SeriesPlan:
    """A series to estimate, and where and how."""

    def __init__(
        self,
        grid: Grid | None,
        series: Series | None,
        out: str | PathLike[str] | None,
        options: SeriesOptions,
        settings: Mapping[str, Any],
    ) -> None:
        assert grid is not None and series is not None and out is not None
        if options.format not in TABLE_FORMATS:
            raise DistlavError(f"there is no format {options.format!r}. Use csv or parquet.")
        self.folder, self.series = Path(out), series
        self.blocks = blocks_of(len(series), grouped=options.groups is not None)
        self._grid, self._options, self._settings = grid, options, settings
        self.method_settings = {k: v for k, v in settings.items() if k not in _NOT_OF_THE_METHOD}
        if isinstance(forecast := settings.get("pseudo"), Forecast):
            forecast.check_times(series.times)
        self._factors: Floats | None = None
        if options.sigmas is not None:
            self._factors = sigma_factors(options.sigmas, typical_meters(series))

    def set_up(self, default_areas: int) -> tuple[Grid, Measurements, dict[str, Any]]:
        """The grid, meters and settings of each group's estimator."""
        settings = {"areas": None, "partition": None, **self._settings}
        if settings["partition"] is None:
            earlier = self._options.resume and unfinished_partition(self.folder, self._grid)
            if earlier and settings["areas"] in (None, len(earlier)):
                settings |= {"areas": None, "partition": earlier}
            elif settings["areas"] is None:
                settings["areas"] = default_areas
        return self._grid, self.series.meters, settings

    def open_recorder(self, estimator: Estimator) -> Recorder:
        options, factors = self._options, self._factors
        if options.compare_alone:
            check_comparable(estimator.partition)
        marks = {
            "pseudo": self._settings.get("pseudo"),
            "block": options.groups and len(self.blocks[0]),
            "sigmas": None if factors is None else hashlib.sha256(factors.data).hexdigest(),
        }
        return Recorder(
            self.folder,
            self._grid,
            self.series,
            estimator.partition,
            self.method_settings | marks,
            resume=options.resume,
            table_format=options.format,
        )

    def snapshot(self, number: int) -> Scan:
        snapshot = self.series.snapshot(number)
        if self._factors is None:
            return snapshot
        return dataclasses.replace(snapshot, sigma=snapshot.sigma * self._factors)
