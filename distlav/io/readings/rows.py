"""Turn a table of readings or an export into rows, one chunk at a time, checking every row."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from distlav.core.arrays import Floats, Ints
from distlav.io.readings.ignored import review_ignored
from distlav.io.readings.places import PlaceReader
from distlav.io.readings.points import PointMap
from distlav.io.readings.quality import Grader
from distlav.io.readings.schemas import PLACE_COLUMNS, READINGS
from distlav.io.readings.values import ValueReader
from distlav.io.tables.cells import trim
from distlav.io.tables.distinct import Distinct
from distlav.io.tables.spellings import JOINT
from distlav.io.tables.table import COLUMN, LINE, SCREENFUL, Chunk, InputTable
from distlav.meters.ids import NOT_FOUND
from distlav.meters.locate import Locator


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a table. Places and times stay in polars, which holds millions cheaply."""

    places: pl.DataFrame  # the point map's, or those that the table has shown so far
    place: Ints | None  # each row's position there; None: the places are one a row
    tagged: bool  # whether they are the point map's
    value: Floats
    sigma: Floats
    line: Ints
    time: pl.Series | None  # as written

    def frame(self) -> pl.DataFrame:
        """Each row's place and reading."""
        places = self.places if self.place is None else self.places[self.place]
        return places.with_columns(value=self.value, sigma=self.sigma)


def read_rows(
    table: InputTable, locator: Locator, points: PointMap | None, grader: Grader, forecast: bool
) -> Iterator[Rows]:
    """Yield good chunks. At the end, raise one error for all the bad rows."""
    reader = None
    for frame in table.chunks:
        if len(frame):
            reader = reader or _RowReader(table, locator, points, grader, forecast)
            rows = reader.read(frame)
            if len(rows.line) and not len(table.faults):
                yield rows
        if len(table.faults) > SCREENFUL:
            break
    table.faults.raise_any()
    if reader is None:
        remedy = "Add one row a reading, or copy the file again if it is cut off"
        raise table.faults.error(None, "there are no readings under the header", remedy)
    reader.values.report()


class _RowReader:
    def __init__(
        self,
        table: InputTable,
        locator: Locator,
        points: PointMap | None,
        grader: Grader,
        forecast: bool,
    ) -> None:
        self.table, self.points = table, points
        self.values = ValueReader(table, locator.grid, grader, forecast)
        self.place_reader = PlaceReader(table, locator)
        self.timed: bool | None = None
        self.distinct, self.places = Distinct(), pl.DataFrame()
        self.headings: list[str] = []
        self.place_of_column: Ints = np.zeros(0, np.int32)

    def read(self, frame: pl.DataFrame) -> Rows:
        points = None if self.table.header.schema is READINGS else self.points
        if points is None:
            if self.timed is None:
                review_ignored(self.table, frame)
            chunk = Chunk(frame, self.table.faults)
            times = self._times(chunk)
            place = self._read_places(chunk)
            places = self.places
        else:
            chunk, place = self._find_tags(frame, points)
            times, places = self._times(chunk), points.places
            if times is None:
                chunk.refuse(
                    ~pl.Series(place).is_first_distinct().to_numpy(),
                    lambda _: ("it has an earlier row, and no time", "Name the times `time`"),
                )
        needed = places.select(pl.exclude("id", "bus", "device", "element", "injector"))
        value, sigma = self.values.read(chunk, needed if place is None else needed[place])
        lines = chunk[LINE].to_numpy()
        return Rows(places, place, points is not None, value, sigma, lines, times)

    def _read_places(self, chunk: Chunk) -> Ints | None:
        """A series repeats its places, so each is read only where it first stands."""
        if not self.timed:
            self.places = self.place_reader.read(chunk)
            return None
        self.table.leave_raw(PLACE_COLUMNS)
        written = chunk.frame.select(name for name in PLACE_COLUMNS if name in chunk)
        place, new = self.distinct.number(written)
        if len(new):
            cells = trim(written[new].cast(pl.String)).with_columns(chunk[LINE].gather(new))
            found = self.place_reader.read(Chunk(cells, chunk.faults))
            self.places = pl.concat([self.places, found], how="diagonal", rechunk=True)
        return place

    def _find_tags(self, frame: pl.DataFrame, points: PointMap) -> tuple[Chunk, Ints]:
        """The rows whose tags the map has, and their places."""
        header, faults = self.table.header, self.table.faults
        if header.spread:
            if self.headings is not header.headings:
                self._read_headings(points)
            frame = _without_captions(frame)
            place = self.place_of_column[frame[COLUMN].to_numpy()]
        else:
            missing = frame["tag"].is_null().to_numpy()
            Chunk(frame, faults).refuse(missing, lambda _: ("the tag is missing", "Give it"))
            place = points.find(frame["tag"], faults.name)
            if not (known := place != NOT_FOUND).all():
                frame, place = frame.filter(known), place[known]
        points.hear(place)
        return Chunk(frame, faults, lambda row: points.tags[int(place[row])]), place

    def _read_headings(self, points: PointMap) -> None:
        header = self.table.header
        self.headings = header.headings
        tags = [heading or None for heading in header.headings]
        for k in header.columns.values():
            tags[k] = None
        self.place_of_column = points.find(pl.Series(tags, dtype=pl.String), self.table.faults.name)

    def _times(self, chunk: Chunk) -> pl.Series | None:
        day, time = chunk["date"], chunk["time"]
        times = time if day.null_count() == len(day) else day
        if times is day and time.null_count() < len(time):
            times = (day + JOINT + time).fill_null(time)
        if self.timed is None and len(chunk):
            self.timed = times.null_count() < len(times)
        remedy = "Give every row a time; readings that always hold go in a file without times"
        chunk.refuse(
            times.is_null().to_numpy() == self.timed,
            lambda _: ("some rows have a time and others have none", remedy),
        )
        return times if self.timed else None


def _without_captions(frame: pl.DataFrame) -> pl.DataFrame:
    """Drop the rows of units or descriptions under a wide table's header."""
    time = frame["date" if "date" in frame else "time"]
    if frame["value"].dtype != pl.String or time.head(1).str.contains("[0-9]").any():
        return frame
    undated = time.str.contains("[0-9]").not_().fill_null(True)
    return frame.filter(~(undated & frame["value"].str.contains(r"[^0-9.,eE+\-\s]")))
