"""Where a power-grid-model sensor sits, and the parts that all kinds of sensor share."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Floats, Ints, texts
from distlav.grid.model import Grid
from distlav.io.power_grid_model.dataset import Components
from distlav.meters.readings import Kind, Measurements

OFF_SIGMA = 1e15  # files switch a sensor off with this or more, as well as with "inf"


class Terminal(IntEnum):
    """The values of `measured_terminal_type`."""

    BRANCH_FROM = 0
    BRANCH_TO = 1
    SOURCE = 2
    SHUNT = 3
    LOAD = 4
    GENERATOR = 5
    SIDE_1 = 6
    SIDE_2 = 7
    SIDE_3 = 8
    NODE = 9


WINDINGS = Terminal.SIDE_1, Terminal.SIDE_2, Terminal.SIDE_3
ENDS = Terminal.BRANCH_FROM, Terminal.BRANCH_TO


def meters_of(
    ids: ArrayLike,
    kind: Kind,
    place: tuple[Ints, Ints | int],
    value: ArrayLike,
    sigma: ArrayLike,
    scale: ArrayLike,
) -> Measurements:
    bus, branch = place
    size = len(bus)
    return Measurements(
        kind=np.full(size, kind),
        bus=bus,
        branch=np.full(size, branch),
        value=np.full(size, value, float),
        sigma=np.full(size, sigma, float),
        scale=np.full(size, scale, float),
        id=texts(np.asarray(ids)),
    )


def checked_sigma(sensors: Components, name: str, sigma: Floats, value: Floats) -> Floats:
    """Require a sigma wherever there is a reading."""
    wrong = ~(sigma >= 0) & ~np.isnan(value)
    sensors.refuse(wrong, f"{name} is missing or negative", 'Give one, or "inf" to switch it off')
    return np.where((sigma >= 0) & (sigma < OFF_SIGMA), sigma, np.inf)


def polar(sensors: Components, quantity: str) -> tuple[Floats, Floats]:
    """Magnitude and angle of the positive sequence; without angles, the phases' mean and NaN."""
    size, angle = (sensors.phases(f"{quantity}_{part}") for part in ("measured", "angle_measured"))
    if size.shape[1] == 1:
        return size[:, 0], angle[:, 0]
    turn = 2 * np.pi / 3 * np.arange(3)
    if quantity == "i":  # a local angle is measured from the phase's own voltage
        turn = np.outer(sensors.required("angle_measurement_type") == 1, turn)
    phasor = np.mean(size * np.exp(1j * (angle + turn)), axis=1)
    return np.where(np.isnan(phasor), size.mean(axis=1), abs(phasor)), np.angle(phasor)


def branch_ends(grid: Grid, sensors: Components, terminal: Ints) -> tuple[Ints, Ints]:
    """The bus and branch of the sensors on branches; -1 and AT_BUS for the others."""
    branches = grid.branches
    ids, two_ended = branches.id.astype(np.int64), np.sum(~grid.buses.internal[branches.to_bus])
    on_branch, on_winding = np.isin(terminal, ENDS), np.isin(terminal, WINDINGS)
    plain = sensors.refer("measured_object", ids[:two_ended], "a branch", on_branch)
    star = sensors.refer(
        "measured_object", ids[two_ended::3], "a three-winding transformer", on_winding
    )
    branch = np.where(on_winding, two_ended + 3 * star + terminal - Terminal.SIDE_1, plain)
    from_bus, to_bus = (np.append(end, -1)[branch] for end in (branches.from_bus, branches.to_bus))
    return np.where(terminal == Terminal.BRANCH_TO, to_bus, from_bus), branch
