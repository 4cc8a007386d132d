"""What causes do: to the branches of the grid, and to the meters that they condemn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.fit.snapshot import Snapshot
from distlav.grid.model import Branches
from distlav.meters.sites import POWER
from distlav.parallel.equipment import BranchRows, Equipment
from distlav.screening.ids import find_sites

Rows = TypeVar("Rows", Branches, BranchRows)


def corrected(branches: Rows, key: Ints, causes: Sequence[Cause]) -> Rows:
    """A table of branches, with a key for each row, as the causes say that it really is."""
    names = "impedance", "reverse_impedance", "tap", "closed_from", "closed_to"
    columns = {name: getattr(branches, name).copy() for name in names}
    of_branch = {cause.key: cause for cause in causes if cause.of_branch}
    for row in np.flatnonzero(np.isin(key, list(of_branch))).tolist():
        fault, size = of_branch[key[row]].fault, of_branch[key[row]].size
        if fault in (Fault.OPEN, Fault.CLOSED):
            columns["closed_from"][row] = columns["closed_to"][row] = fault == Fault.CLOSED
        elif fault == Fault.REACTANCE:
            columns["impedance"].imag[row] *= np.exp(size)
            columns["reverse_impedance"].imag[row] *= np.exp(size)
        else:
            columns["tap"][row] *= np.exp(size if fault == Fault.TAP else 1j * size)
    return replace(branches, **columns)


def equipment_of(snapshot: Snapshot) -> Equipment:
    assert snapshot.shard.equipment is not None, "a patch is not screened"
    return snapshot.shard.equipment


def angle_slots(snapshot: Snapshot) -> Mask:
    angles = np.zeros_like(snapshot.live)
    angles[:, 1] = snapshot.live[:, 1] & (snapshot.shard.sites.form != POWER)
    return angles & ~snapshot.exact.mask


def condemned_by(snapshot: Snapshot, causes: Sequence[Cause]) -> Mask:
    """The meters of faulty stations and transducers, and the angles of devices with late clocks."""
    equipment, condemned = equipment_of(snapshot), np.zeros_like(snapshot.live)
    if stations := [cause.key for cause in causes if cause.of_station]:
        condemned |= np.isin(equipment.station, stations)
    if devices := [cause.key for cause in causes if cause.fault == Fault.CLOCK]:
        condemned |= np.isin(equipment.device, devices) & angle_slots(snapshot)
    if sites := [cause.key for cause in causes if cause.of_transducer]:
        condemned[find_sites(snapshot.shard, np.array(sites))[0]] = True
    return condemned & snapshot.live & ~snapshot.exact.mask
