"""Noise, and the models of gross error. Values and sigmas here are per unit or radians."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.errors import DistlavError
from distlav.meters.readings import Kind, Measurements
from distlav.simulation.circuit import Circuit, wrap_angles
from distlav.simulation.metering import typical_power

# The kinds of meter that each model strikes.
MODELS = {
    "M1": (Kind.P, Kind.Q, Kind.IM),
    "M2": tuple(Kind),
    "subtle": tuple(Kind),
    "reversed": (Kind.P, Kind.Q),
}
_LAPLACE_DEVIATION = 30.0
_SUBTLE_SIGMAS = (10.0, 50.0)


def add_noise(
    meters: Measurements, ideal: Floats, noise: float, rng: np.random.Generator
) -> Floats:
    """Add Gaussian noise of `noise` sigmas. A meter that is switched off gets none."""
    if not 0 <= noise < np.inf:
        raise DistlavError(f"The noise level is {noise}. Give 0 or more; 1 matches the sigmas.")
    sigma = np.nan_to_num(abs(meters.sigma * meters.scale), posinf=0)
    return _in_range(meters.kind, ideal + noise * sigma * rng.standard_normal(len(ideal)))


def corrupt(
    circuit: Circuit,
    meters: Measurements,
    value: Floats,
    share: float,
    model: str,
    rng: np.random.Generator,
) -> tuple[Floats, Mask]:
    """Spoil a share of all readings. Returns the new values, and which are spoilt."""
    if model not in MODELS:
        raise DistlavError(f"There is no error model {model!r}. Choose from {', '.join(MODELS)}.")
    if not 0 <= share <= 1:
        raise DistlavError(f"The share of bad meters is {share}. Give 0 to 1: 0.05 means 5%.")
    weighed = (meters.sigma > 0) & np.isfinite(meters.sigma) & np.isfinite(value)
    exposed = np.flatnonzero(np.isin(meters.kind, MODELS[model]) & weighed)
    count = int(share * len(meters) + 1e-9)
    if count > len(exposed):
        raise DistlavError(
            f"{count:,} bad meters were asked for, but model {model} can strike only "
            f"{len(exposed):,} of these meters. Lower the share, or choose another model."
        )
    bad = np.zeros(len(meters), bool)
    if not count:
        return value, bad
    bad[rng.choice(exposed, count, replace=False)] = True

    spoilt = value.copy()
    if model == "M1":  # Laplace, whatever the meter
        deviation = _LAPLACE_DEVIATION * typical_power(circuit.grid)
        spoilt[bad] = rng.laplace(0, deviation / np.sqrt(2), count)
    elif model == "M2":  # what the meter would read in another state, real and standard normal
        spoilt[bad] = circuit.read(meters, rng.standard_normal(len(circuit.node)) + 0j)[bad]
    elif model == "subtle":
        sigmas = rng.uniform(*_SUBTLE_SIGMAS, count) * rng.choice([-1, 1], count)
        spoilt[bad] += sigmas * (meters.sigma * meters.scale)[bad]
    else:
        spoilt[bad] *= -1
    return _in_range(meters.kind, spoilt), bad


def _in_range(kind: Ints, value: Floats) -> Floats:
    """No instrument shows a negative magnitude, or an angle past a half turn."""
    is_magnitude = (kind == Kind.VM) | (kind == Kind.IM)
    return wrap_angles(kind, np.where(is_magnitude, abs(value), value))
