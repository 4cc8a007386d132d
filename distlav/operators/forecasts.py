"""The forecast in an area's folder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from distlav.core.arrays import Texts
from distlav.core.errors import DistlavError
from distlav.io.forecast import SCHEDULE, as_forecast
from distlav.meters.readings import Measurements, no_meters
from distlav.operators.folder import Folder
from distlav.parallel.world import World


def wants_forecasts(world: World, pseudo: object, folders: Sequence[Path]) -> bool:
    """Whether `pseudo` names a file, which some folder must then hold. Collective."""
    if pseudo is None or (isinstance(pseudo, str) and pseudo == SCHEDULE):
        return False
    is_name = isinstance(pseudo, str | PathLike) and not Path(pseudo).is_absolute()
    if not any(world.all_gather(is_name and any((f / str(pseudo)).is_file() for f in folders))):
        raise DistlavError(
            f"--pseudo: no area's folder holds a file {str(pseudo)!r:.60}. Give the name of the "
            f"forecast within the folders, or `{SCHEDULE}` for the grid files' own schedules."
        )
    return True


class AreaForecast:
    """An area without the file has an empty one."""

    def __init__(
        self,
        folder: Folder,
        path: Path,
        names: Texts,
        base_mva: float,
        times: Sequence[str] | None,
        options: Mapping[str, Any],
    ) -> None:
        self._forecast = as_forecast(path if path.is_file() else None, folder.grid, **options)
        self._rows = no_meters()
        if self._forecast is not None:
            self._rows = (
                replace(folder, meters=self._forecast.rows).area(names, base_mva)[0].readings
            )
            if times is not None:
                self._forecast.check_times(times)

    def __repr__(self) -> str:
        return repr(self._forecast)

    def at(self, time: str | None) -> Measurements:
        found = self._rows if self._forecast is None else self._forecast.at(time)
        return replace(self._rows, value=found.value, sigma=found.sigma)
