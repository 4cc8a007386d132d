"""From MATPOWER's tables to a grid, wherever the tables came from."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts, texts
from distlav.core.errors import file_error, name_some, warn
from distlav.grid.model import Branches, Buses, Grid
from distlav.io.matpower.columns import BUS_TYPES, COLUMNS
from distlav.io.validation import check_base, validate_grid

_LAST_NEEDED = {"bus": "ZONE", "gen": "GEN_STATUS", "branch": "BR_STATUS"}
_THREE_PHASE = ("bus3p", "line3p", "xfmr3p", "gen3p", "load3p", "shunt3p", "buslink")
# Tables of labels, costs and optimisation data, which hold no equipment.
_NO_EQUIPMENT = re.compile(r".*(cost|names?)|areas?|gentype|genfuel|[AlunNH]|Cw|fparm|z[0lu]")


@dataclass(frozen=True)
class CaseTables:
    """A case's numbers, and where they stand."""

    name: str
    source: str | Path
    fields: Mapping[str, Floats]  # `baseMVA` and the tables of COLUMNS, as matrices
    other_tables: Sequence[str]
    line_of: Callable[[str, int | None], int | None] = lambda field, row: None


class _Table:
    """One of a case's tables, with its columns by name."""

    def __init__(self, case: CaseTables, name: str) -> None:
        self.case, self.name = case, name
        width = COLUMNS[name].index(_LAST_NEEDED.get(name, COLUMNS[name][-1])) + 1
        cells = case.fields.get(name, np.zeros(0))
        self.cells = cells if cells.size else np.zeros((0, width))
        if self.cells.shape[1] < width:
            problem = f"the {name} table has {cells.shape[1]} columns, but needs at least {width}"
            remedy = f"Give {' '.join(COLUMNS[name][:width])}"
            raise file_error(case.source, case.line_of(name, None), problem, remedy)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, column: str) -> Floats:
        values = self.cells[:, COLUMNS[self.name].index(column)]
        self.refuse(~np.isfinite(values), column, "is not a finite number", "Correct it")
        return values

    def pair(self, real: str, imaginary: str) -> Complexes:
        return self[real] + 1j * self[imaginary]

    def whole(self, column: str) -> Ints:
        values = self[column]
        faulty = (values != np.floor(values)) | (abs(values) > 2**53)
        self.refuse(faulty, column, "is not a whole number", "Check the order of the columns")
        return values.astype(np.int64)

    def refuse(self, faulty: Mask, column: str, fault: str, remedy: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            value = self.cells[row, COLUMNS[self.name].index(column)]
            problem = f"{column} {value:.15g} in row {row + 1} of the {self.name} table {fault}"
            raise file_error(self.case.source, self.case.line_of(self.name, row), problem, remedy)


class _BusFinder:
    """Turns bus numbers into positions."""

    def __init__(self, numbers: Ints) -> None:
        self.order = np.argsort(numbers, kind="stable")
        self.sorted = numbers[self.order]

    def __call__(self, table: _Table, column: str) -> Ints:
        wanted = table.whole(column)
        found = np.searchsorted(self.sorted, wanted).clip(max=len(self.sorted) - 1)
        unknown = self.sorted[found] != wanted
        table.refuse(unknown, column, "is not in the bus table", "Add the bus, or correct the row")
        return self.order[found]


def grid_from_case(case: CaseTables) -> Grid:
    """Build and validate the grid. Branches go by their row, from 1, and switches by `switch1`…"""
    _check_fields(case)
    base_mva = case.fields["baseMVA"].item()
    if not 0 < base_mva < np.inf:
        check_base(base_mva, case.source, case.line_of("baseMVA", None))
    bus, branch = _Table(case, "bus"), _Table(case, "branch")
    numbers = bus.whole("BUS_I")
    repeated = np.ones(len(bus), bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    bus.refuse(repeated, "BUS_I", "is listed twice", "Give each bus its own number")
    find = _BusFinder(numbers)
    buses = _buses(case, bus, find, base_mva)
    grid = Grid(case.name, base_mva, buses, _branches(branch, _Table(case, "switch"), find))

    def branch_line(k: int) -> int | None:
        rows = len(branch)
        return case.line_of("branch", k) if k < rows else case.line_of("switch", k - rows)

    grid = validate_grid(grid, case.source, lambda k: case.line_of("bus", k), branch_line)
    if unread := [name for name in case.other_tables if not _NO_EQUIPMENT.fullmatch(name)]:
        warn(
            f"{case.source}: these tables are not modelled, and were left out: {name_some(unread)}"
        )
    return grid


def _check_fields(case: CaseTables) -> None:
    if unbalanced := [name for name in case.other_tables if name in _THREE_PHASE]:
        problem = f"three-phase tables are not modelled: {name_some(unbalanced)}"
        raise file_error(case.source, None, problem, "Use a balanced model of the grid")
    for field in ("bus", "baseMVA", "gen", "branch"):
        if field not in case.fields or (field == "bus" and not case.fields[field].size):
            remedy = "Check that this is a MATPOWER case, and that it is not cut off"
            problem = f"the case has no `{field}` data"
            raise file_error(case.source, case.line_of(field, None), problem, remedy)
    if case.fields["baseMVA"].size != 1:
        line = case.line_of("baseMVA", None)
        raise file_error(case.source, line, "baseMVA is not one number", "Correct it")


def _buses(case: CaseTables, bus: _Table, find: _BusFinder, base_mva: float) -> Buses:
    load, generation = bus.pair("PD", "QD"), np.zeros(len(bus), complex)
    passive = load == 0

    def inject(table: _Table, at: str, status: str, power: Complexes) -> Ints:
        on = table[status] > 0
        positions = find(table, at)[on]
        np.add.at(generation, positions, power[on])
        passive[positions] = False
        return positions

    gen, dc, storage = (_Table(case, name) for name in ("gen", "dcline", "storage"))
    generating = inject(gen, "GEN_BUS", "GEN_STATUS", gen.pair("PG", "QG"))
    inject(dc, "F_BUS", "BR_STATUS", -dc["PF"] + 1j * dc["QF"])
    inject(dc, "T_BUS", "BR_STATUS", dc.pair("PT", "QT"))
    inject(storage, "BUS", "STATUS", -storage.pair("PS", "QS"))

    kind = bus.whole("BUS_TYPE")
    remedy = "Use 1 for load, 2 for generator, 3 for reference or 4 for isolated"
    bus.refuse((kind < 0) | (kind > BUS_TYPES["NONE"]), "BUS_TYPE", "is unknown", remedy)
    set_point = np.zeros(len(bus))
    set_point[generating] = gen["VG"][gen["GEN_STATUS"] > 0]
    regulated = np.isin(kind, (BUS_TYPES["PV"], BUS_TYPES["REF"])) & (set_point > 0)
    magnitude = np.where(bus["VM"] > 0, bus["VM"], 1)
    if (magnitude == magnitude[0]).all():  # never solved, so only the set-points mean anything
        magnitude[regulated] = set_point[regulated]

    return Buses.build(
        bus.whole("BUS_I"),
        base_kv=np.where(bus["BASE_KV"] == 0, np.nan, bus["BASE_KV"]),
        shunt=bus.pair("GS", "BS") / base_mva,
        load=load / base_mva,
        generation=generation / base_mva,
        passive=passive,
        regulated=regulated,
        reference=kind == BUS_TYPES["REF"],
        stored_voltage=magnitude * np.exp(1j * np.radians(bus["VA"])),
        in_service=kind != BUS_TYPES["NONE"],
        area=_labels(bus["BUS_AREA"]),
        zone=_labels(bus["ZONE"]),
    )


def _labels(numbers: Floats) -> Texts:
    distinct, which = np.unique(numbers, return_inverse=True)
    return texts(f"{number:.15g}" for number in distinct)[which]


def _branches(branch: _Table, switch: _Table, find: _BusFinder) -> Branches:
    def then_switches(values: np.ndarray, of_a_switch: float) -> np.ndarray:
        return np.concatenate([values, np.full(len(switch), of_a_switch)])

    branch.refuse(branch["TAP"] < 0, "TAP", "is negative", "Give a positive ratio, or 0 for a line")
    ratio = np.where(branch["TAP"] == 0, 1, branch["TAP"])
    charging = then_switches(0.5j * branch["BR_B"], 0)
    closed = np.concatenate(
        [branch["BR_STATUS"] > 0, (switch["STATE"] > 0) & (switch["STATUS"] > 0)]
    )
    switch_ids = texts(f"switch{row + 1}" for row in range(len(switch)))
    return Branches.build(
        np.concatenate([np.arange(1, len(branch) + 1), switch_ids], dtype=object),
        np.concatenate([find(branch, "F_BUS"), find(switch, "F_BUS")]),
        np.concatenate([find(branch, "T_BUS"), find(switch, "T_BUS")]),
        then_switches(branch.pair("BR_R", "BR_X"), 0),
        shunt_from=charging,
        shunt_to=charging,
        tap=then_switches(ratio * np.exp(1j * np.radians(branch["SHIFT"])), 1),
        closed_from=closed,
        closed_to=closed,
    )
