"""Which area each bus belongs to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Ints, Texts, texts


@dataclass(frozen=True, eq=False)
class Partition:
    """The area of every bus, in the grid's order, as a position in `names`."""

    area: Ints
    names: Texts

    @classmethod
    def from_labels(cls, labels: Texts) -> Partition:
        """Make one area of each distinct label, in the order in which they first appear."""
        number: dict[str, int] = {}
        area = [number.setdefault(label, len(number)) for label in labels.tolist()]
        return cls(np.array(area, np.int32), texts(number))

    def __len__(self) -> int:
        return len(self.names)
