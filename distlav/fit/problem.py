"""What a method is handed: a snapshot, a state and a stepper, behind a small face."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distlav.core.arrays import Complexes, Floats, Mask
from distlav.core.causes import Cause
from distlav.fit.currents import CurrentMeters
from distlav.fit.log import SolveLog
from distlav.fit.refit import Fitter
from distlav.fit.snapshot import Snapshot
from distlav.fit.starts import first_voltages
from distlav.fit.state import State
from distlav.fit.stepper import Stepper
from distlav.fit.weights.multipliers import Multipliers
from distlav.fit.workspace import Workspace
from distlav.parallel.shard import Shard


class Problem:
    """One solve on one rank. Its properties and methods are offered to the authors of methods."""

    def __init__(
        self,
        workspace: Workspace,
        snapshot: Snapshot,
        log: SolveLog,
        start: Complexes | None,
        carried: Sequence[Cause] = (),
    ) -> None:
        """Start from cold, or from voltages that may have gaps. Collective.

        `carried` are the causes that were found in the last snapshot.
        """
        currents = CurrentMeters(snapshot, snapshot.value, np.zeros(len(snapshot.value)))
        currents.hold_back()
        voltage = first_voltages(snapshot.shard, snapshot.value, snapshot.live, start)
        self.workspace, self.snapshot, self.log = workspace, snapshot, log
        self.state = State(snapshot, voltage, currents, workspace.room)
        self.stepper = Stepper(self.state, workspace.gain, log)
        self.fitter = Fitter(self.stepper)
        self.warm, self.carried = start is not None, tuple(carried)
        self.stepper.begin()

    def restart(self) -> None:
        """Go back to a cold start. Collective."""
        self.warm = False
        self.state.currents.hold_back()
        self.state.move_to(first_voltages(self.shard, self.value, self.live, None))
        self.stepper.begin()

    def take_over(self, snapshot: Snapshot) -> None:
        """Go on from the present voltages, with the same readings on a corrected grid."""
        currents, pinned = self.state.currents.on(snapshot), self.stepper.gain.pinned
        freed = self.snapshot.observation.pinned & ~pinned  # by the angles of currents
        self.snapshot = snapshot
        self.state = State(snapshot, self.voltage, currents, self.workspace.room)
        self.stepper = Stepper(self.state, self.workspace.gain, self.log)
        self.stepper.pin(snapshot.observation.pinned & ~freed)
        self.fitter = Fitter(self.stepper)

    @property
    def shard(self) -> Shard:
        return self.snapshot.shard

    @property
    def value(self) -> Floats:
        """Like all arrays over meters, it is (sites, 2), in per unit."""
        return self.snapshot.value

    @property
    def sigma(self) -> Floats:
        return self.snapshot.sigma

    @property
    def live(self) -> Mask:
        """The meters that take part, and that this rank counts."""
        return self.snapshot.live

    @property
    def waiting(self) -> Mask:
        return self.state.waiting

    @property
    def voltage(self) -> Complexes:
        return self.state.voltage

    @voltage.setter
    def voltage(self, voltage: Complexes) -> None:
        self.state.move_to(voltage)

    @property
    def residual(self) -> Floats:
        return self.state.residual

    @property
    def exact(self) -> Multipliers:
        return self.stepper.multipliers

    def evaluate(self) -> None:
        """Bring `residual` up to date, after a change to `voltage` in place."""
        self.state.evaluate()

    def step(self, weight: Floats, *, refactor: bool = True, pull: Floats | None = None) -> float:
        """As `Stepper.step`. Collective."""
        return self.stepper.step(weight, refactor=refactor, pull=pull)
