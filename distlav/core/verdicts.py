"""What an estimate says of each bus and meter. The lower-case names appear in result files."""

from enum import IntEnum

from distlav.core.arrays import texts


class BusStatus(IntEnum):
    OK = 0
    DOUBTFUL = 1
    UNOBSERVABLE = 2
    ISOLATED = 3
    PSEUDO = 4  # known only with the help of pseudo-measurements


PLACED = BusStatus.OK, BusStatus.DOUBTFUL, BusStatus.PSEUDO  # those that have a voltage


class MeterStatus(IntEnum):
    OK = 0
    BAD = 1
    CRITICAL = 2
    UNUSED = 3


class Unused(IntEnum):
    """Why a meter took no part in the estimate."""

    USED = 0
    DID_NOT_REPORT = 1
    SWITCHED_OFF = 2
    BUS_IS_ISOLATED = 3
    BRANCH_IS_OPEN = 4
    SWITCH_IS_IN_A_LOOP = 5
    BUS_IS_UNOBSERVABLE = 6
    INJECTION_IS_NOT_ZERO = 7


BUS_STATUS_NAMES = texts(status.name.lower() for status in BusStatus)
METER_STATUS_NAMES = texts(status.name.lower() for status in MeterStatus)
UNUSED_REASONS = texts(why.name.lower().replace("_", " ") if why else "" for why in Unused)
