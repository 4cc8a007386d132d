"""Sites that combine several conductors: pairs of phases, totals, and a grid's assumptions.

Each is written as a *recipe*: which rows of the catalogue go into its d and c, with what factors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Ints, Mask
from distlav.core.errors import DistlavError
from distlav.grid.columns import stack
from distlav.grid.couplings import port_buses
from distlav.grid.model import Grid
from distlav.grid.phases import CIRCULATING, Assumed, Assumptions, first_of_run, phase_names
from distlav.meters.catalogue import Catalogue, catalogue_row
from distlav.meters.readings import AT_BUS, TOTAL
from distlav.meters.sites import CURRENT, POWER, VOLTAGE, Role, Sites, ranges

_D, _C = range(2)


class Places(NamedTuple):
    """Where some sites are, as their meters say."""

    form: Ints
    bus: Ints
    branch: Ints
    across: Ints


class Recipes:
    """Collects sites in the order in which they are added."""

    def __init__(self, grid: Grid, catalogue: Catalogue, node: Ints) -> None:
        self._grid, self._catalogue, self._node = grid, catalogue, node
        self._parts: list[list[np.ndarray]] = []
        self._sites: list[list[np.ndarray]] = []
        self._count = 0

    def add_meters(self, places: Places) -> None:
        form, bus, branch, across = places
        buses, at_bus = self._grid.buses, branch == AT_BUS
        role = np.where(form <= VOLTAGE, Role.VOLTAGE, np.where(at_bus, Role.INJECTION, Role.FLOW))
        other, anchor = buses.conductor(bus, across), bus.copy()
        site = self._count + np.arange(len(form))

        paired, row = across > 0, catalogue_row(self._grid, form <= VOLTAGE, bus, branch)
        is_leg = paired & (role == Role.INJECTION)

        # For observability, a meter at a neutral tells nothing: zero power at 0 V holds nothing.
        per_base = np.where(paired & (form <= VOLTAGE) & ~buses.neutral[other], 3**-0.5, 1)
        k = np.flatnonzero((across != TOTAL) & ~is_leg)
        self._add(site[k], row[k], per_base[k], ~buses.neutral[bus[k]])
        k = np.flatnonzero(paired & (form <= VOLTAGE))
        self._add(site[k], other[k], -per_base[k])
        k = np.flatnonzero(paired & (form != CURRENT))
        self._add(site[k], bus[k], per_base[k], side=_D)
        self._add(site[k], other[k], -per_base[k], side=_D)
        anchor[is_leg] = self._add_legs(site[is_leg], bus[is_leg], other[is_leg])
        k = np.flatnonzero(across == TOTAL)
        self._add_totals(site[k], form[k], bus[k], branch[k])
        self._finish(form, role, anchor)

    def add_assumptions(self, terms: Assumptions) -> None:
        site, k = self._count + terms.number, terms.of_injection != 0
        by_current = terms.tells & ~np.isin(site, site[terms.of_voltage != 0])
        self._add(site, terms.bus, terms.of_voltage, terms.tells)
        self._add(site[k], len(self._node) + terms.bus[k], terms.of_injection[k], by_current[k])
        self._finish(POWER, Role.ASSUMPTION, terms.bus[terms.leads])

    def sites(self) -> Sites:
        form, role, anchor = map(np.concatenate, zip(*self._sites, strict=True))
        site, row, factor, tells, term, side = map(np.concatenate, zip(*self._parts, strict=True))
        rows, direct = self._catalogue.rows, self._catalogue.direct
        assert direct is not None
        lengths = np.diff(rows.indptr)[row]
        entry, part = ranges(rows.indptr[row], lengths), np.repeat(np.arange(len(row)), lengths)
        node, size = rows.indices[entry], rows.shape[1] + 1
        key = site[part] * size + np.where(node == self._node[anchor][site[part]], 0, node + 1)
        keys, first, place = np.unique(key, return_index=True, return_inverse=True)
        factors = np.zeros((len(keys), term.max(initial=0) + 1, 2), complex)
        np.add.at(factors, (place, term[part], side[part]), factor[part] * rows.data[entry])
        direct = np.bincount(place, tells[part] & direct[entry], len(keys)) > 0
        lengths, c = np.bincount(keys // size, minlength=len(form)), factors[:, 0, _C].copy()
        kept = factors if factors[:, :, _D].any() else None
        return Sites.build(form, role, lengths, node[first], c, direct=direct, factors=kept)

    def _add(
        self, site: Ints, row: Ints, factor: ArrayLike, tells: ArrayLike = False, *,
        term: ArrayLike = 0, side: int = _C,
    ) -> None:  # fmt: skip
        """`tells`: for observability, the site counts as a meter of this row."""
        self._parts.append(list(np.broadcast_arrays(site, row, factor, tells, term, side)))

    def _finish(self, form: ArrayLike, role: ArrayLike, anchor: Ints) -> None:
        self._add(self._count + np.arange(len(anchor)), anchor, 0, tells=True)
        self._sites.append(list(np.broadcast_arrays(form, role, anchor)))
        self._count += len(anchor)

    def _add_legs(self, site: Ints, p: Ints, q: Ints) -> Ints:
        """The current that a load between two conductors injects at the first. Return anchors."""
        buses = self._grid.buses
        size, (p_is_busy, q_is_busy) = len(buses), other_legs(self._grid, p, q)
        circulating = buses.conductor(p, np.full(len(p), CIRCULATING))
        in_delta = circulating >= 0
        for k in np.flatnonzero(p_is_busy & q_is_busy & ~in_delta):
            raise DistlavError(
                f"the load between phases {' and '.join(phase_names(buses.phase[[p[k], q[k]]]))} "
                f"of bus {buses.id[p[k]]} cannot be told from the others there. "
                "Give that bus's readings by phase, or in total."
            )
        # Round a delta, i_ab = (i_a − i_b) / 3 + i_0. Elsewhere it is all that one end injects.
        forward = (buses.phase[q] - buses.phase[p]) % 3 == 1
        by_p = ~p_is_busy & (q_is_busy | buses.neutral[q] | ((p < q) & ~buses.neutral[p]))
        by_p = np.where(in_delta, forward, by_p)
        near, far, sign = np.where(by_p, p, q), np.where(by_p, q, p), np.where(by_p, 1, -1)
        self._add(site, size + near, sign / np.where(in_delta, 3, 1), tells=True)
        self._add(site[in_delta], size + far[in_delta], -sign[in_delta] / 3)
        self._add(site[in_delta], circulating[in_delta], sign[in_delta])
        return near

    def _add_totals(self, site: Ints, form: Ints, bus: Ints, branch: Ints) -> None:
        """One term for each conductor of the bus that the element, or else anything, meets."""
        grid, first = self._grid, self._grid.buses.first_conductor
        count = np.bincount(first)[first[bus]]
        conductor, which = ranges(first[bus], count), np.repeat(np.arange(len(bus)), count)
        own_branch = element_at(grid, branch[which], conductor)
        flow = branch[which] != AT_BUS
        met = (self._node[conductor] >= 0) & ~grid.buses.internal[conductor]
        met &= ~flow | (own_branch >= 0)
        row = catalogue_row(grid, False, conductor, np.where(flow, own_branch, AT_BUS))
        conductor, which, row = conductor[met], which[met], row[met]
        power = form[which] != CURRENT
        term = (np.arange(len(which)) - np.searchsorted(which, which)) * power
        self._add(site[which], row, 1, (conductor == bus[which]) & power, term=term)
        self._add(site[which][power], conductor[power], 1, term=term[power], side=_D)


def assumptions_in_use(grid: Grid, places: Places, node: Ints) -> Ints:
    """The terms of those that are needed, and whose conductors all have a node."""
    terms, first = grid.assumptions, grid.buses.first_conductor
    on_legs = (places.across > 0) & (places.form > VOLTAGE) & (places.branch == AT_BUS)
    needed = (terms.kind != Assumed.DELTA_LOAD) | np.isin(
        first[terms.bus], first[places.bus[on_legs]]
    )
    needed &= terms.kind != Assumed.SOURCE_VOLTAGE
    return np.flatnonzero(needed & ~np.isin(terms.number, terms.number[node[terms.bus] < 0]))


def element_at(grid: Grid, branch: Ints, conductor: Ints) -> Ints:
    """The first branch of each one's element that ends at a conductor; -1 where none does."""
    element = np.append(first_of_run(grid.branches.id), -1)
    keys, first = np.unique(element[:-1].repeat(2) + 1j * port_buses(grid), return_index=True)
    wanted = element[branch] + 1j * conductor
    place = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, np.nan)[place] == wanted, np.append(first, 0)[place] // 2, -1)


def other_legs(grid: Grid, p: Ints, q: Ints) -> tuple[Mask, Mask]:
    """Whether a load or generator that does not lie between p and q is connected to each."""
    legs = stack([grid.loads, grid.generators])
    back = grid.buses.conductor(legs.bus, legs.return_phase)
    ends = np.unique(np.r_[legs.bus + 1j * back, (back + 1j * legs.bus)[back >= 0]])
    degree = np.bincount(ends.real.astype(int), minlength=len(grid.buses))
    between = np.isin(p + 1j * q, ends)
    return degree[p] > between, degree[q] > between
