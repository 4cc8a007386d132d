"""The axes of charts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Floats

Ticks = Sequence[tuple[float, str]]


class Axis:
    """A range of values that covers some data, with labelled ticks."""

    def __init__(self, low: float, high: float, ticks: Ticks) -> None:
        self.low, self.high, self.ticks = low, high, ticks

    @classmethod
    def covering(cls, *data: ArrayLike, whole: bool = False) -> Axis:
        """An axis from one round number to another; with `whole`, at whole numbers only."""
        values = np.concatenate([np.ravel(part) for part in data]).astype(float)
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        if high - low <= 1e-9 * max(abs(high), 1e-3):
            low, high = low, high + max(0.01 * abs(high), 0.01)
        rough = max((high - low) / 6, 1 if whole else 0)
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
        marks = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        digits = max(0, -math.floor(math.log10(step)))
        form = f"z,.{digits}f" if abs(marks).max() < 1e7 else ".3g"
        return cls(marks[0], marks[-1], [(x, format(x, form).replace("-", "−")) for x in marks])

    @classmethod
    def of_decades(cls, exponents: ArrayLike) -> Axis:
        """An axis for logarithms to base ten, labelled with the numbers themselves."""
        axis = cls.covering(exponents, whole=True)
        labels = [(x, f"{10**x:,.0f}" if 0 <= x < 6 else f"1e{x:.0f}") for x, _ in axis.ticks]
        return cls(axis.low, axis.high, labels)

    def share(self, values: ArrayLike) -> Floats:
        return np.clip((np.asarray(values, float) - self.low) / (self.high - self.low), 0, 1)
