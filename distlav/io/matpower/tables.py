"""From MATPOWER's tables to a grid, wherever the tables came from."""

from __future__ import annotations

import re

import numpy as np

from distlav.core.arrays import Floats, Texts, texts
from distlav.core.errors import file_error, name_some, warn
from distlav.grid.columns import stack, take
from distlav.grid.injectors import Injectors
from distlav.grid.model import Branches, Buses, Grid
from distlav.io.assembly import as_limit
from distlav.io.matpower.cells import BusFinder, CaseTables, Matrix
from distlav.io.matpower.columns import BUS_TYPES
from distlav.io.matpower.injectors import read_generators
from distlav.io.validation import check_base, validate_grid, without_branches_to_isolated_buses

_THREE_PHASE = ("bus3p", "line3p", "xfmr3p", "gen3p", "load3p", "shunt3p", "buslink")
# Tables of labels, costs and optimisation data, which hold no equipment.
_NO_EQUIPMENT = re.compile(r".*(cost|names?)|areas?|gentype|genfuel|[AlunNH]|Cw|fparm|z[0lu]")


def grid_from_case(case: CaseTables) -> Grid:
    """Build and validate the grid. Branches go by their row, from 1, and switches by `switch1`…"""
    _check_fields(case)
    base_mva = case.fields["baseMVA"].item()
    if not 0 < base_mva < np.inf:
        check_base(base_mva, case.source, case.line_of("baseMVA", None))
    bus, branch, switch = (Matrix(case, name) for name in ("bus", "branch", "switch"))
    numbers, kind = bus.whole("BUS_I"), bus.whole("BUS_TYPE")
    repeated = np.ones(len(bus), bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    bus.refuse(repeated, "BUS_I", "is listed twice", "Give each bus its own number")
    remedy = "Use 1 for load, 2 for generator, 3 for reference or 4 for isolated"
    bus.refuse((kind < 0) | (kind > BUS_TYPES["NONE"]), "BUS_TYPE", "is unknown", remedy)
    find = BusFinder(numbers)
    generators = read_generators(case, find, np.isin(kind, (BUS_TYPES["PV"], BUS_TYPES["REF"])))
    buses = _buses(bus, generators, base_mva)
    branches = stack([_branches(branch, find, buses, base_mva), _switches(switch, find, base_mva)])
    rows = np.flatnonzero((branches.from_bus >= 0) & (branches.to_bus >= 0))
    injectors = buses.lumped_loads(), generators.on_base(base_mva)
    grid = Grid(case.name, base_mva, buses, take(branches, rows), *injectors)

    def branch_line(k: int) -> int | None:
        row = int(rows[k])
        if row < len(branch):
            return case.line_of("branch", row)
        return case.line_of("switch", row - len(branch))

    grid = without_branches_to_isolated_buses(grid)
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


def _buses(bus: Matrix, generators: Injectors, base_mva: float) -> Buses:
    load, kind, on = bus.pair("PD", "QD"), bus.whole("BUS_TYPE"), generators.in_service
    passive = load == 0
    passive[generators.bus[on]] = False
    holding, set_point = on & (generators.set_point > 0), np.zeros(len(bus))
    set_point[generators.bus[holding]] = generators.set_point[holding]
    regulated = set_point > 0
    magnitude = np.where(bus["VM"] > 0, bus["VM"], 1)
    if (magnitude == magnitude[0]).all():  # never solved, so only the set-points mean anything
        magnitude[regulated] = set_point[regulated]

    return Buses.build(
        bus.whole("BUS_I"),
        base_kv=np.where(bus["BASE_KV"] == 0, np.nan, bus["BASE_KV"]),
        shunt=bus.pair("GS", "BS") / base_mva,
        load=load / base_mva,
        generation=generators.total(len(bus)) / base_mva,
        passive=passive,
        regulated=regulated,
        reference=kind == BUS_TYPES["REF"],
        stored_voltage=magnitude * np.exp(1j * np.radians(bus["VA"])),
        in_service=kind != BUS_TYPES["NONE"],
        area=_labels(bus["BUS_AREA"]),
        zone=_labels(bus["ZONE"]),
        vm_min=as_limit(bus.optional("VMIN")),
        vm_max=as_limit(bus.optional("VMAX")),
    )


def _labels(numbers: Floats) -> Texts:
    distinct, which = np.unique(numbers, return_inverse=True)
    return texts(f"{number:.15g}" for number in distinct)[which]


def _branches(branch: Matrix, find: BusFinder, buses: Buses, base_mva: float) -> Branches:
    branch.refuse(branch["TAP"] < 0, "TAP", "is negative", "Give a positive ratio, or 0 for a line")
    ratio, closed = np.where(branch["TAP"] == 0, 1, branch["TAP"]), branch["BR_STATUS"] > 0
    f, t = find(branch, "F_BUS", closed), find(branch, "T_BUS", closed)
    # Some cases give no ratio to a transformer at its nominal one.
    between_levels = abs(buses.base_kv[f] - buses.base_kv[t]) > 0
    return Branches.build(
        np.arange(len(branch)) + 1,
        f,
        t,
        branch.pair("BR_R", "BR_X"),
        shunt_from=0.5j * branch["BR_B"],
        shunt_to=0.5j * branch["BR_B"],
        tap=ratio * np.exp(1j * np.radians(branch["SHIFT"])),
        closed_from=closed,
        closed_to=closed,
        transformer=(branch["TAP"] != 0) | (branch["SHIFT"] != 0) | between_levels,
        rating_from=as_limit(branch.optional("RATE_A")) / base_mva,
        short_term_rating=as_limit(branch.optional("RATE_B")) / base_mva,
        emergency_rating=as_limit(branch.optional("RATE_C")) / base_mva,
    )


def _switches(switch: Matrix, find: BusFinder, base_mva: float) -> Branches:
    closed = (switch["STATE"] > 0) & (switch["STATUS"] > 0)
    return Branches.build(
        [f"switch{row + 1}" for row in range(len(switch))],
        find(switch, "F_BUS", closed),
        find(switch, "T_BUS", closed),
        0,
        closed_from=closed,
        closed_to=closed,
        rating_from=as_limit(switch.optional("RATING")) / base_mva,
    )
