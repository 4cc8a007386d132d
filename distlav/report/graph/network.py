"""What joins what, read from a result's tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from distlav.core.arrays import Complexes, Ints, Mask, Texts
from distlav.grid.model import Grid
from distlav.results.trends import Table

ELSEWHERE = -1  # a bus that the tables do not list, such as the far end of an area's tie


@dataclass(frozen=True, eq=False)
class BusNetwork:
    """The buses, numbered from 0. A bus with a row for each phase is one bus here."""

    bus: Texts
    number: dict[str, int]
    area: Ints
    area_names: Texts
    coordinates: Complexes  # x + iy; NaN where the grid file has none
    bus_of_row: Ints  # for each row of `buses`
    bus_of_meter: Ints
    ends: Ints  # for each row of `branches`
    links: Ints  # the ends of those in service between two listed buses

    @classmethod
    def of(cls, tables: dict[str, Table], grid: Grid) -> BusNetwork:
        buses, branches = tables["buses"], tables["branches"]
        number = {name: k for k, name in enumerate(dict.fromkeys(buses["bus"].tolist()))}
        bus_of_row = _numbers(number, buses["bus"])
        first_row = np.unique(bus_of_row, return_index=True)[1]
        areas = dict.fromkeys([*tables["areas"]["area"], *buses["area"][first_row]])
        ends = _ends(branches, number)

        coordinates = np.full(len(number), np.nan, complex)
        given = np.flatnonzero(np.isfinite(grid.buses.x + grid.buses.y))
        at = _numbers(number, grid.buses.id[given])
        coordinates[at[at >= 0]] = (grid.buses.x + 1j * grid.buses.y)[given[at >= 0]]
        return cls(
            bus=buses["bus"][first_row],
            number=number,
            area=_numbers({name: k for k, name in enumerate(areas)}, buses["area"][first_row]),
            area_names=np.array(list(areas), object),
            coordinates=coordinates,
            bus_of_row=bus_of_row,
            bus_of_meter=_numbers(number, tables["measurements"]["bus"]),
            ends=ends,
            links=ends[branches["in_service"] & (ends != ELSEWHERE).all(1)],
        )

    def __len__(self) -> int:
        return len(self.bus)

    def buses_in(self, rows: Mask) -> Ints:
        """The distinct buses of some rows of `buses`."""
        return np.unique(self.bus_of_row[rows])

    def places(self, tables: dict[str, Table], name: str) -> Ints:
        """For each row of `diagnoses` or `violations`, the two buses between which it lies."""
        rows, meters = tables[name], tables["measurements"]
        kind, ids = rows["element"], rows["id"]
        places = np.column_stack([_numbers(self.number, ids)] * 2)
        for element, known, buses in (
            ("branch", tables["branches"]["branch"], self.ends),
            ("transducer", meters["id"], self.bus_of_meter[:, None]),
            ("device", meters["device"], self.bus_of_meter[:, None]),
        ):
            if len(which := np.flatnonzero(kind == element)):
                found = first_rows(known, ids[which])
                places[which[found >= 0]] = buses[found[found >= 0]]
        return np.where(places == ELSEWHERE, places[:, ::-1], places)


def _numbers(number: Mapping[str, int], ids: Texts) -> Ints:
    return np.fromiter(map(number.get, ids, repeat(ELSEWHERE)), np.int32, len(ids))


def first_rows(column: Texts, ids: Texts) -> Ints:
    """Where each id first occurs in a column; negative if it does not."""
    wanted = set(ids.tolist())
    rows = np.flatnonzero(np.fromiter(map(wanted.__contains__, column), bool, len(column)))[::-1]
    return _numbers(dict(zip(column[rows], rows, strict=True)), ids)


def _ends(branches: Table, number: dict[str, int]) -> Ints:
    """A star point has no id. The bus of its transformer's first winding stands for it."""
    names = np.column_stack([branches["from_bus"], branches["to_bus"]])
    ends = _numbers(number, names.ravel()).reshape(-1, 2)
    first_bus: dict[str, int] = {}
    for row, side in zip(*np.nonzero(names == ""), strict=True):
        ends[row, side] = first_bus.setdefault(branches["branch"][row], ends[row, 1 - side])
    return ends
