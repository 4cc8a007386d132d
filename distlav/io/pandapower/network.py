"""A pandapower net as a grid: its element models, with its switches and states of service."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask, texts
from distlav.core.errors import DistlavError, file_error, name_some, warn
from distlav.grid.columns import stack
from distlav.grid.model import Branches, Buses, Grid
from distlav.io.assembly import BASE_MVA, check_numbers, sum_at, switch_off_dead_islands
from distlav.io.pandapower.models import Models, PiSections, bus_positions, element_models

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
_CONVERTERS = "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"
_CONTROLLED = "svc", "ssc", *_CONVERTERS
_INJECTORS = (
    *("ext_grid", "gen", "sgen", "load", "motor", "storage", "ward", "xward"),
    *("asymmetric_load", "asymmetric_sgen", "dcline", *_CONTROLLED),
)


def build_grid(net: pandapowerNet, name: str, source: str) -> Grid:
    """Branches are named `line 3`, `trafo 0` and so on; buses keep their index."""
    try:
        _check_tables(net, source)
        with np.errstate(all="ignore"):
            models = element_models(net, source)
            buses = _buses(net, models, source)
            parts = [_branches(net, table, models, buses, source) for table in models.branches]
            grid = Grid(name, BASE_MVA, buses, stack([*parts, _bus_switches(net, source)]))
    except DistlavError:
        raise
    except Exception as error:  # pandapower has no error class for inconsistent tables
        problem = f"pandapower cannot model it ({type(error).__name__}: {error!s:.200})"
        raise file_error(source, None, problem, "Run pandapower.diagnostic on the net") from error
    check_numbers(grid, source)
    converters = _connected_at(net, _CONVERTERS, len(buses), source)
    return switch_off_dead_islands(grid, buses.reference | converters)


def entries(net: pandapowerNet, table: str) -> Ints:
    """A table's positions among the branches: one row, or for `trafo3w` one for each winding."""
    counts = {name: len(net[name]) for name in SIDES}
    counts["trafo3w"] *= 3
    counts["switch"] = int((net.switch.et == "b").sum())
    start = sum(list(counts.values())[: list(counts).index(table)])
    positions = start + np.arange(counts[table])
    return positions.reshape(-1, 3).T if table == "trafo3w" else positions[None]


def _in_service(net: pandapowerNet, table: str) -> Mask:
    return net[table].in_service.to_numpy(bool)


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
    for table in ("tcsc", *_CONTROLLED):
        if table in net and (live := _in_service(net, table)).any():
            named = f"{table} {name_some(net[table].index[live])}"
            if table == "tcsc":
                remedy = "Replace it by an impedance with its present reactance"
                raise file_error(source, None, f"{named} is not modelled", remedy)
            warn(f"{source}: {named} is not modelled; its power counts in its bus's injection.")


def _connected_at(net: pandapowerNet, tables: tuple[str, ...], size: int, source: str) -> Mask:
    """The buses at which an element of these tables is in service."""
    connected = np.zeros(size, bool)
    for table in filter(net.__contains__, tables):
        for column in ("from_bus", "to_bus") if table == "dcline" else ("bus",):
            connected[bus_positions(net, table, column, source)[_in_service(net, table)]] = True
    return connected


def _buses(net: pandapowerNet, models: Models, source: str) -> Buses:
    own, size = len(net.bus), len(models.base_kv)
    inner = [f"trafo3w {k} star" for k in net.trafo3w.index]
    gens, grids = net.gen[_in_service(net, "gen")], net.ext_grid[_in_service(net, "ext_grid")]
    links = net.dcline[_in_service(net, "dcline")]
    at_gen = bus_positions(net, "gen", "bus", source, gens)
    at_grid = bus_positions(net, "ext_grid", "bus", source, grids)
    sending, receiving = (
        bus_positions(net, "dcline", end, source, links) for end in ("from_bus", "to_bus")
    )

    stored, regulated = np.ones(size, complex), np.zeros(size, bool)
    held = grids.vm_pu * np.exp(1j * np.radians(grids.va_degree.astype(float)))
    for at, voltage in (
        (sending, links.vm_from_pu),
        (receiving, links.vm_to_pu),
        (at_gen, gens.vm_pu),
        (at_grid, held),
    ):
        stored[at], regulated[at] = np.nan_to_num(voltage.to_numpy(complex), nan=1), True
    delivered = links.p_mw * (1 - links.loss_percent / 100) - links.loss_mw
    generation = sum_at(
        np.r_[at_gen, sending, receiving],
        np.r_[gens.p_mw * gens.scaling, -links.p_mw, delivered].astype(complex),
        size,
    )
    zones = net.bus.zone.astype(object).where(net.bus.zone.notna(), "")
    return Buses.build(
        texts([*net.bus.index, *inner]),
        base_kv=models.base_kv,
        shunt=models.shunt,
        load=np.nan_to_num(models.demand),
        generation=np.nan_to_num(generation) / BASE_MVA,
        passive=~_connected_at(net, _INJECTORS, size, source),
        regulated=regulated,
        reference=np.isin(np.arange(size), np.r_[at_grid, at_gen[gens.slack.to_numpy(bool)]]),
        stored_voltage=stored,
        in_service=np.r_[_in_service(net, "bus"), _in_service(net, "trafo3w")],
        internal=np.arange(size) >= own,
        zone=texts([*(str(zone).removesuffix(".0") for zone in zones), *[""] * len(inner)]),
    )


def _branches(
    net: pandapowerNet, table: str, models: Models, buses: Buses, source: str
) -> Branches:
    sections, each = models.branches[table], 3 if table == "trafo3w" else 1
    closed = _closed_sides(net, table, source)
    if table == "trafo3w":
        sections = _toward_star(sections)
        closed = np.array([closed.T.ravel(), np.ones(closed.size, bool)])
    live = _in_service(net, table).repeat(each)
    if table != "line":  # pandapower keeps only a line energised up to a bus out of service
        ends = np.array([sections.from_bus, sections.to_bus])
        live = live & ~(closed & ~buses.in_service[ends]).any(axis=0)
    # An element out of service may lack data.
    fields = {
        name: np.where(live, column, np.nan_to_num(column, nan=1))
        for name, column in vars(sections).items()
    }
    ids = texts(f"{table} {k}" for k in net[table].index).repeat(each)
    return Branches.build(ids, **fields, closed_from=live & closed[0], closed_to=live & closed[1])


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
    impedance = ohms * BASE_MVA / net.bus.vn_kv.to_numpy(float)[f] ** 2
    closed, ids = switches.closed.to_numpy(bool), texts(f"switch {k}" for k in switches.index)
    return Branches.build(ids, f, t, impedance, closed_from=closed, closed_to=closed)
