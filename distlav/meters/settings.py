"""Readings of the grid itself: statuses, taps and shunts. Each holds until it changes."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from distlav.core.arrays import Floats, Ints, Texts, texts

NO_BUS = -1  # in `Settings.bus`: the setting is of the whole branch


class Setting(IntEnum):
    """What a setting is of. The lower-case name is the `type` in files."""

    STATUS = 0  # 1 closed, 0 open
    RATIO = 1  # the magnitude of `Branches.tap`
    SHIFT = 2  # its angle, in degrees
    TAP = 3  # a position in `Grid.tap_steps`
    SHUNT = 4  # all of a bus's MVAr at 1 pu, positive for a capacitor


SETTING_NAMES = texts(setting.name.lower() for setting in Setting)


@dataclass(frozen=True, eq=False)
class Settings:
    """The settings in force at one time, one entry for each kind and place.

    A status with a bus is of the branch's end there. Without one it is of both ends, and of every
    winding of a three-winding transformer, whose first winding is `branch`.
    """

    kind: Ints  # of Setting
    bus: Ints  # position in the grid's buses; NO_BUS for all but shunts and the status of an end
    branch: Ints  # position in the grid's branches; AT_BUS for a shunt
    value: Floats  # NaN: not reported yet, so the grid file's own holds
    id: Texts  # "" where there is none

    def __len__(self) -> int:
        return len(self.kind)

    def with_values(self, value: Floats) -> Settings:
        """Return the same settings at another time."""
        return dataclasses.replace(self, value=np.asarray(value, float))
