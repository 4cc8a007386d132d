"""One rank's areas side by side, and what joins them to the job's other areas."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csgraph

from distlav.areas.area import Area
from distlav.areas.leaves import leaf_order
from distlav.areas.ties import Ties, check_agreement, ties_by_neighbour
from distlav.core.arrays import Complexes, Ints, Mask
from distlav.grid.topology import first_of_each, undirected_graph
from distlav.meters.couplers import levelled, with_couplers_apart
from distlav.meters.sites import ranges, starts_of
from distlav.parallel.halo import Halo
from distlav.parallel.post import deliver
from distlav.parallel.together import on_each
from distlav.parallel.world import World


def side_by_side(parts: Iterable[np.ndarray], dtype: DTypeLike, *shape: int) -> np.ndarray:
    """One array of the areas' arrays. A rank may have no area."""
    arrays = [np.asarray(part, dtype) for part in parts] or [np.zeros((0, *shape), dtype)]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def slices_of(lengths: Iterable[int]) -> list[slice]:
    """Where runs of the given lengths lie, side by side."""
    return [slice(*ends) for ends in pairwise(starts_of(np.fromiter(lengths, int)).tolist())]


class Territory:
    """Arrays over buses, branches or meters hold those of each area's grid, area after area.

    A *key* names a bus or a branch in the whole job: both areas of a tie have the same ones for
    it and for its ends. The constructor and all methods are collective.
    """

    def __init__(
        self, world: World, areas: Sequence[Area], earlier: Territory | None = None
    ) -> None:
        """`earlier` is of the same areas, before their grids changed."""
        self.world = world
        areas = [replace(a, grid=with_couplers_apart(a.grid, a.readings)) for a in areas]
        ties = {(a.number, b): t for a in areas for b, t in ties_by_neighbour(a).items()}
        self.rank_of_area = _ranks(world, areas)
        self._compare(areas, ties)
        self._links: Ints = self._count_links(ties)
        same = earlier is not None and np.array_equal(self._links, earlier._links)
        self.leaf_of_area: Ints = (
            earlier.leaf_of_area if earlier and same else np.argsort(self._leaves())
        )
        self.areas = sorted(areas, key=lambda area: self.leaf_of_area[area.number])
        self.ties = ties  # by the numbers of the area here and of its neighbour

        self.buses = slices_of(len(area.grid.buses) for area in self.areas)
        self.branches = slices_of(len(area.grid.branches) for area in self.areas)
        self.meters = slices_of(len(area.readings) for area in self.areas)
        self.own: Mask = side_by_side((area.own for area in self.areas), bool)
        self._far_ends = self._halo(self.buses, lambda t: t.near, lambda t: t.far)

        self.bus_key, self.bus_keys = self.number([len(area.own) for area in self.areas])
        self.refresh(self.bus_key)
        self.precedence = side_by_side(
            (
                self.bus_key[rows] if area.precedence is None else area.precedence
                for area, rows in zip(self.areas, self.buses, strict=True)
            ),
            np.int32,
        )
        self.branch_key, _ = self.number([len(area.grid.branches) for area in self.areas])
        theirs = self.branch_key.copy()
        self._halo(self.branches, lambda t: t.branch, lambda t: t.branch).refresh(world, theirs)
        np.minimum(self.branch_key, theirs, out=self.branch_key)

    def refresh(self, of_buses: np.ndarray) -> None:
        """Overwrite the entry of each far bus with its owner's."""
        self._far_ends.refresh(self.world, of_buses)

    def levelled(self, voltage: Complexes) -> Complexes:
        """The own buses' voltages, made equal across each closed coupler."""
        voltage = voltage.copy()
        self.refresh(voltage)
        parts = zip(self.areas, self.buses, strict=True)
        return side_by_side((levelled(area.grid, voltage[rows]) for area, rows in parts), complex)

    def first_numbers(self, counts: Sequence[int]) -> tuple[Ints, int]:
        """To number so many things in each area throughout the job: where each begins, and all."""
        numbers, of_all = (
            [area.number for area in self.areas],
            np.zeros(len(self.rank_of_area), int),
        )
        of_all[numbers] = counts
        first = starts_of(self.world.total(of_all))
        return first[numbers], int(first[-1])

    def number(self, counts: Sequence[int]) -> tuple[Ints, int]:
        """The same, with the number of each thing."""
        first, total = self.first_numbers(counts)
        return ranges(first, np.array(counts, int)).astype(np.int32), total

    def merge(self, labels: Ints, pairs: Ints) -> Ints:
        """Replace each label by the least that any area's (pairs, 2) of labels join it to."""
        mine = np.unique(pairs.astype(np.int64), axis=0)
        pairs = np.concatenate(self.world.all_gather_rows(mine))
        if not len(pairs):
            return labels
        known, ends = np.unique(pairs, return_inverse=True)
        graph = undirected_graph(len(known), *ends.reshape(-1, 2).T)
        count, group = csgraph.connected_components(graph, directed=False)
        least = known[first_of_each(group, count)][group].astype(labels.dtype)
        place = np.searchsorted(known, labels).clip(max=len(known) - 1)
        return np.where(known[place] == labels, least[place], labels)

    def _compare(self, areas: Sequence[Area], ties: dict[tuple[int, int], Ties]) -> None:
        ours = {ends: tie.description for ends, tie in ties.items()}
        described = ours | deliver(self.world, self.rank_of_area, ours)

        def check() -> None:
            for a, b in sorted({(min(ends), max(ends)) for ends in described}):
                names = areas[0].partition.names
                check_agreement((names[a], names[b]), described.get((a, b)), described.get((b, a)))

        on_each(self.world, check)

    def _count_links(self, ties: dict[tuple[int, int], Ties]) -> Ints:
        """Rows of two areas, and how many pairs of their buses are tied."""
        links = [(*ends, len(set(zip(t.near, t.far, strict=True)))) for ends, t in ties.items()]
        return np.concatenate(self.world.all_gather_rows(np.array(links, int).reshape(-1, 3)))

    def _leaves(self) -> Ints:
        here, there = np.repeat(self._links[:, :2], self._links[:, 2], axis=0).T
        graph = undirected_graph(len(self.rank_of_area), here, there)
        # Eigenvectors may round differently on another processor, so one rank decides.
        return self.world.broadcast(leaf_order(graph) if self.world.is_root else np.zeros(0, int))

    def _halo(
        self, slices: list[slice], sent: Callable[[Ties], Ints], received: Callable[[Ties], Ints]
    ) -> Halo:
        first = {area.number: rows.start for area, rows in zip(self.areas, slices, strict=True)}
        mirrored, ghosts = defaultdict(list), defaultdict(list)
        for a, b in sorted(self.ties):
            mirrored[int(self.rank_of_area[b])].append(first[a] + sent(self.ties[a, b]))
        for b, a in sorted(ends[::-1] for ends in self.ties):
            ghosts[int(self.rank_of_area[b])].append(first[a] + received(self.ties[a, b]))
        return Halo.of_parts(mirrored, ghosts)


def _ranks(world: World, areas: Sequence[Area]) -> Ints:
    held = world.all_gather([area.number for area in areas])
    rank_of_area = np.empty(sum(map(len, held)), np.int64)
    for rank, numbers in enumerate(held):
        rank_of_area[numbers] = rank
    return rank_of_area
