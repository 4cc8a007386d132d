"""The angle between each two neighbouring nodes, from their meters alone.

At a branch's end, P and Q are each read twice: by their own meter, and as what the other meters at
the bus leave over. Any P and Q of one end make a *guess* at the far end's voltage. Guesses are
weighed by how many of the readings at both ends they explain, and by how ordinary they are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import inlined, kernel, lean_kernel
from distlav.fit.snapshot import Snapshot
from distlav.meters.sites import POWER, Role

_MODEL_ERROR = 0.01  # relative, of a flow that is worked out with a cold start's |v|²
_GROSS = 9.0  # −log of the likelihood of a reading that fits nothing, over one that fits
_USUAL_TURN = 0.02  # radians across a branch, and log |v| along it: the scale of a Cauchy prior
_WIDEST_RISE = 0.15  # in log |v|: the scale beyond which a guess is absurd
_NO_GOOD_GUESS = 5.0  # −log of the odds that an ordinary guess, which nothing confirms, is wrong
_UNMEASURED = 0.1**2  # the variance of an angle that no meter gives


class BranchAngles(NamedTuple):
    """A row for each pair of nodes that some site joins."""

    near: Ints
    far: Ints
    turn: Floats  # how much further the far node is turned from its cold start than the near one
    variance: Floats


class _Flows(NamedTuple):
    start: Ints  # this and the next two are the sites' rows
    node: Ints
    coefficient: Complexes
    is_flow: Mask
    usable: Mask
    value: Floats
    sigma: Floats
    cold: Complexes


def branch_angles(snapshot: Snapshot, cold: Complexes) -> BranchAngles:
    """Collective between neighbours."""
    shard, sites, usable = snapshot.shard, snapshot.shard.sites, snapshot.usable
    plain = (sites.form == POWER) & (sites.terms == 0) & usable[:, 0]
    is_flow = plain & (sites.role == Role.FLOW) & (sites.lengths == 2)
    rows = sites.start, sites.node, sites.coefficient
    flows = _Flows(*rows, is_flow, usable, snapshot.value, snapshot.sigma, cold)
    injects = plain & (sites.role == Role.INJECTION)
    sign = (injects.view(np.int8) - is_flow.view(np.int8)) * (shard.counted & usable[:, 1])
    spare = _spare_power(flows, sign)
    shard.refresh(spare)
    return _weigh_pairs(flows, spare, *_pairs(flows, shard.nodes.is_switch))


@kernel
def _spare_power(flows: _Flows, sign: Ints) -> Floats:
    """P and Q of each node's injection less its flows and its shunt, then the sum's variance.

    NaN unless all of them are measured, which shows in that their rows cancel.
    """
    start, node, c, v = flows.start, flows.node, flows.coefficient, flows.cold
    spare = np.zeros((len(v), 3))
    left, size = np.zeros(len(v), np.complex128), np.zeros(len(v))
    for s in np.flatnonzero(sign):
        a = node[start[s]]
        own = _squared(v[a]) * c[start[s]].conjugate()
        spare[a, 0] += sign[s] * (flows.value[s, 0] - own.real)
        spare[a, 1] += sign[s] * (flows.value[s, 1] - own.imag)
        spare[a, 2] += flows.sigma[s, 0] ** 2
        for k in range(start[s] + 1, start[s + 1]):
            left[a] += sign[s] * c[k]
            size[a] += _squared(c[k])
    for a in range(len(v)):
        if not _squared(left[a]) < 1e-18 * size[a]:
            spare[a] = np.nan
    return spare


@kernel
def _pairs(flows: _Flows, is_switch: Mask) -> tuple[Ints, Ints, Ints]:
    """The nodes that usable sites join, and those sites, in the order of the lower node."""
    start, node = flows.start, flows.node
    lower, higher, site = np.empty((3, len(node)), np.int64)
    count = 0
    for s in range(len(start) - 1):
        for k in range(start[s] + 1, start[s + 1]):
            a, b = node[start[s]], node[k]
            lower[count], higher[count], site[count] = min(a, b), max(a, b), s
            count += (flows.usable[s, 0] | flows.usable[s, 1]) & ~(is_switch[a] | is_switch[b])
    first, order = sort_into_runs(lower[:count], len(is_switch))
    return first, higher[order], site[order]


@kernel
def sort_into_runs(key: Ints, size: int) -> tuple[Ints, Ints]:
    """A stable counting sort: where each key's run begins, and the order."""
    first, order = np.zeros(size + 2, np.int64), np.empty(len(key), np.int64)
    for k in key:
        first[k + 2] += 1
    first = np.cumsum(first)
    for place, k in enumerate(key):
        order[first[k + 1]] = place
        first[k + 1] += 1
    return first[:-1], order


@kernel
def _weigh_pairs(
    flows: _Flows, spare: Floats, first: Ints, higher: Ints, site: Ints
) -> BranchAngles:
    near, far = np.empty((2, len(site)), np.int64)
    turn, variance = np.empty((2, len(site)))
    between, seen_from, pairs = np.empty(len(site), np.int64), np.full(len(spare), -1), 0
    for a in range(len(spare)):
        for link in range(first[a], first[a + 1]):
            b, count = higher[link], 0
            if seen_from[b] == a:
                continue
            for k in range(link, first[a + 1]):
                between[count] = site[k]
                count += higher[k] == b and flows.is_flow[site[k]]
            seen_from[b], near[pairs], far[pairs] = a, a, b
            turn[pairs], variance[pairs] = _weigh_guesses(flows, spare, between[:count], a)
            pairs += 1
    return BranchAngles(near[:pairs], far[:pairs], turn[:pairs], variance[:pairs])


@lean_kernel
def _weigh_guesses(flows: _Flows, spare: Floats, between: Ints, near: int) -> tuple[float, float]:
    """The mean and the variance of the angle, over the guesses of the flows between two nodes."""
    start, node, c, v = flows.start, flows.node, flows.coefficient, flows.cold
    # Odds are against explaining no reading at all. Those of no good guess come first.
    odds, mean, spread = np.exp(2 * _GROSS - _NO_GOOD_GUESS), 0.0, _UNMEASURED
    for s in between:
        # S = |v[a]|² conj(c[a]) + v[a] conj(c[b] v[b] ratio) = own + across conj(ratio)
        a, b = node[start[s]], node[start[s] + 1]
        own = _squared(v[a]) * c[start[s]].conjugate()
        across = v[a] * (c[start[s] + 1] * v[b]).conjugate()
        for p, p_noise in _readings(flows, spare, s, 0, np.nan):
            for q, q_noise in _readings(flows, spare, s, 1, (own + across).imag):
                if np.isnan(p + q):
                    continue
                ratio = (complex(p, q) - own).conjugate() * across * (1 / _squared(across))
                angle, rise = np.arctan2(ratio.imag, ratio.real), np.log(_squared(ratio)) / 2
                support = _support(flows, spare, between, a, ratio) - (rise / _WIDEST_RISE) ** 2
                share = np.exp(min(support, 500.0)) / _unusual(angle) / _unusual(rise)
                if share > 0:
                    noise = p_noise * across.imag**2 + q_noise * across.real**2
                    noise = noise / _squared(across) ** 2 + (_MODEL_ERROR * angle) ** 2
                    trust = _UNMEASURED / (_UNMEASURED + noise)
                    odds += share
                    gap, share = trust * (angle if a == near else -angle) - mean, share / odds
                    mean += share * gap
                    spread += share * (trust * noise + (1 - share) * gap**2 - spread)
    return mean, spread


@inlined
def _readings(flows: _Flows, spare: Floats, s: int, slot: int, at_rest: float) -> tuple:
    """A flow by its meter, by the others and as of no load, each with its variance.

    NaN where one is missing, and for the last two where the others confirm the meter.
    """
    first = flows.start[s]
    a, strength = flows.node[first], _squared(flows.coefficient[first + 1])
    read = flows.value[s, slot] if flows.usable[s, slot] else np.nan
    news = np.nan if spare[a, slot] ** 2 < _GROSS * spare[a, 2] else 0.0
    return (
        (read, flows.sigma[s, slot] ** 2),
        (read + spare[a, slot] + news, spare[a, 2]),
        (at_rest + news, _MODEL_ERROR**2 * strength),
    )


@inlined
def _unusual(step: float) -> float:
    return 1 + (step / _USUAL_TURN) ** 2


@inlined
def _support(flows: _Flows, spare: Floats, between: Ints, a: int, ratio: complex) -> float:
    """The log likelihood of all readings, if the node opposite `a` is its cold start × `ratio`."""
    start, node, c, v = flows.start, flows.node, flows.coefficient, flows.cold
    support = 0.0
    for s in between:
        here, there = node[start[s]], node[start[s] + 1]
        own = v[here] * (1 if here == a else ratio)
        other = v[there] * (ratio if here == a else 1)
        power = own * (c[start[s]] * own + c[start[s] + 1] * other).conjugate()
        slack = _MODEL_ERROR**2 * _squared(power)
        for slot in range(1 + flows.usable[s, 1]):
            gap = flows.value[s, slot] - (power.imag if slot else power.real)
            support += _fit(gap, 2 * flows.sigma[s, slot] ** 2 + slack)
            support += _fit(gap + spare[here, slot], 2 * spare[here, 2] + slack)
    return support


@inlined
def _fit(gap: float, variance: float) -> float:
    misfit = gap * gap / (2 * variance)
    return _GROSS - misfit if misfit < _GROSS else 0.0  # and 0 for NaN


@inlined
def _squared(z: complex) -> float:
    return z.real**2 + z.imag**2
