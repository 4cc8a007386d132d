"""Telling when readings and grid do not belong together, before a search tries to mend that."""

from __future__ import annotations

from distlav.core.arrays import Ints, Mask
from distlav.fit.snapshot import Snapshot
from distlav.pockets import tuning
from distlav.pockets.region import SECONDED

HOPELESS = "the readings do not belong to this grid"
_REMEDY = "Check that it is the right grid file, and the readings' units, signs and sigmas"


def too_many_misfits(snapshot: Snapshot, accepted: Mask) -> str:
    """Why it is hopeless, or nothing. Collective."""
    shard, noisy = snapshot.shard, snapshot.live & ~snapshot.exact.mask
    share = shard.count(noisy > accepted) / max(shard.count(noisy), tuning.FEWEST_METERS)
    if share < tuning.MOST_MISFITS:
        return ""
    powers = noisy & snapshot.is_power
    beyond = abs(snapshot.value) > 2 * tuning.FEASIBLE * shard.sites.norm
    if shard.count(powers & beyond) > shard.count(powers) / 2:
        return (
            f"{HOPELESS}: most powers are more than their branches could carry, and look like kW "
            "or kVAr. Name their unit in a `unit` column"
        )
    return f"{HOPELESS}: {share:.0%} of them do not fit it. {_REMEDY}"


def too_many_suspects(snapshot: Snapshot, grounds: Ints) -> str:
    """The same, where rejected meters agree with each other all over the grid. Collective."""
    agreeing = snapshot.shard.count(grounds & SECONDED)
    if agreeing < max(tuning.MOST_SUSPECTS * snapshot.meter_count, 2 * tuning.FEWEST_METERS):
        return ""
    return f"{HOPELESS}: all over it, meters agree with each other and not with it. {_REMEDY}"
