"""The verdict on each node and meter of a shard, once a method has ended."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask, flat
from distlav.core.causes import Fault
from distlav.core.kernels import kernel
from distlav.core.verdicts import BusStatus, MeterStatus
from distlav.fit import scores as residuals
from distlav.fit.outcome import Fit, Ground
from distlav.fit.refit import weights
from distlav.fit.scores import Scores
from distlav.fit.stepper import Stepper
from distlav.observability.pieces import UNKNOWN, Observation, reaching_out
from distlav.screening.grounds import contested, unchecked, unexplained
from distlav.screening.ids import find_sites
from distlav.trust.doubt import doubtful_nodes
from distlav.trust.reach import NO_GROUND

_OK, _BAD, _CRITICAL, _UNUSED = map(int, MeterStatus)


@dataclass(frozen=True, eq=False)
class NodeVerdicts:
    voltage: Complexes  # in its piece's own frame; NaN outside any piece
    sigma: Floats  # (nodes, 2): of the magnitude and of the angle
    piece: Ints
    status: Ints
    ground: Ints  # on which it is doubtful, or NO_GROUND


@dataclass(frozen=True, eq=False)
class SlotVerdicts:
    estimate: Floats
    normalised: Floats
    status: Ints
    variance: Floats  # of the estimate


@dataclass(frozen=True, eq=False)
class Assessment:
    nodes: NodeVerdicts
    slots: SlotVerdicts
    chi_squared: float
    degrees_of_freedom: int
    grounds: list[Ground]


def assess(stepper: Stepper, fit: Fit) -> Assessment:
    """Collective. It leaves the accepted meters' factor in `stepper.gain`."""
    snapshot, shard = stepper.snapshot, stepper.snapshot.shard
    scores = fit.scores or _score(stepper, fit)
    accepted = scores.accepted
    seen = fit.observation or residuals.observe_accepted(stepper, scores)

    status = np.where(seen.placed, np.uint8(BusStatus.OK), np.uint8(BusStatus.UNOBSERVABLE))
    grounds = [] if fit.failure else list(fit.grounds)
    if not fit.failure:
        grounds += unexplained(stepper, scores, fit.rejected is not None)
        grounds += unchecked(stepper, scores)
        grounds += [] if fit.contested is None else contested(stepper, scores, fit.contested)
    ground, grounds = doubtful_nodes(stepper, scores, grounds)
    status[seen.placed & (bool(fit.failure) | (ground != NO_GROUND))] = BusStatus.DOUBTFUL
    voltage = np.where(seen.piece == UNKNOWN, np.nan, _turn_to_references(stepper, seen))
    sigma = np.sqrt(scores.node_variance)
    sigma[:, 0] *= abs(voltage)  # σ(|v|) = |v| σ(log |v|)

    estimate = stepper.state.readings()
    if shard.count(seen.piece != 0):
        estimate = np.where(reaching_out(shard, seen.piece)[:, None], np.nan, estimate)
    meters, normalised = _judge(
        *flat(snapshot.live, snapshot.exact.mask, snapshot.exact.true_sigma, accepted),
        *flat(scores.redundancy, scores.normalised),
    )
    for site in find_sites(
        shard, np.array([c.site for c in fit.causes if c.fault == Fault.SHUNT], int)
    )[0]:
        # With the shunt corrected, this meter is the only one that says what its bus injects.
        estimate = estimate.copy()
        estimate[site, 1], meters[site, 1] = stepper.snapshot.value[site, 1], MeterStatus.OK
    unknowns = 2 * stepper.snapshot.node_count - shard.count(
        seen.pinned & shard.nodes.owned[:, None]
    )
    return Assessment(
        NodeVerdicts(voltage, sigma, seen.piece, status, np.where(seen.placed, ground, NO_GROUND)),
        SlotVerdicts(estimate, normalised, meters, scores.variance),
        chi_squared=residuals.chi_squared(stepper.state, accepted),
        degrees_of_freedom=max(shard.count(accepted) - unknowns, 0),
        grounds=grounds,
    )


@kernel
def _judge(
    live: Mask, exact: Mask, sigma: Floats, accepted: Mask, redundancy: Floats, normalised: Floats
) -> tuple[Ints, Floats]:
    """Each slot's status, and its normalised residual where that means something."""
    status, shown = np.empty(len(live), np.uint8), np.empty(len(live))
    for m in range(len(live)):
        critical = accepted[m] & (redundancy[m] < residuals.UNCHECKED) & (not exact[m])
        taken = _CRITICAL if critical else _OK
        # A zero injection that was found untrue is no bad meter.
        status[m] = (
            taken if accepted[m] & live[m] else _BAD if live[m] & (sigma[m] > 0) else _UNUSED
        )
        shown[m] = normalised[m] if live[m] & (not critical) & (not exact[m]) else np.nan
    return status.reshape(-1, 2), shown.reshape(-1, 2)


def _score(stepper: Stepper, fit: Fit) -> Scores:
    rejected = fit.rejected
    if rejected is None:
        far = (stepper.state.residual / stepper.snapshot.sigma) ** 2 > residuals.threshold(
            stepper.snapshot
        )
        rejected = far & ~stepper.snapshot.exact.mask & (not fit.failure)
    accepted = stepper.snapshot.live & ~rejected
    stepper.factor(weights(stepper.snapshot, accepted)[0])
    return residuals.score(stepper, accepted)


def _turn_to_references(stepper: Stepper, seen: Observation) -> Complexes:
    """Give each island's reference bus the grid file's angle, unless meters set the frame."""
    nodes, voltage = stepper.snapshot.shard.nodes, stepper.state.voltage
    held = np.flatnonzero(nodes.is_reference & nodes.owned & stepper.gain.pinned[:, 1])
    turn = np.exp(1j * np.angle(nodes.no_load_phasor[held] / voltage[held]))
    turn_of_island = np.ones(nodes.island.max(initial=0) + 1, complex)
    world = stepper.snapshot.shard.world
    islands, turns = world.all_gather_columns(nodes.island[held], turn)
    here = islands < len(turn_of_island)
    turn_of_island[islands[here]] = turns[here]
    return voltage * turn_of_island[nodes.island]
