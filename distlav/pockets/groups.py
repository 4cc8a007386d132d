"""Meters that fail together: a station that is frozen or dead, or a device whose clock is off."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.core.kernels import kernel, tuple_kernel
from distlav.pockets import tuning
from distlav.pockets.ball import Ball, Story, evaluate, step
from distlav.pockets.descent import Rules
from distlav.pockets.drift import own_misfit, price_one_by_one, price_together
from distlav.pockets.pocket import Pocket, sharing
from distlav.pockets.region import ABSENT, ACCEPTED, NOISY, REJECTED
from distlav.pockets.revision import bench_for, revise

Group = tuple[Fault, int]  # and the key of its station or device

_FROZEN, _DEAD, _CLOCK = (int(fault) for fault in (Fault.FROZEN, Fault.DEAD, Fault.CLOCK))
_PRICES = tuple(tuning.PRICES.get(fault, 0.0) for fault in Fault)


def meters_of(pocket: Pocket, group: Group) -> Mask:
    keys = pocket.device if group[0] == Fault.CLOCK else pocket.station
    return _members(
        pocket.ball, pocket.rules, pocket.as_found.verdict, keys, int(group[0]), group[1]
    )


def groups_in(pocket: Pocket, causes: Sequence[Cause]) -> dict[Group, float]:
    """Those of some causes that have meters here, with their prices.

    One from an earlier snapshot has none yet. The ball must stand at its first fit.
    """
    if not (groups := {(c.fault, c.key): c.price for c in causes if c.of_group}):
        return groups
    keys = {*pocket.station.ravel().tolist(), *pocket.device.ravel().tolist()}
    return {
        group: price or price_of(pocket, pocket.start, group, meters_of(pocket, group), np.inf)
        for group, price in groups.items()
        if group[1] in keys
    }


def promising_groups(pocket: Pocket, story: Story, suspects: list[int], lead: float) -> list[Group]:
    """Those that the ball sees whole, and that might save more than another story's `lead`."""
    groups = pocket.station, pocket.device, pocket.is_whole
    found = _promising(pocket.ball, pocket.rules, story, *groups, np.array(suspects), lead)
    return sorted((Fault(fault), key) for fault, key in found.tolist())


def price_of(pocket: Pocket, story: Story, group: Group, meters: Mask, most: float) -> float:
    """At a story that was just fitted without the group. Above `most` it may be too low."""
    ball, rules = pocket.ball, pocket.rules
    price = rules.limit * tuning.PRICES[group[0]]
    if group[0] == Fault.CLOCK:
        return price + _scatter(pocket, meters)
    if group[0] != Fault.FROZEN or price >= most:
        return price
    station = meters, pocket.station == group[1], pocket.as_found.voltage
    price += price_together(ball, rules, story, *station)
    return price + (own_misfit(ball, rules, story, *station) if price < most else 0.0)


def overcharge(rules: Rules, before: Story, after: Story, group: Group) -> float:
    """Where bad meters are common, a large station has several by chance, at less than T each."""
    if group[0] != Fault.FROZEN:
        return 0.0
    saved = int((before.verdict == REJECTED).sum() - (after.verdict == REJECTED).sum())
    return (rules.limit - rules.by_chance) * max(saved, 0)


@tuple_kernel
def _members(ball: Ball, rules: Rules, verdict: Ints, keys: Ints, fault: int, key: int) -> Mask:
    members = np.empty(verdict.shape, np.bool_)
    for s in range(len(verdict)):
        for c in range(2):
            present = verdict[s, c] != ABSENT and rules.nature[s, c] == NOISY and keys[s, c] == key
            members[s, c] = present and (fault != _CLOCK or (c == 1 and not rules.is_power[s, c]))
    if fault != _DEAD:
        return members
    rows = ball.rows.start, ball.rows.node, len(ball.springs)
    return at_silent_nodes(members, *rows, ball.value, ball.sigma, rules.limit)


@kernel
def at_silent_nodes(
    meters: Mask, start: Ints, node: Ints, size: int, value: Floats, sigma: Floats, limit: float
) -> Mask:
    """Those of a dead station's meters that it has lost, for it may have several remote units."""
    alive, silent = np.zeros(size, np.bool_), meters.copy()
    for s in range(len(meters)):
        for c in range(2):
            alive[node[start[s]]] |= meters[s, c] and value[s, c] ** 2 > limit * sigma[s, c] ** 2
    for s in range(len(meters)):
        for c in range(2):
            silent[s, c] &= not alive[node[start[s]]]
    return silent


@tuple_kernel
def _promising(
    ball: Ball,
    rules: Rules,
    story: Story,
    station: Ints,
    device: Ints,
    is_whole: Mask,
    suspects: Ints,
    lead: float,
) -> Ints:
    """Rows of a fault and a key, for the groups with a meter at a node of some suspects."""
    start, node, verdict = ball.rows.start, ball.rows.node, story.verdict
    revised = Story(story.voltage.copy(), verdict, story.size)
    if not revise(ball, revised, bench_for(ball)) < tuning.STRAIGHT:
        evaluate(ball, story)
        step(ball, Story(story.voltage.copy(), verdict, story.size.copy()))
    at = np.zeros(len(story.voltage), np.bool_)
    for slot in suspects:
        for k in range(start[slot // 2], start[slot // 2 + 1]):
            at[node[k]] = True
    seen, found = np.empty((2, verdict.size * 3, 2), np.int64)
    looked = count = 0
    for slot in range(verdict.size):
        s, c = divmod(slot, 2)
        if not at[node[start[s]]] or verdict[s, c] == ABSENT:
            continue
        zero = ball.value[s, c] ** 2 < rules.limit * ball.sigma[s, c] ** 2
        angle = c == 1 and not rules.is_power[s, c]
        for fault, new in ((_FROZEN, True), (_DEAD, zero), (_CLOCK, angle)):
            key = device[s, c] if fault == _CLOCK else station[s, c]
            for k in range(looked * new):
                new &= seen[k, 0] != fault or seen[k, 1] != key
            if new:
                seen[looked, 0], seen[looked, 1], looked = fault, key, looked + 1
                keys = device if fault == _CLOCK else station
                members = _members(ball, rules, verdict, keys, fault, key)
                found[count, 0], found[count, 1] = fault, key
                count += _may_pay(ball, rules, story, members, is_whole, fault, lead)
    return found[:count]


@kernel
def _may_pay(
    ball: Ball, rules: Rules, story: Story, members: Mask, is_whole: Mask, fault: int, lead: float
) -> bool:
    """Whether the most that a group could save is more than its least price."""
    sites, others = np.empty(members.size, np.int64), np.empty(members.shape)
    count, whole, zero, saving = 0, True, True, 0.0
    for slot in range(members.size):
        s, c = divmod(slot, 2)
        if members[s, c]:
            own, inside = ball.sigma[s, c] ** 2, story.verdict[s, c] == ACCEPTED
            sites[count], count, whole = s, count + 1, whole and is_whole[s]
            zero &= ball.value[s, c] ** 2 < rules.limit * own
            share = max(1 - inside * ball.variance[s, c] / own, 1e-9)
            others[s, c] = tuning.GROUP_SLACK * ball.variance[s, c] / share
            saving += inside * ball.residual[s, c] ** 2 / own / max(share, 0.1)
    if count < 2 or not whole or (zero and fault == _FROZEN):
        return False
    near = sharing(ball.rows.start, ball.rows.node, len(story.voltage), sites[:count])
    own_out = others_out = 0.0  # the latter beyond those that chance would bring
    for slot in range(members.size):
        s, c = divmod(slot, 2)
        drifted = abs(ball.residual[s, c]) < abs(ball.value[s, c]) / 2 + rules.typical_power
        out = story.verdict[s, c] == REJECTED and (zero or fault == _CLOCK or drifted)
        if members[s, c]:
            own_out += out
        elif near[s] and story.verdict[s, c] != ABSENT:
            others_out += out - rules.bad_share
    each = rules.by_chance if fault == _FROZEN else rules.limit
    saving += each * (own_out + max(others_out, 0.0))
    price = rules.limit * (_PRICES[fault] - tuning.TIE)
    price += price_one_by_one(ball, rules, story, members, others) if fault == _FROZEN else 0.0
    return price + lead < saving


def _scatter(pocket: Pocket, meters: Mask) -> float:
    """A clock turns all of a device's angles alike. Return their χ² about that turn."""
    ball = pocket.ball
    residual = (ball.value - ball.predicted)[meters]
    residual = np.angle(np.exp(1j * (residual - residual[0])))
    misfit = (residual - np.median(residual)) ** 2 / (ball.sigma**2 + ball.variance)[meters]
    return float(np.minimum(misfit, pocket.rules.limit).sum())
