"""A pandapower net as a grid: its element models, with its switches and states of service."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask, texts
from distlav.core.errors import DistlavError, file_error, name_some, warn
from distlav.grid.columns import stack
from distlav.grid.model import Branches, Buses, Grid
from distlav.grid.taps import TapSteps
from distlav.io.assembly import (
    BASE_MVA,
    as_limit,
    check_numbers,
    steps_of,
    switch_off_dead_islands,
    tap_positions,
)
from distlav.io.pandapower.buses import from_tables, read_buses
from distlav.io.pandapower.injectors import CONTROLLED, CONVERTERS, read_generators, read_loads
from distlav.io.pandapower.models import (
    Models,
    PiSections,
    bus_positions,
    element_models,
    in_service,
    models_at_taps,
    numbers,
)

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# The names of each branch table's ends, in the order of its entries in the grid.
SIDES = {
    "line": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "impedance": ("from", "to"),
}
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}  # by `switch.et`


def build_grid(net: pandapowerNet, name: str, source: str) -> Grid:
    """Branches are named `line 3`, `trafo 0` and so on; buses keep their index."""
    try:
        _check_tables(net, source)
        with np.errstate(all="ignore"):
            models = element_models(net, source)
            loads, generators = read_loads(net, source), read_generators(net, source)
            buses = read_buses(net, models, loads, generators, source)
            parts = [_branches(net, table, models, buses, source) for table in models.branches]
            branches = stack([*parts, _bus_switches(net, source)])
            steps = stack([_tap_steps(net, table) for table in ("trafo", "trafo3w")])
            injectors = loads.on_base(BASE_MVA), generators.on_base(BASE_MVA)
            grid = Grid(name, BASE_MVA, buses, branches, *injectors, steps)
    except DistlavError:
        raise
    except Exception as error:  # pandapower has no error class for inconsistent tables
        problem = f"pandapower cannot model it ({type(error).__name__}: {error!s:.200})"
        raise file_error(source, None, problem, "Run pandapower.diagnostic on the net") from error
    check_numbers(grid, source)
    converters = generators.bus[generators.in_service & from_tables(generators, *CONVERTERS)]
    fed = buses.reference | np.isin(np.arange(len(buses)), converters)
    return switch_off_dead_islands(grid, fed)


def entries(net: pandapowerNet, table: str) -> Ints:
    """A table's positions among the branches: one row, or for `trafo3w` one for each winding."""
    counts = {name: len(net[name]) for name in SIDES}
    counts["trafo3w"] *= 3
    counts["switch"] = int((net.switch.et == "b").sum())
    start = sum(list(counts.values())[: list(counts).index(table)])
    positions = start + np.arange(counts[table])
    return positions.reshape(-1, 3).T if table == "trafo3w" else positions[None]


def _check_tables(net: pandapowerNet, source: str) -> None:
    if not len(net.bus):
        raise file_error(source, None, "it has no buses", "Check that it is the right net")
    for table in ("bus", "switch", *SIDES):
        if not (index := net[table].index).is_unique:
            problem = f"net.{table} repeats the index {name_some(index[index.duplicated()])}"
            raise file_error(source, None, problem, "Give each row its own")
    if (unrated := ~(net.bus.vn_kv > 0)).any():
        problem = f"vn_kv of bus {name_some(net.bus.index[unrated])} is not above zero"
        raise file_error(source, None, problem, "Give its rated voltage")
    if (unknown := ~net.switch.et.isin(["b", *SWITCHED_TABLES])).any():
        problem = f"`et` of switch {name_some(net.switch.index[unknown])} is unknown"
        raise file_error(source, None, problem, "Use b, l, t or t3")
    for table in ("tcsc", *CONTROLLED):
        if table in net and (live := in_service(net, table)).any():
            named = f"{table} {name_some(net[table].index[live])}"
            if table == "tcsc":
                remedy = "Replace it by an impedance with its present reactance"
                raise file_error(source, None, f"{named} is not modelled", remedy)
            warn(f"{source}: {named} is not modelled; its power counts in its bus's injection.")


def _branches(
    net: pandapowerNet, table: str, models: Models, buses: Buses, source: str
) -> Branches:
    sections, each = models.branches[table], 3 if table == "trafo3w" else 1
    closed = _closed_sides(net, table, source)
    if table == "trafo3w":
        sections = _toward_star(sections)
        closed = np.array([closed.T.ravel(), np.ones(closed.size, bool)])
    live = in_service(net, table).repeat(each)
    if table != "line":  # pandapower keeps only a line energised up to a bus out of service
        ends = np.array([sections.from_bus, sections.to_bus])
        live = live & ~(closed & ~buses.in_service[ends]).any(axis=0)
    # An element out of service may lack data.
    fields = {
        name: np.where(live, column, np.nan_to_num(column, nan=1))
        for name, column in vars(sections).items()
    }
    ids = texts(f"{table} {k}" for k in net[table].index).repeat(each)
    fields["rating_from"], fields["rating_to"] = _ratings(net, table, sections, buses)
    return Branches.build(
        ids,
        **fields,
        closed_from=live & closed[0],
        closed_to=live & closed[1],
        transformer=table.startswith("trafo"),
        rated_by_current=True,
    )


def _ratings(net: pandapowerNet, table: str, sections: PiSections, buses: Buses) -> Floats:
    """The rated current at both ends, which is what pandapower's power flow loads by."""
    rows, kv = net[table], buses.base_kv[[sections.from_bus, sections.to_bus]]

    def by_side(pattern: str) -> Floats:
        return np.array([numbers(rows, pattern.format(side)) for side in SIDES[table]])

    derated = numbers(rows, "df") * numbers(rows, "parallel")
    if table == "trafo3w":
        windings = (by_side("sn_{}_mva") / by_side("vn_{}_kv")).T.ravel()
        mva = np.array([windings * kv[0], np.full(len(windings), np.nan)])
    elif table == "trafo":
        mva = numbers(rows, "sn_mva") * derated / by_side("vn_{}_kv") * kv
    else:
        mva = np.sqrt(3) * numbers(rows, "max_i_ka") * derated * kv
    return as_limit(mva) / BASE_MVA


def _tap_steps(net: pandapowerNet, table: str) -> TapSteps:
    rows = net[table]
    moves = rows.tap_side.isin(SIDES[table]).to_numpy() & np.isfinite(numbers(rows, "tap_pos"))
    if "tap_changer_type" in rows:
        moves &= rows.tap_changer_type.notna().to_numpy() & (rows.tap_changer_type != "").to_numpy()
    highest = np.where(moves, numbers(rows, "tap_max"), np.nan)
    row, position = tap_positions(numbers(rows, "tap_min"), highest)
    if not len(row):
        return TapSteps.build()
    sections, legs = models_at_taps(net, table, row, position), 3 if table == "trafo3w" else 1
    if table == "trafo3w":
        sections = _toward_star(sections)
    circuits = Branches.build(row.repeat(legs), **vars(sections))
    return steps_of(circuits, row, position, entries(net, table)[0, 0], legs)


def switch_sides(net: pandapowerNet, code: str, source: str) -> tuple[Mask, Ints, Ints]:
    """The switches with this `et`, and for each its element's position and its side."""
    table, chosen = SWITCHED_TABLES[code], (net.switch.et == code).to_numpy()
    switches = net.switch[chosen]
    element = net[table].index.get_indexer(switches.element)
    ends = net[table][[f"{side}_bus" for side in SIDES[table]]].reindex(switches.element)
    matches = ends.to_numpy(float) == switches.bus.to_numpy(float)[:, None]
    if (astray := ~matches.any(axis=1)).any():
        problem = f"switch {name_some(switches.index[astray])} is not at an end of its {table}"
        raise file_error(source, None, problem, "Correct its `bus` or `element`")
    return chosen, element, matches.argmax(axis=1)


def _closed_sides(net: pandapowerNet, table: str, source: str) -> Mask:
    """A row for each side of the table's elements: false where a switch is open."""
    closed = np.ones((3 if table == "trafo3w" else 2, len(net[table])), bool)
    for code in (code for code, name in SWITCHED_TABLES.items() if name == table):
        chosen, element, side = switch_sides(net, code, source)
        is_open = ~net.switch.closed.to_numpy(bool)[chosen]
        closed[side[is_open], element[is_open]] = False
    return closed


def _toward_star(windings: PiSections) -> PiSections:
    """Turn the mv and lv windings to end at the star, and list each transformer's together."""
    squared: Floats = abs(windings.tap) ** 2  # moving the tap to the other end rescales the rest
    turned = PiSections(
        from_bus=windings.to_bus,
        to_bus=windings.from_bus,
        impedance=windings.reverse_impedance * squared,
        reverse_impedance=windings.impedance * squared,
        shunt_from=windings.shunt_to / squared,
        shunt_to=windings.shunt_from / squared,
        tap=1 / windings.tap,
    )
    count = len(squared) // 3
    fields = {
        name: np.r_[column[:count], getattr(turned, name)[count:]].reshape(3, -1).T.ravel()
        for name, column in vars(windings).items()
    }
    return dataclasses.replace(windings, **fields)


def _bus_switches(net: pandapowerNet, source: str) -> Branches:
    switches = net.switch[net.switch.et == "b"]
    f, t = (bus_positions(net, "switch", end, source, switches) for end in ("bus", "element"))
    # pandapower splits z_ohm by a ratio of resistance to reactance, 2 unless the user sets it.
    direction = net.user_pf_options.get("switch_rx_ratio", 2) + 1j
    ohms = np.fmax(switches.z_ohm.to_numpy(float), 0) * direction / abs(direction)
    kv = net.bus.vn_kv.to_numpy(float)[f]
    closed, ids = switches.closed.to_numpy(bool), texts(f"switch {k}" for k in switches.index)
    rating = as_limit(np.sqrt(3) * numbers(switches, "in_ka") * kv / BASE_MVA)
    return Branches.build(
        ids,
        f,
        t,
        ohms * BASE_MVA / kv**2,
        closed_from=closed,
        closed_to=closed,
        rating_from=rating,
        rated_by_current=True,
    )
