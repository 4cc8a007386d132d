"""The least sigma that a row can have in the gain matrix G, before rounding spoils the factor.

A row j with the weight w adds w j_k² to the diagonal of each of its unknowns k, with a rounding
error of 1e-16 times that. What holds the unknown in place is 1 / G⁻¹_kk. So the share of it that is
lost is 1e-16 κ, with κ = w Σ_k j_k² G⁻¹_kk. Near 1, a pivot turns negative and the step explodes.
It takes a short line or a switch in a place whose voltage is known only loosely.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.linalg.blocks import empty_blocks
from distlav.linalg.gain import Gain
from distlav.observability.pieces import Observation, telling
from distlav.parallel.shard import Shard

_MOST_KAPPA = 1e12  # a redundancy is then good to 1e-4, which is the least that counts as one
_SAFE = 1e-8  # σ / ‖H‖₂, which keeps to that wherever the voltage is known to 1%
_RIDGE = 1e-15  # of the diagonal: just more than its rounding


def above_rounding(
    shard: Shard, gain: Gain, observation: Observation, sigma: Floats
) -> tuple[Floats, float]:
    """The sigmas, of which the stiffest rows' are raised; and the largest κ. Collective.

    G⁻¹ comes from a trial with safe sigmas, and tighter ones can only lessen it. The trial is at
    no load, so that the outcome does not depend on any reading. If all sigmas are safe there is
    none, and κ is given as 0.
    """
    sites, safe = shard.sites, _SAFE * shard.sites.norm
    if not shard.count(observation.usable & (sigma < safe)):
        return sigma, 0.0
    counting = telling(shard, observation.usable)[0] & shard.counted[:, None]
    weight = counting / np.maximum(sigma, safe) ** 2
    variance = variances_at_no_load(shard, gain, weight, observation.pinned)
    least = np.sqrt(_spread(sites.start, sites.node, gain.jacobian, variance) / _MOST_KAPPA)
    shard.guests.refresh(shard.world, least)
    sigma = np.fmax(sigma, least)
    nearest = np.fmax.reduce((least / sigma)[counting], initial=0)
    return sigma, _MOST_KAPPA * shard.world.largest(nearest) ** 2


def variances_at_no_load(shard: Shard, gain: Gain, weight: Floats, pinned: Mask) -> Floats:
    """The diagonal of G⁻¹ by node, from a trial that takes the place of the last factor."""
    sites = shard.sites
    jacobian, (value, predicted) = empty_blocks(len(sites.node)), np.zeros((2, *weight.shape))
    sites.evaluate(shard.nodes.no_load_phasor, value, np.ones(len(sites)), predicted, jacobian)
    return gain.trial_variances(jacobian, weight, pinned, _RIDGE)


@kernel
def _spread(start: Ints, node: Ints, jacobian: Floats, variance: Floats) -> Floats:
    """Σ_k j_k² G⁻¹_kk for each slot."""
    spread = np.zeros((len(start) - 1, 2))
    for s in range(len(spread)):
        for k in range(start[s], start[s + 1]):
            for part in range(4):
                spread[s, part // 2] += jacobian[k, part] ** 2 * variance[node[k], part % 2]
    return spread
