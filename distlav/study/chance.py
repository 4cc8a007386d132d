"""Tell a meter's rejections from those that strike all meters now and then."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import bdtrc

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.kernels import kernel

_FALSE_ALARMS = 0.05  # healthy meters that each test may name, in a whole series
_LEAST_RATE = 1e-4  # noise alone is rejected about this often
_FAULTY_RATE = 0.8  # of rejection, while a fault lasts


def chance_rates(rejected: Ints, reported: Ints, kind: Ints) -> Floats:
    """For each meter, how often a healthy one of its kind is rejected in this series."""
    healthy = np.ones(len(kind), bool)
    while True:
        bad, read = (np.bincount(kind, counts * healthy) for counts in (rejected, reported))
        rates = np.maximum(bad / np.maximum(read, 1), bad.sum() / max(read.sum(), 1))
        rate = rates.clip(_LEAST_RATE, _FAULTY_RATE / 2)[kind]
        # Each is judged without its own rejections, or among few meters it would set the rate.
        others = (bad[kind] - rejected * healthy) / np.maximum(read[kind] - reported * healthy, 1)
        faulty = healthy & too_often(rejected, reported, np.minimum(rate, others + _LEAST_RATE))
        if not faulty.any():
            return rate
        healthy &= ~faulty


def too_often(rejected: Ints, reported: Ints, rate: Floats) -> Mask:
    """The meters with more rejections than chance explains, by the binomial distribution."""
    return (rejected > 1) & (bdtrc(rejected - 1, reported, rate) < _FALSE_ALARMS / len(rate))


def could_have_spell(rejected: Ints, rate: Floats, readings: int) -> Mask:
    """The meters with enough rejections for a spell, were those all in a row."""
    gain, _, enough = _scores(rate, readings)
    return rejected * gain >= enough


def have_spell(rejected: Mask, kept: Mask, rate: Floats, readings: int) -> Mask:
    """The meters for which `spells` finds any. The masks have a row a meter."""
    gain, loss, enough = _scores(rate, readings)
    return _best_scores(rejected, kept, gain, loss) >= enough


@kernel
def _best_scores(rejected: Mask, kept: Mask, gain: Floats, loss: Floats) -> Floats:
    best = np.zeros(len(gain))
    for m in range(len(gain)):
        score = 0.0
        for k in range(rejected.shape[1]):
            score = max(score + rejected[m, k] * gain[m] - kept[m, k] * loss[m], 0.0)
            best[m] = max(best[m], score)
    return best


def spells(at: Ints, rate: float, readings: int) -> list[slice]:
    """The stretches of a meter's rejections that lie too close together for chance.

    `at` numbers them among its readings, and the series has `readings` in all. This is Page's
    cumulative sum of log likelihood ratios, a fault against chance. It bridges the short gaps in
    which a stuck meter happens to be right.
    """
    gain, loss, enough = _scores(rate, readings)
    found: list[slice] = []
    first, stop, score, best = 0, 0, 0.0, 0.0
    for k, gap in enumerate((np.diff(at, prepend=at[:1] - 1) - 1).tolist()):
        score -= gap * loss
        if score <= max(best - 2 * enough, 0):
            found += [slice(first, stop)] * bool(best >= enough)
            first, score, best = k, 0.0, 0.0
        score += gain
        if score > best:
            stop, best = k + 1, score
    return found + [slice(first, stop)] * bool(best >= enough)


def _scores(rate: Any, readings: int) -> tuple[Any, Any, float]:
    """What a rejection says for a fault, what a kept reading says against, and what convinces."""
    gain, loss = np.log(_FAULTY_RATE / rate), np.log((1 - rate) / (1 - _FAULTY_RATE))
    return gain, loss, np.log(max(readings, 1) / _FALSE_ALARMS)
