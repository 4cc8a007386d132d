"""Meters that fail together: a station that is frozen or dead, or a device whose clock is off."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.causes import Fault
from distlav.meters.sites import POWER
from distlav.pockets import tuning
from distlav.pockets.ball import Story, evaluate, step
from distlav.pockets.pocket import Pocket
from distlav.pockets.region import ABSENT, ACCEPTED, NOISY, REJECTED

Group = tuple[Fault, int]  # and the key of its station or device


def meters_of(pocket: Pocket, group: Group) -> Mask:
    present = (pocket.as_found.verdict != ABSENT) & (pocket.rules.nature == NOISY)
    if group[0] != Fault.CLOCK:
        return present & (pocket.station == group[1])
    present[:, 0] = False
    return present & (pocket.device == group[1]) & (pocket.sites.form != POWER)[:, None]


def groups_at(pocket: Pocket, story: Story, suspects: Ints) -> Iterator[tuple[Group, Mask]]:
    """Those whose meters could account for some suspects, and which the ball sees whole."""
    ball, limit = pocket.ball, pocket.rules.limit
    near = pocket.sites_near(suspects)
    angles = near & (pocket.sites.form != POWER) & (story.verdict[:, 1] != ABSENT)
    names = {(Fault.CLOCK, key) for key in pocket.device[angles, 1].tolist()}
    names |= {
        (Fault.FROZEN, key) for key in pocket.station[pocket.sites_at(suspects)].ravel().tolist()
    }
    for fault, key in sorted(names):
        meters = meters_of(pocket, (fault, key))
        sites = np.nonzero(meters)[0]
        if len(sites) > 1 and pocket.is_whole[sites].all():
            zero = (ball.value[meters] ** 2 < limit * ball.sigma[meters] ** 2).all()
            yield (Fault.DEAD if zero and fault == Fault.FROZEN else fault, key), meters


def price_of(pocket: Pocket, story: Story, group: Group, meters: Mask, most: float) -> float:
    """At a story that was just fitted without the group. Above `most` it may be too low."""
    price = pocket.rules.limit * tuning.PRICES[group[0]]
    if group[0] == Fault.CLOCK:
        return price + _scatter(pocket, meters)
    if group[0] == Fault.FROZEN and price < most:
        price += _price_of_drift(pocket, meters)
        price += _own_misfit(pocket, story, meters, group[1]) if price < most else 0.0
    return price


def _scatter(pocket: Pocket, meters: Mask) -> float:
    """A clock turns all of a device's angles alike. Return their χ² about that turn."""
    ball = pocket.ball
    residual = (ball.value - ball.predicted)[meters]
    residual = np.angle(np.exp(1j * (residual - residual[0])))
    misfit = (residual - np.median(residual)) ** 2 / (ball.sigma**2 + ball.variance)[meters]
    return float(np.minimum(misfit, pocket.rules.limit).sum())


def _price_of_drift(pocket: Pocket, meters: Mask) -> float:
    """A frozen reading scatters about the estimate by a share of its size, with heavy tails.

    With that spread w, and s for the spread that it has anyway, it costs
    log(1 + w² / s²) + 3 log(1 + r² / 2(w² + s²)), or T if that is less.
    """
    ball, power = pocket.ball, pocket.rules.is_power[meters]
    sites = np.nonzero(meters)[0]
    size = np.minimum(np.hypot(*ball.value[sites].T), np.hypot(*ball.predicted[sites].T))
    drift = np.where(power, tuning.DRIFT * size, tuning.VOLTAGE_DRIFT) ** 2
    anyway = ball.sigma[meters] ** 2 + ball.variance[meters]
    misfit = (ball.value[meters] - ball.predicted[meters]) ** 2 / (drift + anyway)
    price = np.log1p(drift / anyway) + 3 * np.log1p(misfit / 2)
    return float(np.minimum(price, pocket.rules.limit).sum())


def _own_misfit(pocket: Pocket, story: Story, meters: Mask, station: int) -> float:
    """Frozen readings were true once, so they agree with each other. Return their χ² alone."""
    ball, alone = pocket.ball, story.copy()
    exact = (pocket.rules.nature != NOISY) & (story.verdict == ACCEPTED)
    alone.verdict[story.verdict != ABSENT] = REJECTED
    alone.verdict[meters | (exact & (pocket.station == station))] = ACCEPTED
    evaluate(ball, alone)
    for _ in range(tuning.MOST_IDLE_STEPS):
        if step(ball, alone) < tuning.STRAIGHT:
            break
    return float(((ball.residual[meters] / ball.sigma[meters]) ** 2).sum())
