"""The Gauss-Newton step that couples the areas."""

from __future__ import annotations

import math

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.fit import starts
from distlav.fit.currents import CurrentMeters
from distlav.fit.log import SolveLog
from distlav.fit.state import Room, State
from distlav.fit.weights.multipliers import Multipliers
from distlav.linalg.gain import Gain
from distlav.linalg.products import along, along_slots
from distlav.meters.sites import CURRENT, VOLTAGE
from distlav.observability.pieces import islands_with
from distlav.parallel.subset import subset

_FLOATING_RIDGE = 1e-12
_LEASH = 0.3  # per unit: the sigma of a step across a branch, beyond which no row is linear
_STRAIGHT = 0.25  # χ² by which a row may bend in a step
_STEPS_TO_AIM = 12, 24  # of one fit, after which faint currents keep their directions; and all


class Stepper:
    """Moves a state, with the gain matrix of its shard. All methods are collective."""

    def __init__(self, state: State, gain: Gain, log: SolveLog) -> None:
        snapshot = state.snapshot
        self.snapshot, self.state, self.gain, self.log = snapshot, state, gain, log
        self.multipliers = Multipliers(snapshot.exact, snapshot.shard, gain)
        self.largest_change = np.inf  # of any node, in the last step
        self.squared_change: Floats = np.zeros(snapshot.shard.size)  # of each
        self._change: Floats = np.zeros((0, 2))
        self._pinnings = 0
        self.pin(snapshot.observation.pinned)

    def on_patch(self, kept: Mask) -> tuple[Stepper, Ints, Ints]:
        """The same readings and voltages on some nodes; and where its nodes and sites lie here."""
        part, nodes, sites = subset(self.snapshot.shard, kept)
        snapshot, whole = self.snapshot.restricted(part, nodes, sites), self.state.currents
        currents = CurrentMeters(snapshot, whole.value.take(sites, axis=0), whole.linear[sites])
        state = State(snapshot, self.state.voltage[nodes], currents, Room(part))
        return Stepper(state, Gain(part, _FLOATING_RIDGE), SolveLog()), nodes, sites

    def begin(self) -> None:
        """Take the state as a start, whose frame is set by the voltage angles."""
        self.multipliers.reset()
        self.pin(self.snapshot.observation.pinned)
        self._align(self.snapshot.shard.sites.form == VOLTAGE)

    def admit_waiting(self) -> None:
        """Once the flows are roughly right, let in the current meters that need them to be."""
        snapshot, state, shard = self.snapshot, self.state, self.snapshot.shard
        if not state.currents.anywhere:
            return
        state.currents.make_polar()
        state.evaluate()
        angles = (shard.sites.form == CURRENT) & snapshot.usable[:, 1]
        unframed = angles & ~snapshot.observation.has_frame[shard.sites.anchor]
        self._align(unframed)
        pinned = snapshot.observation.pinned.copy()
        pinned[shard.nodes.is_reference & islands_with(shard, unframed), 1] = False
        self.pin(pinned)
        state.currents.admit(state.predicted)
        state.evaluate()

    def pin(self, pinned: Mask) -> None:
        self._pinnings += 1
        self.gain.pin(pinned)

    def stamp(self) -> tuple[int, int, int]:
        """Changes whenever the voltages, the factor or the pins do."""
        return self.state.evaluations, self.gain.factorisations, self._pinnings

    def factor(self, weight: Floats) -> None:
        self.gain.factor(self.state.lend_jacobian(), weight)

    def step(
        self,
        weight: Floats,
        *,
        refactor: bool = True,
        pull: Floats | None = None,
        curved: bool = False,
        leashed: bool = False,
        repeats: int = 0,
    ) -> float:
        """Take a Gauss-Newton step on Σ weight r², and return its root mean square.

        `weight` is zero off `live`. `pull` replaces it on the right-hand side. Without `refactor`
        the last factor serves, which is sound while weights and voltages have hardly changed.
        `curved` adds a bound on the powers' curvature in the angles to a new factor, and `leashed`
        keeps injections from tearing neighbours apart. `repeats` counts the steps that these
        weights have already had.
        """
        state, pull = self.state, weight if pull is None else pull
        if repeats in _STEPS_TO_AIM and state.currents.anywhere:
            state.currents.fix_directions(state.predicted, pull, repeats == _STEPS_TO_AIM[0])
            state.evaluate()
            refactor = True
        return self.move(self._direction(weight, pull, refactor, curved, leashed))

    def move(self, change: Floats) -> float:
        """v ← v exp(δ). Return the root mean square of δ."""
        self._change, self.squared_change = change, self.state.turn(change)
        # The solve has just brought the ranks together, so this is the time to wait for them.
        size, largest = self.snapshot.shard.sum_and_largest(self.squared_change)
        self.state.evaluate()
        self.largest_change = math.sqrt(largest)
        return math.sqrt(size / max(self.snapshot.node_count, 1))

    def drag(self, change: Floats, weight: Floats) -> None:
        """Move some pinned nodes, and the others so that the rows change as little as they can."""
        force = -weight * self._along(change)
        self.move(change + self.gain.factor_and_solve(self.state.lend_jacobian(), weight, force))

    def response(self, slots: Ints, force: Floats, at: Ints) -> Floats:
        """J G⁻¹ Jᵀ force with the last factor, from some slots to others."""
        sites, jacobian = self.snapshot.shard.sites, self.gain.jacobian
        forces = np.zeros((len(sites), 2))
        forces.put(slots, force)
        return along_slots(sites.start, sites.node, jacobian, self.gain.solve(jacobian, forces), at)

    def deviations(self, pull: Floats) -> float:
        """√(δᵀ G δ): the most standard deviations by which the last step moved anything."""
        return math.sqrt(self.snapshot.shard.sum_sites(pull * self._along(self._change) ** 2))

    def has_bent(self, pull: Floats, at: Mask) -> bool:
        """Whether a row at some nodes was far from linear in the last step.

        That step must have had a factor of its own.
        """
        shard, jacobians = self.snapshot.shard, (self.gain.jacobian, self.state.jacobian)
        rows = shard.sites.start, shard.sites.node
        return shard.world.count(len(_bent(*rows, *jacobians, self._change, pull, at))) > 0

    def prime_multipliers(self) -> None:
        """The next step may then be larger than the last, though its factor is sound."""
        self.multipliers.prime(self.state.residual)
        self.largest_change = max(self.largest_change, self.snapshot.rough)

    def exact_rows_violated(self) -> bool:
        """Whether some exact row is enforced, yet does not hold."""
        exact, shard = self.snapshot.exact, self.snapshot.shard
        enforced = self.multipliers.enforcing and exact.any
        return enforced and shard.count(exact.violated(self.state.residual)) > 0

    def _direction(
        self, weight: Floats, pull: Floats, refactor: bool, curved: bool, leashed: bool
    ) -> Floats:
        state, world, force = self.state, self.snapshot.shard.world, pull * self.state.residual
        self.multipliers.add_to(force, pull)
        change = None if refactor else self.gain.solve(state.jacobian, force)
        # Behind a weak link, stiff rows magnify an old factor's error without bound.
        if change is None or world.largest(abs(change).max(initial=0)) > self.largest_change:
            springs = self._springs(weight, force, curved, leashed)
            change = self.gain.factor_and_solve(state.lend_jacobian(), weight, force, springs)
        self.multipliers.update(state.residual, state.jacobian, pull, change)
        return change

    def _springs(self, weight: Floats, force: Floats, curved: bool, leashed: bool) -> Floats | None:
        if not (curved or leashed):
            return None
        springs = np.zeros(force.shape)
        if leashed:  # a flow says outright what lies across its branch
            taking = (weight[:, 0] > 0) | (weight[:, 1] > 0)
            springs[:, 0] = (self.snapshot.shard.sites.is_injection & taking) / _LEASH**2
        if curved:
            # Each term t of a power turns with the angle θ across its branch: |∂²t/∂θ²| = |∂t/∂θ|.
            springs[:, 1] = np.hypot(*force.T) * self.snapshot.is_power[:, 0]
        return springs

    def _along(self, change: Floats) -> Floats:
        sites = self.snapshot.shard.sites
        return along(sites.start, sites.node, self.state.jacobian, change)

    def _align(self, angle_sites: Mask) -> None:
        state, angles = self.state, np.flatnonzero(angle_sites & self.snapshot.live[:, 1])
        if starts.align(self.snapshot.shard, state.voltage, angles, state.residual[angles, 1]):
            state.evaluate()


@kernel
def _bent(
    start: Ints, node: Ints, before: Floats, after: Floats, change: Floats, pull: Floats, at: Mask
) -> Ints:
    """By the trapezoid rule, a row bends by (J_after − J_before) δ / 2."""
    bent, count, s = np.empty(len(pull), np.int64), 0, -1
    for entry in range(len(node)):
        if at[node[entry]] and entry >= start[s + 1]:
            s, p, q = int(np.searchsorted(start, entry, side="right")) - 1, 0.0, 0.0
            for k in range(start[s], start[s + 1]):
                for c in range(2):
                    p += (after[k, c] - before[k, c]) * change[node[k], c] / 2
                    q += (after[k, 2 + c] - before[k, 2 + c]) * change[node[k], c] / 2
            bent[count] = s
            count += not pull[s, 0] * p**2 + pull[s, 1] * q**2 < _STRAIGHT
    return bent[:count]
