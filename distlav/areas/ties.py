"""The ties between two areas, which both must describe alike."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from distlav.areas.area import Area
from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts
from distlav.core.errors import DistlavError
from distlav.grid.admittance import two_ports_of
from distlav.grid.phases import phase_names

# Files round their numbers. Admittances agree within this share of a tie's largest.
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class TieDescription:
    """All that an area tells a neighbour of their ties. The earlier area's end comes first."""

    bus: Texts  # (ties, 2)
    base_kv: Floats  # (ties, 2)
    closed: Mask  # (ties, 2)
    admittance: Complexes  # (ties, 4): the two-port, in MVA at 1 pu
    coupling: Floats  # the sum of the sizes of its mutual admittances with other conductors


@dataclass(frozen=True, eq=False)
class Ties:
    """An area's ties to one neighbour, in an order that the neighbour arrives at too."""

    branch: Ints  # positions in the area's grid
    near: Ints
    far: Ints
    description: TieDescription


def ties_by_neighbour(area: Area) -> dict[int, Ties]:
    grid, branch = area.grid, np.flatnonzero(area.is_tie)
    if not len(branch):
        return {}
    ends = np.column_stack([grid.branches.from_bus[branch], grid.branches.to_bus[branch]])
    closed = np.column_stack([end[branch] for end in grid.closed_ends])
    admittance = np.column_stack(two_ports_of(grid, branch)) * grid.base_mva
    backward = area.partition.area[ends[:, 0]] > area.partition.area[ends[:, 1]]
    for array in (ends, closed, admittance):
        array[backward] = array[backward, ::-1]

    ids = grid.buses.id[ends]
    coupling: Floats = np.zeros(len(branch))
    if grid.multiphase:
        ids = ids + "." + phase_names(grid.buses.phase[ends].ravel()).reshape(-1, 2)
        terms = grid.couplings
        mutual = np.bincount(terms.port // 2, abs(terms.admittance), len(grid.branches))
        coupling = mutual[branch] * grid.base_mva
    order = np.lexsort((abs(admittance).sum(axis=1), *ids.astype(str).T))
    near, far = np.where(area.own[ends[:, :1]], ends, ends[:, ::-1]).T
    neighbour, ties = area.partition.area[far], {}
    for other in np.unique(neighbour).tolist():
        k = order[neighbour[order] == other]
        description = TieDescription(
            ids[k], grid.buses.base_kv[ends[k]], closed[k], admittance[k], coupling[k]
        )
        ties[other] = Ties(branch[k], near[k], far[k], description)
    return ties


def check_agreement(
    names: tuple[str, str], first: TieDescription | None, second: TieDescription | None
) -> None:
    """Raise unless two areas, the earlier first, know the same ties."""
    both = f"areas {names[0]} and {names[1]}"
    counts = [Counter([] if d is None else map(tuple, d.bus.tolist())) for d in (first, second)]
    for pair in (counts[0] - counts[1]) + (counts[1] - counts[0]):
        raise DistlavError(
            f"{both} disagree on the ties from bus {pair[0]} of {names[0]} to bus {pair[1]} of "
            f"{names[1]}: {names[0]} has {counts[0][pair]}, and {names[1]} has {counts[1][pair]}. "
            "Put each tie in both grid files, and give its buses the same ids and areas in both."
        )
    assert first is not None and second is not None
    size = abs(first.admittance).max(axis=1, keepdims=True)
    differences = {
        "one has it open and the other closed": first.closed.all(1) != second.closed.all(1),
        "its buses' base voltages differ": abs(first.base_kv / second.base_kv - 1) > _ROUNDING,
        "its impedance, charging, tap or open end differs": (
            abs(first.admittance - second.admittance) > _ROUNDING * size
        ),
        "its mutual impedances differ": ~np.isclose(first.coupling, second.coupling, _ROUNDING),
    }
    for difference, found in differences.items():
        for tie in np.nonzero(found)[0]:
            raise DistlavError(
                f"{both} describe the tie from bus {first.bus[tie, 0]} to bus {first.bus[tie, 1]} "
                f"differently: {difference}. Make the two grid files agree."
            )
