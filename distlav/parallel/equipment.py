"""What lies behind a shard's rows: branches, buses, stations and devices, as plain arrays.

A *key* names one of them in the whole job. `areas/keys.py` leads back from keys to the user's ids.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.grid.admittance import TwoPorts, switched_ports
from distlav.meters.sites import starts_of

NO_KEY = NO_ENTRY = -1


@dataclass(frozen=True, eq=False)
class BranchRows:
    """The branches at each area's own buses, as in `Branches`. A tie has a row in both areas."""

    key: Ints
    from_bus: Ints  # keys
    to_bus: Ints
    impedance: Complexes
    reverse_impedance: Complexes
    shunt_from: Complexes
    shunt_to: Complexes
    tap: Complexes
    closed_from: Mask  # onto a bus in service
    closed_to: Mask
    transformer: Mask
    switch: Mask  # it has no impedance, whether open or closed
    merged: Mask  # a closed switch whose buses are one node, which no coefficient can part

    @cached_property
    def own_susceptances(self) -> Floats:
        """(branches, 2): the imaginary parts of ff and tt."""
        ports = self.two_ports()
        return np.column_stack([ports.ff.imag, ports.tt.imag])

    def two_ports(self) -> TwoPorts:
        return switched_ports(self, self.closed_from, self.closed_to, self.merged)


@dataclass(frozen=True, eq=False)
class Terms:
    """A row for each branch end whose admittances a counted site holds, in the order of the sites.

    At the `from` end the site's entry `near` holds ff and `far` holds ft; at the other, tt and tf.
    """

    site: Ints
    branch: Ints  # its row
    at_to: Mask
    near: Ints
    far: Ints  # NO_ENTRY where the far bus has no node

    def coefficients(self, coefficient: Complexes, old: TwoPorts, new: TwoPorts) -> Complexes:
        """The sites' coefficients once the branches' admittances have changed from `old`."""
        (old_own, old_mutual), (own, mutual) = self._admittances(old), self._admittances(new)
        moved = (own != old_own) | (mutual != old_mutual)
        # Each entry is added up afresh where it can be, so that an open branch leaves a true zero.
        far = np.flatnonzero(np.isin(self.far, self.far[moved]) & (self.far != NO_ENTRY))
        changed = coefficient.copy()
        changed[self.far[far[self.far[far] != self.near[far]]]] = 0
        inner = far[self.far[far] == self.near[far]]
        np.subtract.at(changed, self.near[inner], old_mutual[inner])
        np.subtract.at(changed, self.near[moved], old_own[moved])
        np.add.at(changed, self.near[moved], own[moved])
        np.add.at(changed, self.far[far], mutual[far])
        return changed

    def _admittances(self, ports: TwoPorts) -> tuple[Complexes, Complexes]:
        k, at_to = self.branch, self.at_to
        return np.where(at_to, ports.tt[k], ports.ff[k]), np.where(at_to, ports.tf[k], ports.ft[k])


@dataclass(frozen=True, eq=False)
class Equipment:
    """Keys are those of counted sites, and NO_KEY at guests. An empty slot has its partner's."""

    branches: BranchRows
    terms: Terms
    bus: Ints  # of each site
    device: Ints  # (sites, 2): the meter's device, or else its bus
    station: Ints  # (sites, 2): the meter's device, or else one bus of its station
    conductors: Ints  # with phases, (sites, 2): a label of its place, and its one phase or 0
    zero_injection: Mask  # of each site: it holds no meter, but an injection known to be zero

    @cached_property
    def first_term(self) -> Ints:
        """Of each site, and then the number of terms."""
        return np.searchsorted(self.terms.site, np.arange(len(self.bus) + 1)).astype(np.int32)

    @cached_property
    def sites_of_branches(self) -> tuple[Ints, Ints]:
        """Where each branch's run begins; and the sites that have its terms, run by run."""
        branch = self.terms.branch
        first = starts_of(np.bincount(branch, minlength=len(self.branches.key)))
        return first.astype(np.int32), self.terms.site[np.argsort(branch)].astype(np.int32)
