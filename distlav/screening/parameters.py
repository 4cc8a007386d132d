"""The sizes of wrong taps, shifts and reactances, fitted to the whole grid's readings at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distlav.core.arrays import Floats
from distlav.core.causes import Cause
from distlav.fit.refit import weights
from distlav.linalg.products import along_slots
from distlav.pockets import tuning
from distlav.pockets.faults import derivative
from distlav.screening.corrections import terms_of
from distlav.screening.inquiry import Explanation, Inquiry


def refine_sizes(inquiry: Inquiry, explanation: Explanation) -> tuple[Cause, ...]:
    """One Gauss-Newton step from the pockets' estimates. Collective.

    With the columns E and S = W − W J G⁻¹ JᵀW, it solves EᵀS E θ = EᵀS r by conjugate gradients.
    In units of the pockets' standard deviations that matrix is near the identity.
    """
    sized = [cause for cause in explanation.causes if cause.fault in tuning.BOUNDS]
    if not sized:
        return explanation.causes
    stepper, shard = inquiry.problem.stepper, inquiry.problem.shard
    weight, pull = weights(stepper.snapshot, explanation.accepted)
    stepper.factor(weight)
    owner, slots, slope = _columns(inquiry, sized)
    jacobian, weighted = stepper.gain.jacobian, slope * pull.ravel()[slots]

    def project(residual: Floats) -> Floats:
        change = stepper.gain.solve(jacobian, pull * residual)
        mimicked = along_slots(shard.sites.start, shard.sites.node, jacobian, change, slots)
        return shard.add_up(weighted * (residual.ravel()[slots] - mimicked), owner, len(sized))

    step, left = np.zeros(len(sized)), project(stepper.state.residual)
    direction = left.copy()
    for _ in range(tuning.MOST_IDLE_STEPS):
        if abs(left).max() < tuning.SETTLED_SIZE:
            break
        moved = np.zeros(pull.shape)
        np.add.at(moved.ravel(), slots, slope * direction[owner])
        answer, before = project(moved), left @ left
        length = before / max(direction @ answer, direction @ direction / 2)
        step, left = step + length * direction, left - length * answer
        direction = left + (left @ left) / before * direction
    better = {
        c.name: replace(c, size=c.size + c.sigma * x) for c, x in zip(sized, step, strict=True)
    }
    return tuple(better.get(cause.name, cause) for cause in explanation.causes)


def _columns(inquiry: Inquiry, causes: list[Cause]) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The entries of E on this rank: their causes, slots and values."""
    state, (sites, terms) = inquiry.problem.state, terms_of(inquiry.filed, causes)
    rows = inquiry.problem.shard.sites.select(sites)
    readings = state.currents.value[sites], state.predicted[sites], state.currents.linear[sites]
    owners, slots, slopes = [], [], []
    for k, (cause, own) in enumerate(zip(causes, terms, strict=True)):
        slope = derivative(rows.rows, state.voltage, *readings, own, int(cause.fault), cause.size)
        owners.append(np.full(slope.size, k))
        slots.append((2 * sites[own["site"], None] + np.arange(2)).ravel())
        slopes.append(cause.sigma * slope.ravel())
    return np.concatenate(owners), np.concatenate(slots), np.concatenate(slopes)
