"""What a study finds over many solves: trends over a series, and areas alone against together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from distlav.core.arrays import Floats

# Columns of equal length, by name. Text has dtype object; NaN is a number that is not known.
Table: TypeAlias = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class SeriesTrends:
    """A series of snapshots, in brief."""

    # One row a snapshot: time, converged, warm_start, failure, bad_meters, doubtful_buses,
    # unobservable_buses, vm_min_pu, vm_max_pu, losses_mw, chi_squared_passed, steps, seconds
    snapshots: Table
    # One row a meter that was rejected more than once, the worst first: rank, id, type, bus,
    # branch, area, bad_snapshots, reported_snapshots, fault, detail
    ranking: Table
    # (from area, to area) -> MW in each snapshot, for the few pairs that exchange the most
    interchange: dict[tuple[str, str], Floats]
    shown_time: str  # the snapshot that a report shows in full: the last that converged


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each area estimating from its own meters alone, against all areas together."""

    # One row an area: area, buses, meters, converged_alone, unobservable_alone,
    # unobservable_together, vm_sigma_alone_pu, vm_sigma_together_pu, bad_alone, bad_together,
    # caught_only_together
    areas: Table
    # One row a bus that only the joint run observes, or a meter that only it rejects:
    # area, element (`bus` or `meter`), id, status_alone, status_together
    gains: Table
