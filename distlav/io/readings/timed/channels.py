"""Tell which rows of a series come from the same meter.

A channel starts as a distinct id, kind and place. What its rows show at equal times may then join
it to another, or split it into several meters.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from distlav.core.arrays import Floats, Ints, Mask
from distlav.io.readings.rows import Rows
from distlav.io.readings.units import FIRST_SETTING
from distlav.io.tables.distinct import Distinct
from distlav.io.tables.spool import Spool
from distlav.meters.ids import plain_id
from distlav.meters.readings import BLANKS

Instants = Callable[[np.ndarray], Ints]  # from records to numbers that are equal at equal times

_UNKNOWN = -1


class Channels:
    """`table` has a row for each: its place, and the sigma, source and rank of its first row."""

    def __init__(self) -> None:
        self.table = pl.DataFrame()
        self._keys, self._copies = Distinct(), Distinct()
        self._copy_of = np.zeros(0, np.int32)
        self._of_place: dict[int | None, Ints] = {}  # by source; None for the point map
        self._first_export: int | None = None

    def __len__(self) -> int:
        return len(self.table)

    def mask(self, condition: pl.Expr) -> Mask:
        return self.table.select(condition).to_series().to_numpy()

    def find(self, source: int, rows: Rows) -> tuple[Ints, Floats]:
        """Each row's channel, and the factor to the unit of that channel's first row."""
        assert rows.place is not None
        owner = None if rows.tagged else source
        if rows.tagged and self._first_export is None:
            self._first_export = source
        known = self._of_place.get(owner, np.zeros(0, np.int32))
        known = np.append(known, np.full(len(rows.places) - len(known), _UNKNOWN, np.int32))
        self._of_place = {key: old for key, old in self._of_place.items() if key is None}
        self._of_place[owner] = known
        if _UNKNOWN in known and len(unknown := np.flatnonzero(known[rows.place] == _UNKNOWN)):
            places, firsts = np.unique(rows.place[unknown], return_index=True)
            new = rows.places[places].with_columns(
                sigma=rows.places["sigma"][places] if rows.tagged else rows.sigma[unknown[firsts]],
                source=pl.lit(self._first_export if rows.tagged else source, pl.Int32),
                rank=pl.Series(places, dtype=pl.Int32),
                tagged=rows.tagged,
            )
            known[places] = self._add(new)
        place = rows.place if len(rows.place) < len(known) else slice(None)  # whichever are fewer
        factor = rows.places["scale"].to_numpy()[place] / self._scales().take(known[place])
        factor[self.table["kind"].to_numpy().take(known[place]) >= FIRST_SETTING] = 1
        return known.take(rows.place), factor if place is rows.place else factor.take(rows.place)

    def copy(self, channel: Ints, variant: Ints, source: Ints | None = None) -> Ints:
        """Further meters at the channels' places, one a variant; perhaps of other sources."""
        keys = pl.DataFrame({"channel": channel, "variant": variant}).cast(pl.Int64)
        number, new = self._copies.number(keys)
        if len(new):
            self._copy_of = np.append(
                self._copy_of, len(self) + np.arange(len(new), dtype=np.int32)
            )
            copies = self.table[channel[new]]
            if source is not None:
                copies = copies.with_columns(source=source[new], device=pl.lit(""))
            self.table = pl.concat([self.table, copies], rechunk=True)
        return self._copy_of[number]

    def join_spellings(self, spool: Spool, instants: Instants) -> None:
        """`a1` and `A1` are one meter, unless they report at the same time."""
        keys = self._keys_of(self.table).with_columns(id=plain_id(self.table["id"]))
        family, firsts = Distinct().number(keys)
        if len(firsts) == len(self):
            return
        head, kin = firsts[family], np.bincount(family)[family] > 1
        for records in _groups(spool):
            records = records[kin[records["channel"]]]
            channel = records["channel"]
            earlier, later = equal_pairs(head[channel], instants(records))
            apart = head[channel[later[channel[earlier] != channel[later]]]]
            kin[np.isin(head, apart)] = False
        head = np.where(kin, head, np.arange(len(self)))
        kept, renumbered = np.unique(head, return_inverse=True)
        factor = np.where(
            self.table["kind"] >= FIRST_SETTING, 1, self._scales() / self._scales()[head]
        )
        for k, records in enumerate(_groups(spool)):
            for name in ("value", "sigma"):
                records[name] *= factor[records["channel"]]
            records["channel"] = renumbered[records["channel"]]
            spool.replace_group(k, records)
        self.table = self.table[kept]

    def part_sources(self, spool: Spool, instants: Instants) -> None:
        """An id that two sources use at the same times is two meters, as in a single snapshot.

        Files that only overlap, as one day's does with the next at midnight, agree where they do.
        """
        own = self.mask(pl.col("id").is_not_null() & ~pl.col("tagged") & is_meter())
        overlaps: dict[tuple[int, int], _Overlap] = {}
        groups_of: dict[int, int] = {}
        for records in _groups(spool):
            records = records[own[records["channel"]]]
            sources = np.unique(records["source"]).tolist()
            groups_of |= {source: groups_of.get(source, 0) + 1 for source in sources}
            if len(sources) > 1:
                _note_overlaps(records, instants(records), overlaps)
        rivals = {
            pair: overlap
            for pair, overlap in sorted(overlaps.items(), key=lambda item: item[0][::-1])
            if overlap.differs or overlap.groups == min(groups_of[source] for source in pair)
        }
        if not rivals:
            return
        party, parted = np.zeros(max(groups_of) + 1, np.int32), np.zeros(len(self), bool)
        for (earlier, later), overlap in rivals.items():
            party[later] = max(party[later], party[earlier] + 1)
            parted[list(overlap.channels)] = True
        first = party[self.table["source"].to_numpy().clip(max=len(party) - 1)]
        for k, records in enumerate(_groups(spool)):
            rows = np.flatnonzero(parted[records["channel"]])
            rows = rows[party[records["source"][rows]] != first[records["channel"][rows]]]
            channel, source = records["channel"][rows], records["source"][rows]
            records["channel"][rows] = self.copy(channel, party[source], source)
            spool.replace_group(k, records)

    def _add(self, places: pl.DataFrame) -> Ints:
        blanks = {
            name: pl.lit(blank, pl.String if blank == "" else pl.Int32)
            for name, blank in BLANKS.items()
        }
        places = places.with_columns(
            (pl.col(name).fill_null(blank) if name in places else blank).alias(name)
            for name, blank in blanks.items()
        ).select(
            "id", "kind", "bus", "branch", "scale", "sigma", "source", "rank", "tagged", *blanks
        )
        channel, new = self._keys.number(self._keys_of(places))
        self.table = pl.concat([self.table, places[new]], how="diagonal", rechunk=True)
        return channel

    def _scales(self) -> Floats:
        return self.table["scale"].to_numpy()

    @staticmethod
    def _keys_of(places: pl.DataFrame) -> pl.DataFrame:
        device = pl.when(pl.col("id").is_null()).then("device")  # one with an id may change it
        return places.select("id", "kind", "bus", "branch", *BLANKS).with_columns(device)


def is_meter() -> pl.Expr:
    return pl.col("kind") < FIRST_SETTING


def equal_pairs(channel: Ints, instant: Ints) -> tuple[Ints, Ints]:
    """The rows that have the channel and time of an earlier one: the latest such, and they."""
    order = np.lexsort((channel, instant))
    same = np.flatnonzero((np.diff(channel[order]) == 0) & (np.diff(instant[order]) == 0))
    return order[same], order[same + 1]


@dataclass
class _Overlap:
    """What two sources have in common."""

    groups: int = 0
    differs: bool = False
    channels: set[int] = field(default_factory=set)


def _note_overlaps(
    records: np.ndarray, instant: Ints, overlaps: dict[tuple[int, int], _Overlap]
) -> None:
    one, other = (records[rows] for rows in equal_pairs(records["channel"], instant))
    for earlier, later in np.unique(
        np.column_stack([one["source"], other["source"]]), axis=0
    ).tolist():
        if earlier != later:
            rows = (one["source"] == earlier) & (other["source"] == later)
            overlap = overlaps.setdefault((earlier, later), _Overlap())
            overlap.groups += 1
            overlap.differs |= not np.array_equal(one["value"][rows], other["value"][rows], True)
            overlap.channels.update(other["channel"][rows].tolist())


def _groups(spool: Spool) -> Iterator[np.ndarray]:
    return map(spool.group, range(len(spool)))
