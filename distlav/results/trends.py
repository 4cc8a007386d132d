"""What a study finds over many solves: trends over a series, and areas alone against together."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask

# Columns of equal length, by name. Text has dtype object; NaN is a number that is not known.
Table: TypeAlias = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class MeterHistory:
    """A meter's readings against its estimates, in its own unit. A long series is thinned out."""

    snapshot: Ints  # rows of `SeriesTrends.snapshots`, rising
    value: Floats  # NaN where it did not report, or the solve failed
    estimate: Floats
    sigma: Floats
    bad: Mask


@dataclass(frozen=True, eq=False)
class Exchange:
    """The MW that one area sends to another, one entry a snapshot; NaN where it is not known."""

    sent: Floats  # at the sender's ends of their ties
    sent_sigma: Floats
    received: Floats  # at the other ends: less, by the losses
    received_sigma: Floats


@dataclass(frozen=True, eq=False)
class SeriesTrends:
    """A series of snapshots, in brief."""

    # One row a snapshot: time, converged, warm_start, failure, bad_meters, doubtful_buses,
    # unobservable_buses, vm_min_pu, vm_max_pu, losses_mw, chi_squared_passed, steps, seconds
    snapshots: Table
    # One row a meter that was rejected more than chance explains, the worst first: rank, id, type,
    # bus, branch, area, bad_snapshots, reported_snapshots, fault, detail
    ranking: Table
    shown_time: str  # the snapshot that a report shows in full: the last that converged
    # One row a diagnosis or bad meter that lasted, the earliest first: element, id, fault,
    # first_time, last_time, snapshots, status, detail
    events: Table = field(default_factory=dict)
    # One row a meter: id, bias, bias_sigma, drift, sigma, suggested_sigma, and others
    meter_stats: Table = field(default_factory=dict)
    histories: dict[str, MeterHistory] = field(default_factory=dict)  # of the first ranked, by id
    # By (sender, receiver), for the few pairs of areas that exchange the most
    exchanges: dict[tuple[str, str], Exchange] = field(default_factory=dict)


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
