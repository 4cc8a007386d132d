"""What the ranks agree on before they set up: the areas, who opens which, and the times."""

from __future__ import annotations

import hashlib
import os
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path

from distlav.core.arrays import Texts, texts
from distlav.core.errors import DistlavError
from distlav.operators.folder import Folder
from distlav.parallel.together import on_each
from distlav.parallel.world import World
from distlav.partition.model import name_order


def share_out(
    world: World, folders: Sequence[str | PathLike[str]]
) -> tuple[Texts, dict[str, Path]]:
    """The names of all areas that any rank names, and the folders for this one. Collective."""
    mine = [(Path(os.path.abspath(path)).name, Path(path)) for path in folders]  # noqa: PTH100
    places = [(name, hashlib.sha256(bytes(path.resolve())).digest()[:8]) for name, path in mine]
    known: dict[str, tuple[str, bytes]] = {}
    ranks: dict[str, list[int]] = defaultdict(list)
    for rank, theirs in enumerate(world.all_gather(places)):
        for name, place in dict.fromkeys(theirs):
            if known.setdefault(name.casefold(), (name, place)) != (name, place):
                raise DistlavError(
                    f"two different folders are named {name}. Give each area a name of its own."
                )
            ranks[name].append(rank)
    if not ranks:
        raise DistlavError("no area was named. Give the folder of each.")

    # Areas that the same ranks name go to those in runs, since neighbours often sort together.
    names, alike = sorted(ranks, key=name_order), defaultdict(list)
    for name in names:
        alike[tuple(ranks[name])].append(name)
    opener = {
        name: candidates[k * min(len(candidates), len(run)) // len(run)]
        for candidates, run in alike.items()
        for k, name in enumerate(run)
    }
    return texts(names), {name: dict(mine)[name] for name in names if opener[name] == world.rank}


def common_base(world: World, folders: Sequence[Folder]) -> float:
    """The base power of the first area by name. Collective."""
    mine = [(name_order(folder.name), folder.grid.base_mva) for folder in folders]
    return min(pair for part in world.all_gather(mine) for pair in part)[1]


def common_times(world: World, folders: Sequence[Folder]) -> list[str] | None:
    """The times of the series, which all areas with meters must share; else None. Collective."""
    metered = [folder for folder in folders if len(folder.meters) or folder.series]
    times = {f.name: None if f.series is None else f.series.times for f in metered}
    names = [name for part in world.all_gather(list(times)) for name in part]
    if not names:
        raise DistlavError("no area has readings. Put a file readings.csv in each area's folder.")
    first = min(names, key=name_order)
    (expected,) = (
        t for part in world.all_gather([times[first]] if first in times else []) for t in part
    )

    def check() -> None:
        for name, found in times.items():
            _check_times((first, name), expected, found)

    on_each(world, check)
    return expected


def _check_times(names: tuple[str, str], *times: list[str] | None) -> None:
    start = f"the times of areas {names[0]} and {names[1]} do not match"
    if times[0] is None or times[1] is None:
        if times[0] is not times[1]:
            raise DistlavError(
                f"{start}: the readings of {names[times[1] is None]} have no times. "
                "Give all areas a `time` column, or none."
            )
        return
    first, second = ({_moment(time): time for time in side or ()} for side in times)
    for has, lacks, name in ((first, second, names[1]), (second, first, names[0])):
        if missing := [time for moment, time in has.items() if moment not in lacks]:
            more = f" nor at {len(missing) - 1:,} more" if len(missing) > 1 else ""
            raise DistlavError(
                f"{start}: {name} has no readings at {missing[0]}{more}. "
                "Export the same times in both, or put them on one clock with --every."
            )
    if list(first) != list(second):
        raise DistlavError(f"{start}: they come in different orders. Write them as dates.")


def _moment(time: str) -> datetime | str:
    """Operators in two time zones write one moment in two ways."""
    try:
        return datetime.fromisoformat(time)
    except ValueError:
        return time
