"""From meters on a grid to sites on nodes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.core.verdicts import Unused
from distlav.grid.admittance import closed_switches, two_ports_of
from distlav.grid.columns import take
from distlav.grid.flows import switches_in_loops
from distlav.grid.model import Grid
from distlav.grid.subgrid import cut_out
from distlav.grid.topology import NO_NODE
from distlav.meters.catalogue import Catalogue, at_from_end, catalogue_row
from distlav.meters.combined import Places, Recipes, assumptions_in_use
from distlav.meters.readings import AT_BUS, Kind, Measurements
from distlav.meters.sites import CURRENT, MAGNITUDE, POWER, VOLTAGE, Role, Sites
from distlav.meters.switches import switches_with_unknowns

# In `Wiring.meter`, for a slot that holds no meter of the user's:
EMPTY = -1
ZERO_INJECTION = -2

_FORM_OF_KIND = np.array([VOLTAGE, VOLTAGE, POWER, POWER, CURRENT, CURRENT], np.int8)


@dataclass(frozen=True, eq=False)
class RowPlan:
    """Which row each site has. It fixes their pattern, zeros kept, and leaves the numbers open."""

    form: Ints  # of each site
    row: Ints  # of each site, in the catalogue
    bus: Ints  # of each site
    node: Ints  # of each bus
    switch: Ints  # the closed switches whose currents are unknowns
    switch_node: Ints  # of each of those
    places: Places | None = None  # with phases, of the meters' sites. The assumptions' follow
    assumed: Ints = field(
        default_factory=lambda: np.zeros(0, int)
    )  # the terms of the grid's assumptions that are in use

    def refill(self, grid: Grid, buses: Mask) -> tuple[Ints, Complexes]:
        """The sites at some buses, or more, and the coefficients that the grid now gives them."""
        if self.places is not None:
            catalogue = Catalogue(grid, self.node, self.switch, self.switch_node)
            return np.arange(len(self.form)), _sites(grid, self, catalogue).coefficient
        part, sites = cut_out(grid, buses), np.flatnonzero(buses[self.bus])
        # The part's catalogue has the rows of its buses and branches in the same order.
        first_end = 2 * len(grid.buses) + part.branches
        rows = part.buses, len(grid.buses) + part.buses, first_end, first_end + len(grid.branches)
        kept = np.isin(self.switch, part.branches)
        plan = RowPlan(
            self.form[sites],
            np.searchsorted(np.concatenate(rows), self.row[sites]),
            np.searchsorted(part.buses, self.bus[sites]),
            self.node[part.buses],
            np.searchsorted(part.branches, self.switch[kept]),
            self.switch_node[kept],
        )
        catalogue = Catalogue(part.grid, plan.node, plan.switch, plan.switch_node)
        return sites, _sites(part.grid, plan, catalogue).coefficient

    def branch_ends(self, grid: Grid) -> tuple[Ints, Ints, Mask]:
        """For each branch end whose admittances a site holds: the site, the branch, and `at_to`."""
        buses, ends = len(grid.buses), np.arange(2 * len(grid.branches), dtype=np.int32)
        bus = np.r_[grid.branches.from_bus, grid.branches.to_bus]
        places = np.r_[buses + bus, 2 * buses + ends], np.r_[ends, ends]
        shape = 2 * buses + len(ends), len(ends)
        held = sp.csr_array((np.ones(2 * len(ends), bool), places), shape=shape)[self.row]
        at_to, branch = np.divmod(held.indices, max(len(grid.branches), 1))
        return np.repeat(np.arange(len(self.row)), np.diff(held.indptr)), branch, at_to > 0


@dataclass(frozen=True, eq=False)
class Wiring:
    """A grid's sites, and which meter each slot holds."""

    plan: RowPlan
    sites: Sites
    meter: Ints  # (sites, 2): position in the readings, EMPTY or ZERO_INJECTION
    unused: Ints  # of each meter: why it takes no part, whatever it reads
    wired: Mask  # of each meter: it has a site
    assumed_sigma: Floats  # of the last sites, which hold the grid's assumptions


def wire(
    grid: Grid, readings: Measurements, node: Ints, spare_node: Ints, zero_injections: bool
) -> Wiring:
    """Build a row for every meter that can be used, and for every injection known to be zero.

    `node` numbers each bus's node, and `spare_node` the one that a branch gets if it needs one.
    """
    unused, wired = meters_to_wire(grid, readings, node)
    meter = np.arange(len(wired), dtype=np.int32)[wired]
    kind, bus, branch = readings.kind[wired], readings.bus[wired], readings.branch[wired]
    across = readings.second_phases()[meter] if grid.multiphase else None

    injection = (branch == AT_BUS) & (kind >= Kind.P)
    on_switch = np.append(closed_switches(grid), False)[branch]
    idle = grid.buses.passive & (node != NO_NODE)
    chosen = idle & (grid.buses.internal | zero_injections)
    depends_on_switches = np.r_[bus[injection | on_switch], np.flatnonzero(chosen)]
    if grid.multiphase:  # a site may combine any of its bus's conductors
        first = grid.buses.first_conductor
        depends_on_switches = np.r_[depends_on_switches, grid.assumptions.bus]
        depends_on_switches = np.flatnonzero(np.isin(first, first[depends_on_switches]))
    switches = switches_with_unknowns(grid, node, node[depends_on_switches])
    switches = switches[np.argsort(spare_node[switches])]

    # An unmetered bus with nothing connected passes a switch's current on unchanged.
    passing = np.zeros(len(grid.buses), bool)
    passing[grid.branches.from_bus[switches]] = passing[grid.branches.to_bus[switches]] = True
    passing[bus[injection]] = False
    held = np.flatnonzero(chosen | (passing & idle)).astype(np.int32)
    meter = np.r_[meter, np.full(2 * len(held), ZERO_INJECTION, np.int32)]
    kind = np.r_[kind, np.repeat(np.array([Kind.P, Kind.Q], np.int8), len(held))]
    bus, branch = np.r_[bus, held, held], np.r_[branch, np.full(2 * len(held), AT_BUS, np.int32)]

    if across is not None:
        across = np.r_[across, np.zeros(2 * len(held), np.int32)]

    slots, form, row, example = _share_sites(grid, meter, kind, bus, branch, across)
    catalogue = Catalogue(grid, node, switches, spare_node[switches])
    order = site_order(form, np.diff(catalogue.rows.indptr)[row], node[bus[example]])
    slots, row, example = slots[order], row[order].astype(np.int32), example[order]
    plan = RowPlan(
        form[order], row, bus[example].astype(np.int32), node, switches, spare_node[switches]
    )
    sigma: Floats = np.zeros(0)
    if across is not None:
        plan, sigma = _with_phases(grid, plan, branch[example], across[example])
        slots = np.r_[slots, np.full((len(sigma), 2), ZERO_INJECTION, np.int32)]
    del meter, kind, bus, branch, example  # large, at a million buses
    return Wiring(plan, _sites(grid, plan, catalogue), slots, unused, wired, sigma)


def _with_phases(grid: Grid, plan: RowPlan, branch: Ints, across: Ints) -> tuple[RowPlan, Floats]:
    """Add a site for each of the grid's assumptions, and return also their sigmas."""
    places, terms = Places(plan.form, plan.bus, branch, across), grid.assumptions
    assumed = assumptions_in_use(grid, places, plan.node)
    leading = assumed[terms.leads[assumed]]
    form, bus = np.r_[plan.form, np.full(len(leading), POWER)], terms.bus[leading]
    columns = form, np.r_[plan.row, bus], np.r_[plan.bus, bus]
    plan = RowPlan(*columns, plan.node, plan.switch, plan.switch_node, places, assumed)
    return plan, terms.sigma[leading]


def meters_to_wire(grid: Grid, readings: Measurements, node: Ints) -> tuple[Ints, Mask]:
    """Why each meter takes no part, whatever it reads; and which ones get a site.

    A meter on an open branch keeps its site, so that closing it changes only coefficients.
    """
    unused = _unusable(grid, node, readings)
    wired, idle = unused == Unused.USED, np.flatnonzero(unused == Unused.BRANCH_IS_OPEN)
    f, t = (
        node[end[readings.branch[idle]]] for end in (grid.branches.from_bus, grid.branches.to_bus)
    )
    wired[idle] = (f != t) & (np.minimum(f, t) != NO_NODE)
    return unused, wired


def site_order(form: Ints, length: Ints, anchor: Ints) -> Ints:
    """Like rows together keep the kernels' branches predictable; near ones keep the cache warm."""
    block, place = np.divmod(anchor.astype(np.int64), 4096)
    return np.argsort(((block * 4 + form) * 16 + np.minimum(length, 8)) * 4096 + place, stable=True)


def _share_sites(
    grid: Grid, meter: Ints, kind: Ints, bus: Ints, branch: Ints, across: Ints | None
) -> tuple[Ints, Ints, Ints, Ints]:
    """For each site: its meters, its form, its row in the catalogue and one of its meters."""
    form, slot = _FORM_OF_KIND[kind], (kind % 2).astype(np.int8)
    row = catalogue_row(grid, form == VOLTAGE, bus, branch)
    quantity = row * 4 + form
    if across is not None:
        quantity = quantity.astype(np.int64) * 2**16 + across
    site, example = _pair_up(quantity, slot, np.argsort(quantity, stable=True))
    slots = np.full((len(example), 2), EMPTY, np.int32)
    slots[site, slot] = meter
    form = form[example]
    form[(form == VOLTAGE) & (slots[:, 1] == EMPTY)] = MAGNITUDE
    return slots, form, row[example], example


def _unusable(grid: Grid, node: Ints, readings: Measurements) -> Ints:
    unused = np.full(len(readings), Unused.USED, np.uint8)
    bus, branch = readings.bus, readings.branch
    on_branch = (branch != AT_BUS) & (readings.kind >= Kind.P)
    merged = closed_switches(grid)
    if merged.any() and merged[branch[on_branch]].any():
        unused[on_branch & switches_in_loops(grid)[branch]] = Unused.SWITCH_IS_IN_A_LOOP
    if not (closed := grid.conducting).all():
        # A branch open at its far end still draws its charging current, if it has any.
        rows, place = np.flatnonzero(~closed), np.cumsum(~closed) - 1
        meters = np.flatnonzero(on_branch & np.append(~closed, False)[branch])
        ports, k = two_ports_of(grid, rows), place[branch[meters]]
        own = np.where(at_from_end(grid, bus[meters], branch[meters]), ports.ff[k], ports.tt[k])
        unused[meters[own == 0]] = Unused.BRANCH_IS_OPEN
    if (isolated := node == NO_NODE).any():
        unused[isolated[bus]] = Unused.BUS_IS_ISOLATED
    return unused


@kernel
def _pair_up(quantity: Ints, slot: Ints, order: Ints) -> tuple[Ints, Ints]:
    """Give the n-th meters of a quantity's two slots one site. Return also a meter of each site."""
    site, example = np.empty(len(order), np.int32), np.empty(len(order), np.int32)
    sites, last, next_free = 0, -2, np.zeros(2, np.int64)
    for m in order:
        if quantity[m] != last:
            last, next_free[0], next_free[1] = quantity[m], sites, sites
        site[m] = next_free[slot[m]]
        example[site[m]], next_free[slot[m]], sites = m, site[m] + 1, max(sites, site[m] + 1)
    return site, example[:sites]


def _sites(grid: Grid, plan: RowPlan, catalogue: Catalogue) -> Sites:
    """The plan's rows, each with the entry at its own bus first."""
    if plan.places is not None:
        recipes = Recipes(grid, catalogue, plan.node)
        recipes.add_meters(plan.places)
        recipes.add_assumptions(take(grid.assumptions, plan.assumed))
        return recipes.sites()
    rows = catalogue.rows[plan.row]
    lengths, first = np.diff(rows.indptr), rows.indptr[:-1]
    own = np.flatnonzero(rows.indices == np.repeat(plan.node[plan.bus], lengths))
    for entries in (rows.indices, rows.data):
        entries[first], entries[own] = entries[own], entries[first]
    role = np.minimum(plan.row // max(len(grid.buses), 1), Role.FLOW)  # the catalogue's parts
    return Sites.build(plan.form, role, lengths, rows.indices, rows.data)
