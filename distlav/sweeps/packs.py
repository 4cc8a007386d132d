"""Meters laid out for the lanes of a vector.

Meters of one colour share no node, so four at a time can be updated together. Such a *pack* is
padded to its longest row with zeros at a spare node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.kernels import kernel, lean_kernel
from distlav.meters.sites import POWER, Sites, starts_of

_LANES = 4


class Packs(NamedTuple):
    """Quadratic meters, Re(conj(v[a]) (c · v)), with a first in each row."""

    of_colour: Ints  # the first pack of each colour
    start: Ints  # the first row of each pack in the next two arrays
    node: Ints  # (rows, lanes)
    coefficient: Floats  # (2 rows, lanes): real parts, then imaginary parts, row by row
    data: Floats  # (3 packs, lanes): reading, weight and Σ_{k≠a} |c[k]|², pack by pack


def pack_rows(sites: Sites, colour: Ints, colours: int, spare_node: int) -> tuple[Packs, Ints]:
    """Pack the slots that have a colour ≥ 0, long rows first. Return also each one's lane, or −1.

    The kernels go through the sites in order, since a pass for each colour would miss the cache.
    """
    length = np.diff(sites.start)
    lengths = np.flatnonzero(np.bincount(length))[::-1]
    rank = np.zeros(lengths.max(initial=0) + 1, np.int32)
    rank[lengths] = np.arange(len(lengths))
    count = _count_runs(colour, length, rank, np.zeros((colours, len(lengths)), np.int64))
    of_colour = starts_of(-(-count.sum(axis=1) // _LANES))
    first_lane = _LANES * of_colour[:-1, None] + count.cumsum(axis=1) - count
    packs_begun = -(-(first_lane + count) // _LANES) - -(-first_lane // _LANES)
    start = starts_of(np.repeat(np.tile(lengths, colours), packs_begun.ravel()))
    node = np.full((start[-1], _LANES), spare_node, np.uint32)
    coefficient, data = np.zeros((2 * start[-1], _LANES)), np.zeros((3 * of_colour[-1], _LANES))
    packs, lane = Packs(of_colour, start, node, coefficient, data), np.full_like(colour, -1)
    rows = sites.start, sites.node, sites.coefficient, sites.norm
    _copy_rows(*rows, colour, rank, first_lane, lane, packs)
    return packs, lane


@kernel
def _count_runs(colour: Ints, length: Ints, rank: Ints, count: Ints) -> Ints:
    for s in range(len(length)):
        for slot in range(2):
            if colour[s, slot] >= 0:
                count[colour[s, slot], rank[length[s]]] += 1
    return count


@kernel
def _copy_rows(
    start: Ints,
    node: Ints,
    coefficient: Complexes,
    norm: Floats,
    colour: Ints,
    rank: Ints,
    free: Ints,
    lanes: Ints,
    packs: Packs,
) -> None:
    for s in range(len(colour)):
        length = start[s + 1] - np.int64(start[s])
        for slot in range(2):
            if colour[s, slot] < 0:
                continue
            taken = free[colour[s, slot], rank[length]]
            free[colour[s, slot], rank[length]] += 1
            if norm[s, slot] == 0:
                continue
            lanes[s, slot], pack, lane, rest = taken, taken >> 2, taken & 3, 0.0
            factor = (1j if slot else 1 + 0j) * (1 / norm[s, slot])  # Q's row is j times P's
            for k in range(length):
                row, c = packs.start[pack] + k, factor * coefficient[start[s] + k]
                packs.node[row, lane] = node[start[s] + k]
                packs.coefficient[2 * row, lane] = c.real
                packs.coefficient[2 * row + 1, lane] = c.imag
                rest += (c.real**2 + c.imag**2) * (k > 0)
            packs.data[3 * pack + 2, lane] = rest


@lean_kernel
def load_readings(
    lanes: Ints, form: Ints, norm: Floats, value: Floats, weight: Floats, data: Floats
) -> None:
    for s in range(np.uint64(len(lanes))):
        for slot in range(2):
            if lanes[s, slot] >= 0:
                row, lane = np.uint64(3 * (lanes[s, slot] >> 2)), np.uint64(lanes[s, slot] & 3)
                z = value[s, slot]
                data[row, lane] = z / norm[s, slot] if form[s] == POWER else z * abs(z)
                data[row + np.uint64(1), lane] = weight[s, slot]
