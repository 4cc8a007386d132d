"""Phasor units whose clocks are off. Only a vote among the units can say whose frame is right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.causes import Cause, Fault
from distlav.fit.outcome import Ground, Why
from distlav.fit.scores import Scores
from distlav.pockets import tuning
from distlav.screening.corrections import angle_slots, equipment_of
from distlav.screening.ids import find_slots, slot_ids
from distlav.screening.inquiry import Explanation, Inquiry


@dataclass(frozen=True, eq=False)
class _Unit:
    """A device most of whose angles are off by one turn."""

    key: int
    island: int
    slots: Ints  # ids, of those angles
    turn: float
    variance: float


class Clocks:
    """The units that are off at a fit, in camps that agree on the turn. Collective."""

    def __init__(self, inquiry: Inquiry, scores: Scores) -> None:
        snapshot, shard = inquiry.problem.snapshot, inquiry.problem.shard
        self._inquiry, self._units = inquiry, []
        self._sound: dict[
            int, list[tuple[int, int]]
        ] = {}  # by island: other devices, a site of each
        angles = angle_slots(snapshot)
        out = ~scores.accepted.ravel()[angles]
        if not shard.count(out):
            return
        columns = (
            equipment_of(snapshot).device.ravel()[angles],
            shard.nodes.island[shard.sites.anchor[angles // 2]],
            slot_ids(shard, angles),
            out,
            inquiry.problem.residual.ravel()[angles],
            snapshot.sigma.ravel()[angles] ** 2 + out * scores.variance.ravel()[angles],
        )
        device, island, slot, out, residual, variance = shard.world.all_gather_columns(*columns)
        order = np.lexsort((slot, device))
        for rows in np.split(order, np.flatnonzero(np.diff(device[order])) + 1):
            key, home = int(device[rows[0]]), int(island[rows[0]])
            turn, agree = _common_turn(residual[rows], variance[rows], inquiry.limit)
            least = float(variance[rows][agree].min(initial=np.inf))
            if 2 * out[rows][agree].sum() > len(rows) and turn**2 > inquiry.limit * least:
                self._units.append(_Unit(key, home, slot[rows[agree]], turn, least))
            elif not out[rows].all():
                self._sound.setdefault(home, []).append((key, int(slot[rows[0]] // 2)))

    def revise(self, explanation: Explanation) -> tuple[Explanation, Floats | None]:
        """Name the clocks that are off. If they outvote the rest, return each node's turn too."""
        shard, accepted, turn = self._inquiry.problem.shard, explanation.accepted, None
        off = {unit.key: unit for unit in self._units if len(unit.slots) > 1}
        for island, camp in self._largest_camps().items():
            if len(camp) > len(self._sound.get(island, ())):
                here = shard.nodes.island == island
                turn = here * camp[0].turn + (0 if turn is None else turn)
                angles = angle_slots(self._inquiry.problem.snapshot)
                accepted = accepted.copy()
                accepted.ravel()[angles[here[shard.sites.anchor[angles // 2]]]] = False
                for unit in camp:
                    accepted.ravel()[find_slots(shard, unit.slots)[0]] = True
                    off.pop(unit.key, None)
        others = [cause for cause in explanation.causes if cause.fault != Fault.CLOCK]
        return Explanation(accepted, (*others, *map(self._cause, off.values()))), turn

    def ties(self) -> list[Ground]:
        """Where as many units are off as are not, either half may have the right frame."""
        grounds, none = [], np.zeros(0, np.int64)
        for island, camp in self._largest_camps().items():
            if len(camp) == len(sound := self._sound.get(island, [])):
                slots = np.concatenate([unit.slots for unit in camp])
                theirs = tuple(Cause(Fault.CLOCK, *unit, -camp[0].turn) for unit in sound)
                ours = tuple(self._cause(unit) for unit in camp if len(unit.slots) > 1)
                grounds.append(
                    Ground(Why.FRAME, none, np.zeros(0), 0, slots, slots[:1] // 2, ours, theirs)
                )
        return grounds

    def _largest_camps(self) -> dict[int, list[_Unit]]:
        camps: dict[int, list[_Unit]] = {}
        if not self._units:
            return camps
        island, turn, variance = (
            np.array([getattr(unit, name) for unit in self._units])
            for name in ("island", "turn", "variance")
        )
        for unit in self._units:
            near = _gap(turn, unit.turn) ** 2 < self._inquiry.limit * (variance + unit.variance)
            camp = [self._units[k] for k in np.flatnonzero(near & (island == unit.island))]
            camps[unit.island] = max(camps.get(unit.island, []), camp, key=len)
        return camps

    def _cause(self, unit: _Unit) -> Cause:
        price, site = tuning.PRICES[Fault.CLOCK] * self._inquiry.limit, int(unit.slots[0] // 2)
        return Cause(Fault.CLOCK, unit.key, site, unit.turn, unit.variance**0.5, price)


def _gap(angle: Floats, other: Floats | float) -> Floats:
    return np.angle(np.exp(1j * (angle - other)))


def _common_turn(residual: Floats, variance: Floats, limit: float) -> tuple[float, Mask]:
    """The weighted mean of the largest set of residuals that agree, and that set."""
    gaps = _gap(residual, residual[:, None])
    agreeing = gaps**2 < limit * (variance + variance[:, None])
    best = np.lexsort((variance, -agreeing.sum(axis=1)))[0]
    agree = agreeing[best]
    return float(residual[best] + np.average(gaps[best, agree], weights=1 / variance[agree])), agree
