"""One rank's share of the problem: its areas, side by side."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.meters.sites import Sites, ranges
from distlav.parallel.equipment import BranchRows, Equipment
from distlav.parallel.halo import Halo
from distlav.parallel.world import World

_SAMPLE_NODES = 1000
_UNIT = 2**20  # of sums in fixed point, which do not depend on the order of the ranks
_BINS_PER_OCTAVE, _OCTAVES = 8, 64  # of the histogram behind `quantile`, on each side of 1


@dataclass(frozen=True, eq=False)
class Nodes:
    """Local nodes. Each area lists the nodes that it owns, then its ghosts."""

    number: Ints  # in the whole grid
    owned: Mask
    precedence: Ints  # of own nodes: breaks ties alike under any partition
    is_switch: Mask  # stands for a switch's current, not for a bus
    is_conductor: Mask  # of a multiphase grid, which gives the magnitude at no load too
    island: Ints
    is_reference: Mask
    no_load_phasor: Complexes
    span: Ints  # (nodes, 2): the first and last area that owns it or counts a site on it


@dataclass(frozen=True, eq=False)
class Shard:
    """Areas are numbered in the order of the tree's leaves, and a rank holds any of them.

    An area holds every site that touches one of its own nodes. It *counts*, in sums and in the
    gain matrix, those that sit on one; they come first. Methods that reduce are collective.
    """

    world: World
    rank_of_area: Ints  # for all areas
    areas: list[int]  # this rank's, ascending
    node_start: Ints  # where each of this rank's areas begins among the local nodes
    site_start: Ints
    nodes: Nodes
    sites: Sites
    counted: Mask  # of each site
    filled: Mask  # (sites, 2): the slots that hold a meter
    halo: Halo  # of the nodes
    guests: Halo  # of the sites: an area's copies of those that others count
    equipment: Equipment | None = None  # a patch has none

    @property
    def size(self) -> int:
        """The number of local nodes."""
        return len(self.nodes.number)

    @cached_property
    def area_numbers(self) -> Ints:
        return np.array(self.areas, np.int64)

    @cached_property
    def node_slices(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.node_start.tolist())]

    @cached_property
    def site_slices(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.site_start.tolist())]

    @cached_property
    def on_interface(self) -> Mask:
        """The nodes that the counted sites of several areas touch."""
        return self.nodes.span[:, 0] != self.nodes.span[:, 1]

    @cached_property
    def interface(self) -> Ints:
        return np.flatnonzero(self.on_interface)

    @cached_property
    def has_interface(self) -> bool:
        return self.count(self.on_interface) > 0

    def with_coefficients(self, coefficient: Complexes) -> Shard:
        """The same pattern with the counted sites' new coefficients. Guests' are set in place."""
        sites = self.sites
        mirrored, ghosts = (
            {rank: ranges(sites.start[s].astype(int), sites.lengths[s]) for rank, s in side.items()}
            for side in (self.guests.mirrored, self.guests.ghosts)
        )
        Halo(mirrored, ghosts).refresh(self.world, coefficient)
        return replace(self, sites=replace(sites, coefficient=coefficient))

    def with_branches(self, branches: BranchRows) -> Shard:
        """The same pattern with other branch rows. Both areas of a tie must change it alike."""
        assert self.equipment is not None
        ports = self.equipment.branches.two_ports(), branches.two_ports()
        coefficient = self.equipment.terms.coefficients(self.sites.coefficient, *ports)
        equipment = replace(self.equipment, branches=branches)
        return replace(self.with_coefficients(coefficient), equipment=equipment)

    def refresh(self, values: np.ndarray) -> None:
        """Overwrite every ghost with its owner's value."""
        self.halo.refresh(self.world, values)

    def add_to_nodes(self, amount: Ints | Mask) -> Ints:
        """For each node, the total amount of all areas' sites that touch it."""
        total = self.sites.add_to_nodes(amount * self.counted, self.size)
        self.halo.combine(self.world, total, np.add)
        return total

    def largest_at_nodes(self, nodes: Ints, values: Floats) -> Floats:
        """For each node, the largest value that any area gives it, or 0."""
        largest = np.zeros(self.size)
        np.maximum.at(largest, nodes, values)
        self.halo.combine(self.world, largest, np.maximum)
        return largest

    def nodes_of(self, sites: Ints) -> Mask:
        """The nodes that the given sites touch, in any area."""
        touched = self.sites.reached_by(sites, self.size)
        self.halo.combine(self.world, touched, np.logical_or)
        return touched

    def with_neighbours(self, nodes: Mask) -> Mask:
        """Some nodes, and those that the meters at them reach."""
        return nodes | self.nodes_of(np.flatnonzero(nodes.take(self.sites.anchor) & self.counted))

    @cached_property
    def node_sample(self) -> Ints:
        """This rank's part of a thousand or more buses all over the grid."""
        nodes, stride = self.nodes, max(1, self.count(self.nodes.owned) // _SAMPLE_NODES) | 1
        return np.flatnonzero(nodes.owned & ~nodes.is_switch & (nodes.number % stride == 0))

    @cached_property
    def sample(self) -> Ints:
        """The counted slots at those, to take scales from."""
        chosen = np.zeros(self.size, bool)
        chosen[self.node_sample] = True
        return np.flatnonzero(self.filled & (self.counted & chosen[self.sites.anchor])[:, None])

    def count(self, marked: np.ndarray) -> int:
        """How many entries are not zero, over all ranks."""
        return self.world.count(np.count_nonzero(marked))

    def add_up(self, values: Floats, group: Ints | int = 0, groups: int = 1) -> Floats:
        """The sum of all ranks' values in each group, to 1e-6 and whatever their order."""
        group = np.full(len(values), group) if isinstance(group, int) else group
        return self.world.total(_add_whole(values, group, groups)) / _UNIT

    def has_phases(self) -> bool:
        """Whether the nodes of any rank are conductors. Collective."""
        return self.count(self.nodes.is_conductor) > 0

    def sum_sites(self, values: Floats) -> float:
        """Add up an array over sites or slots, which is zero at sites that are not counted."""
        # Adding in the order of the areas gives the same rounding on any number of ranks.
        by_area = np.zeros(len(self.rank_of_area))
        by_area[self.areas] = [values[a].sum() for a in self.site_slices]
        return float(self.world.total(by_area).sum())

    def sum_at_sites(self, sites: Ints, values: Floats) -> float:
        """The same for a few counted sites, which rise."""
        area = self.area_numbers[np.searchsorted(self.site_start, sites, side="right") - 1]
        by_area = np.bincount(area, values, len(self.rank_of_area)).astype(float)
        return float(self.world.total(by_area).sum())

    def sum_and_largest(self, values: Floats) -> tuple[float, float]:
        """Of an array over the nodes, taking each from its owner."""
        areas = self.area_numbers, len(self.rank_of_area), self.node_start
        sums, largest = self.world.total(
            _sum_and_largest(*areas, self.nodes.owned, values)
        ).tolist()
        return sum(sums), max(largest)

    def quantile(self, magnitudes: Floats, share: float, default: float) -> float:
        """The size, to 5%, below which that share of all ranks' numbers lie; `default` if none."""
        with np.errstate(divide="ignore"):
            below = self.world.total(_count_below(np.log2(magnitudes)))
        if below[-1] == 0:
            return default
        return 2 ** (int(below.searchsorted(share * below[-1])) / _BINS_PER_OCTAVE - _OCTAVES)


@kernel
def _count_below(octaves: Floats) -> Ints:
    below = np.zeros(2 * _BINS_PER_OCTAVE * _OCTAVES + 1, np.int64)
    for octave in octaves:
        within = min(octave, _OCTAVES) if octave > -_OCTAVES else -_OCTAVES
        below[int(np.rint(within * _BINS_PER_OCTAVE)) + _BINS_PER_OCTAVE * _OCTAVES] += 1
    for k in range(1, len(below)):
        below[k] += below[k - 1]
    return below


@kernel
def _add_whole(values: Floats, group: Ints, groups: int) -> Ints:
    whole = np.zeros(groups, np.int64)
    for k, value in enumerate(values):
        whole[group[k]] += np.int64(np.rint(value * _UNIT))
    return whole


@kernel
def _sum_and_largest(areas: Ints, count: int, start: Ints, owned: Mask, values: Floats) -> Floats:
    by_area = np.zeros((2, count))
    for n, area in enumerate(areas):
        total = largest = 0.0
        for k in range(np.uint64(start[n]), np.uint64(start[n + 1])):
            value = values[k] if owned[k] else 0.0
            total, largest = total + value, value if value > largest else largest
        by_area[0, area], by_area[1, area] = total, largest
    return by_area
