"""Meters laid out for the lanes of a vector.

Meters of one colour share no node, so four at a time can be updated together. Such a *pack* is
padded to its longest row with zeros at a spare node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.kernels import kernel
from distlav.meters.sites import POWER, Sites, starts_of

_LANES = 4


class Packs(NamedTuple):
    """Quadratic meters, Re(conj(v[a]) (c · v)), with a first in each row."""

    of_colour: Ints  # the first pack of each colour
    start: Ints  # the first row of each pack in the next two arrays
    node: Ints  # (rows, lanes)
    coefficient: Floats  # (2 rows, lanes): real parts, then imaginary parts, row by row
    data: Floats  # (3 packs, lanes): reading, weight and Σ_{k≠a} |c[k]|², pack by pack


def pack_rows(sites: Sites, slot: Ints, per_colour: Ints, spare_node: int) -> tuple[Packs, Ints]:
    """Pack slots that come colour by colour, long rows first. Return also each lane's slot."""
    of_colour = starts_of(-(-per_colour // _LANES))
    lane = np.arange(len(slot))
    lane += np.repeat(_LANES * of_colour[:-1] - starts_of(per_colour)[:-1], per_colour)
    lane_slot = np.full((of_colour[-1], _LANES), -1, np.int32)
    lane_slot.flat[lane] = slot
    start = starts_of(sites.lengths[lane_slot[:, 0] // 2])
    node = np.full((start[-1], _LANES), spare_node, np.uint32)
    coefficient, data = np.zeros((2 * start[-1], _LANES)), np.zeros((3 * len(lane_slot), _LANES))
    packs = Packs(of_colour, start, node, coefficient, data)
    _copy_rows(lane_slot, sites.form, sites.start, sites.node, sites.coefficient, sites.norm, packs)
    return packs, lane_slot


@kernel
def _copy_rows(
    lane_slot: Ints,
    form: Ints,
    start: Ints,
    node: Ints,
    coefficient: Complexes,
    norm: Floats,
    packs: Packs,
) -> None:
    for pack in range(len(lane_slot)):
        for lane in range(_LANES):
            s, slot = divmod(lane_slot[pack, lane], 2)
            if s < 0 or norm[s, slot] == 0:
                continue
            factor = (1j if slot else 1 + 0j) * (1 / norm[s, slot])  # Q's row is j times P's
            for k in range(start[s + 1] - start[s]):
                row, c = packs.start[pack] + k, factor * coefficient[start[s] + k]
                packs.node[row, lane] = node[start[s] + k]
                packs.coefficient[2 * row, lane] = c.real
                packs.coefficient[2 * row + 1, lane] = c.imag
                packs.data[3 * pack + 2, lane] += (c.real**2 + c.imag**2) * (k > 0)


@kernel
def load_readings(
    lane_slot: Ints, form: Ints, norm: Floats, value: Floats, weight: Floats, data: Floats
) -> None:
    for pack in range(len(lane_slot)):
        for lane in range(_LANES):
            s, slot = divmod(lane_slot[pack, lane], 2)
            if s >= 0 and norm[s, slot] > 0:
                z = value[s, slot]
                data[3 * pack, lane] = z / norm[s, slot] if form[s] == POWER else z * abs(z)
                data[3 * pack + 1, lane] = weight[s, slot]
