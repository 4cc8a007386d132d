"""Which area each bus belongs to."""

from __future__ import annotations

import re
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

    def by_name(self) -> tuple[Partition, Ints]:
        """The same areas in the order of their names, and the position that each one has here."""
        keys = [name_order(name) for name in self.names.tolist()]
        order: Ints = np.array(sorted(range(len(self)), key=keys.__getitem__), np.int64)
        return Partition(np.argsort(order).astype(np.int32)[self.area], self.names[order]), order


def name_order(name: str) -> tuple[list[str | int], str]:
    """A key that sorts names as people do: in any case, and with 2 before 10."""
    parts = re.split(r"(\d+)", str(name).casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], str(name)
