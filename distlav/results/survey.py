"""A grid and its meters before any estimate, as text and as tables."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

import numpy as np

from distlav.core.arrays import Ints, Mask, texts
from distlav.core.errors import name_some
from distlav.grid.admittance import closed_switches
from distlav.grid.model import Grid
from distlav.grid.topology import NO_NODE, Topology
from distlav.meters.readings import KIND_NAMES, Measurements, join
from distlav.meters.settings import in_force
from distlav.results.digest import counted
from distlav.results.phases import phase_column
from distlav.results.tables import meter_places, select_rows
from distlav.results.trends import Table

_MOST_LINES = 8

Entry = tuple[str, list[str]]  # a label and its lines


class Survey:
    """Islands and, if there are readings, what the meters cover."""

    def __init__(
        self, grid: Grid, readings: Measurements | None = None, zero_injections: bool = False
    ) -> None:
        grid = in_force(grid, None if readings is None else readings.settings)
        self.grid, self.readings = grid, readings
        self.topology = topology = Topology.of(grid)
        self._listed = ~grid.buses.internal
        # Islands are numbered from 0 by falling size, as pieces are.
        island = np.append(topology.island, NO_NODE)[topology.node]
        order = np.lexsort((topology.reference_bus, -np.bincount(island[island != NO_NODE])))
        self.island = np.append(np.argsort(order), NO_NODE)[island]
        self._reference_bus = topology.reference_bus[order]
        self.coverage = None
        if readings is not None:
            from distlav.observability.placement import coverage  # only this loads the compiler

            self.coverage = coverage(grid, readings, zero_injections)

    def describe(self) -> str:
        grid = self.grid
        buses = counted(len(set(grid.buses.id[self._listed].tolist())), "bus", "buses")
        branches = counted(len(set(grid.branches.id.tolist())), "branch", "branches")
        lines = [f"{grid.name}: valid, with {buses} and {branches}"]
        if grid.multiphase:
            lines.append("  It has phases, so below each conductor counts as a bus.")
        for label, items in (*self._of_grid(), *self._of_meters()):
            for k, item in enumerate(items):
                first = f"  {'' if k else label:<20}"
                lines.append(
                    textwrap.fill(item, 100, initial_indent=first, subsequent_indent=" " * 24)
                )
        return "\n".join(lines)

    def bus_table(self) -> Table:
        """`bus`, `island` and `status`; with readings also `observable_island`."""
        cover, status = self.coverage, np.full(len(self.island), "ok", object)
        table = {"bus": self.grid.buses.id, "island": _from_one(self.island)}
        if cover is not None:
            table["observable_island"] = _from_one(cover.piece)
            status[~cover.observable] = "unobservable"
        status[self.island == NO_NODE] = "isolated"
        return select_rows(
            table | {"status": status} | phase_column(self.grid, slice(None)), self._listed
        )

    def meter_table(self) -> Table:
        """The meters that are `critical` or `unused`, and those to `add`."""
        cover, readings = self.coverage, self.readings
        assert cover is not None and readings is not None
        parts = [readings.select(cover.critical), readings.select(~cover.used), cover.additions]
        finding = np.repeat(texts(["critical", "unused", "add"]), [len(part) for part in parts])
        return {"finding": finding} | meter_places(self.grid, join(parts))

    def _of_grid(self) -> Iterator[Entry]:
        grid, ids = self.grid, self.grid.buses.id
        sizes = np.bincount(self.island[self._listed & (self.island != NO_NODE)])
        islands = [
            f"{k + 1}: {counted(int(size), 'bus', 'buses')}, with bus {ids[bus]} as reference"
            + ("" if grid.buses.reference[bus] else ", since the file names none there")
            for k, (size, bus) in enumerate(
                zip(sizes[:_MOST_LINES], self._reference_bus, strict=False)
            )
        ]
        yield "Islands", _and_the_rest(islands, len(sizes)) or ["none"]
        yield "Isolated buses", [self._name_buses(self.island == NO_NODE)]
        branches = {"Open branches": ~grid.conducting, "Closed switches": closed_switches(grid)}
        for label, marked in branches.items():
            if marked.any():
                yield label, [_count_and_name(list(dict.fromkeys(grid.branches.id[marked])))]

    def _of_meters(self) -> Iterator[Entry]:
        cover, readings = self.coverage, self.readings
        if cover is None or readings is None:
            yield "Meters", ["none given; name a file of readings to check observability"]
            return
        counts = zip(KIND_NAMES, np.bincount(readings.kind), strict=False)
        kinds = ", ".join(f"{count:,} {name}" for name, count in counts if count)
        yield "Meters", [f"{len(readings):,}: {kinds}" if kinds else "none"]
        if not cover.used.all():
            yield "Unused meters", [_count_and_name(readings.select(~cover.used).ids().tolist())]
        if cover.dead.any():
            yield "Dead buses", [f"{self._name_buses(cover.dead)}; their voltage meters read zero"]
        yield "Observable islands", self._pieces(cover.piece, cover.observable)
        yield "Unobservable buses", [self._name_buses(~cover.observable & (self.island != NO_NODE))]
        yield "Critical meters", [_count_and_name(readings.select(cover.critical).ids().tolist())]
        added = cover.additions
        shown = meter_places(self.grid, added.select(np.arange(min(len(added), _MOST_LINES))))
        places = [
            f"{kind} at bus {bus}" + (f" into branch {branch}" if branch else "")
            for kind, bus, branch in zip(
                shown["type"],
                self.grid.buses.labels[added.bus[:_MOST_LINES]],
                shown["branch"],
                strict=True,
            )
        ]
        yield "Meters to add", _and_the_rest(places, len(added))

    def _pieces(self, piece: Ints, observable: Mask) -> list[str]:
        count, lines = int(piece.max()) + 1, []
        for k in range(min(count, _MOST_LINES)):
            ids = self.grid.buses.labels[(piece == k) & self._listed].tolist()
            adrift = "" if observable[piece == k].all() else ", with no angle to the reference"
            lines.append(f"{k + 1}: {counted(len(ids), 'bus', 'buses')} ({name_some(ids)}){adrift}")
        return _and_the_rest(lines, count) or ["none"]

    def _name_buses(self, marked: Mask) -> str:
        return _count_and_name(self.grid.buses.labels[marked & self._listed].tolist())


def _count_and_name(ids: list[str]) -> str:
    return f"{len(ids):,} ({name_some(ids)})" if ids else "none"


def _and_the_rest(lines: list[str], total: int) -> list[str]:
    return [*lines, f"and {total - len(lines):,} more"] if total > len(lines) else lines


def _from_one(number: Ints) -> np.ndarray:
    return np.where(number < 0, "", texts(number + 1))
