"""Read a point map, which says what each of a historian's tags measures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from distlav.core.arrays import Ints, Mask, texts
from distlav.core.errors import DistlavError, warn
from distlav.io.readings.places import PlaceReader
from distlav.io.readings.schemas import LONG_EXPORT, POINTS, wide_export
from distlav.io.readings.values import SigmaReader
from distlav.io.tables.distinct import Distinct
from distlav.io.tables.numbers import NumberReader
from distlav.io.tables.read import open_table
from distlav.io.tables.table import LINE, Chunk
from distlav.meters.ids import NOT_FOUND, IdIndex
from distlav.meters.locate import Locator

_MOST_TAGS_LISTED = 50


class PointMap:
    """The tags' places, and which tags the exports have shown so far."""

    def __init__(self, source: Any, locator: Locator) -> None:
        table = open_table(source, POINTS, "points")
        self.name, frames = table.faults.name, [frame for frame in table.chunks if len(frame)]
        if not frames:
            table.faults.raise_any()
            raise table.faults.error(None, "there are no rows under the header", "Add one a tag")
        frame = pl.concat(frames, how="diagonal_relaxed")
        self.tags = frame["tag"]
        chunk = Chunk(frame, table.faults, self.tags.__getitem__)
        _refuse_repeats(chunk)
        places = PlaceReader(table, locator).read(chunk)
        sigma, gain, offset = NumberReader(table).read(chunk, ["sigma", "scale", "offset"])
        chunk.refuse(
            (gain == 0) | np.isinf(gain) | np.isinf(offset) | _failed(chunk, "scale", "offset"),
            lambda _: (
                "its scale is 0, or its scale or offset is no finite number",
                "Give the factor from the stored value to the reading, or leave it empty for 1",
            ),
        )
        sigmas, used = SigmaReader(table, locator.grid), np.ones(len(chunk), bool)
        sigma = sigmas.complete(
            chunk, sigma, places["kind"].to_numpy(), places["scale"].to_numpy(), used
        )
        table.faults.raise_any()
        sigmas.report()
        self.places = places.with_columns(
            id=places["id"].fill_null(self.tags),
            sigma=sigma,
            gain=np.nan_to_num(gain, nan=1),
            offset=np.nan_to_num(offset),
        )
        self.schemas = (LONG_EXPORT, wide_export(self._are_tags, len(frame)))
        self._index = IdIndex(self.tags)
        self._seen = Distinct()
        self._row_of_seen = np.zeros(0, np.int32)
        self._unmapped: dict[str, str] = {}  # each with where it first stands
        self._heard = np.zeros(len(frame), bool)

    def find(self, tags: pl.Series, place: str) -> Ints:
        """Each tag's row in the map, or NOT_FOUND. Those that it lacks are noted."""
        number, new = self._seen.number(tags.alias("tag").to_frame())
        if len(new):
            rows = self._index.find(tags.gather(new))
            self._row_of_seen = np.append(self._row_of_seen, rows)
            lacking = tags.gather(new[rows == NOT_FOUND]).drop_nulls()
            self._unmapped |= dict.fromkeys(lacking, place)
        return self._row_of_seen[number]

    def hear(self, rows: Ints) -> None:
        """Note that an export has something for these rows' tags."""
        self._heard[rows] = True

    def unmatched(self) -> dict[str, np.ndarray]:
        """The tags that only the exports have, or only the map: a table of `tag,missing_from`."""
        silent = self.tags.filter(~self._heard).to_list()
        missing_from = ["points"] * len(self._unmapped) + ["exports"] * len(silent)
        return {"tag": texts([*self._unmapped, *silent]), "missing_from": texts(missing_from)}

    def report(self) -> None:
        """List the tags that are missing, either way."""
        silent = self.tags.filter(~self._heard).to_list()
        for place in dict.fromkeys(self._unmapped.values()):
            tags = [tag for tag, there in self._unmapped.items() if there == place]
            if not self._heard.any():
                raise DistlavError(
                    f"{place}: none of its tags, such as {tags[0]:.100}, is in {self.name}, which "
                    f"has tags such as {silent[0]:.100}. Give the point map of this export."
                )
            warn(
                f"{place}: {self.name} lacks {_listed(tags)}. Their readings are left out; "
                "add a row for each to use them."
            )
        if silent:
            warn(f"{self.name}: no export has readings for {_listed(silent)}.")

    def _are_tags(self, headings: Sequence[str]) -> Mask:
        return self._index.find(pl.Series(headings, dtype=pl.String)) != NOT_FOUND


def _listed(tags: list[str]) -> str:
    shown = ", ".join(f"{tag:.100}" for tag in tags[:_MOST_TAGS_LISTED])
    if len(tags) > _MOST_TAGS_LISTED:
        shown += " and more (`distlav check --tags FILE` lists all)"
    return f"the tag {shown}" if len(tags) == 1 else f"{len(tags):,} tags: {shown}"


def _failed(chunk: Chunk, *names: str) -> Mask:
    """The rows with a spreadsheet's error, which must not pass for an empty cell."""
    cells = [chunk[name].cast(pl.String).str.starts_with("#").fill_null(False) for name in names]
    return np.any([column.to_numpy() for column in cells], axis=0)


def _refuse_repeats(chunk: Chunk) -> None:
    tags, lines = chunk["tag"], chunk[LINE]
    chunk.refuse(tags.is_null().to_numpy(), lambda _: ("the tag is missing", "Give it"))

    def explain(row: int) -> tuple[str, str]:
        first = lines.filter(tags == tags[row])[0]
        return f"it is also on {chunk.faults.counts_in} {first}", "Keep one row for each tag"

    chunk.refuse(~tags.is_first_distinct().to_numpy(), explain)
