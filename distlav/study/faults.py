"""Name the likely fault of a meter from its rejected readings."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats

_FEWEST_SAMPLES = 3


def diagnose(value: Floats, estimate: Floats, sigma: Floats) -> tuple[str, str]:
    """Name the fault that best explains a meter's rejected readings, and say what it does.

        stuck: value = c      reversed: value = −estimate
        scaled: value = k · estimate      biased: value = estimate + b

    Each is fitted by a median and judged by its smaller misfits, so a few wild readings do no harm.
    """
    known = np.isfinite(value) & np.isfinite(estimate)
    if known.sum() < _FEWEST_SAMPLES:
        return "unclear", "rejected too seldom to tell"
    value, estimate, noise = value[known], estimate[known], float(np.median(sigma[known]))
    level, offset = np.median(value), np.median(value - estimate)
    factor = np.median(value[estimate != 0] / estimate[estimate != 0]) if estimate.any() else 1.0
    misfit = {
        "stuck": _spread(value - level),
        "reversed": _spread(value + estimate),
        "biased": _spread(value - estimate - offset),
        "scaled": _spread(value - factor * estimate),
    }
    details = {
        "stuck": f"stays at {level:.6g}",
        "reversed": "reads the estimate with the opposite sign",
        "biased": f"reads {abs(offset):.3g} too {'high' if offset > 0 else 'low'}",
        "scaled": f"reads {factor:.3g} times the estimate",
    }
    if misfit["stuck"] <= 0.01 * noise:  # a live meter shows at least its noise
        return "stuck", details["stuck"]
    # Reversal is the simplest account, so another has to do clearly better.
    if misfit["reversed"] <= max(2 * noise, min(1.5 * min(misfit.values()), _spread(value) / 5)):
        return "reversed", details["reversed"]
    tolerance = max(2 * noise, 0.1 * _spread(value - estimate))
    if misfit["stuck"] <= min(2 * noise, misfit["biased"] / 2, 1.25 * misfit["scaled"]):
        return "stuck", details["stuck"]  # a dead input, with noise of its own
    if abs(factor) > 10 and misfit["scaled"] <= tolerance:  # a wrong unit, however steady
        return "scaled", details["scaled"]
    best, other = sorted(("biased", "scaled"), key=misfit.__getitem__)
    if misfit[best] > tolerance:
        return "erratic", "its errors follow no pattern"
    if misfit[other] <= 1.25 * misfit[best]:
        return best, f"{details[best]}, or {details[other]}: the quantity varies too little to tell"
    return best, details[best]


def _spread(misfit: Floats) -> float:
    """The root mean square of all but the largest fifth."""
    kept = np.sort(abs(misfit))[: len(misfit) - len(misfit) // 5]
    return float(np.hypot.reduce(kept) / np.sqrt(len(kept)))
