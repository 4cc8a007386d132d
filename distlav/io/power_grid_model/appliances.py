"""Sensors on loads, generators and sources, turned into injections of their nodes."""

from __future__ import annotations

import dataclasses

import numpy as np

from distlav.core.arrays import Ints, Mask, texts
from distlav.core.errors import name_some, warn
from distlav.io.power_grid_model.dataset import INJECTORS, Components, Dataset
from distlav.meters.readings import Kind, Measurements, join


class Appliances:
    """Collects the sensors on appliances, and combines those of each node."""

    def __init__(self, dataset: Dataset) -> None:
        parts = [dataset[name] for name in INJECTORS]
        self._path, self._nodes = dataset.path, len(dataset["node"])
        self._id = np.concatenate([part.id for part in parts])
        self._node = np.concatenate([dataset.node_of(part) for part in parts])
        self._connected = np.concatenate([part.status() for part in parts])
        families = [name.split("_")[-1] for name in INJECTORS]
        self._family = np.repeat(families, [len(part) for part in parts])
        self._meters: list[Measurements] = []
        self._measured: list[Ints] = []  # each meter's appliance

    def attach(
        self, sensors: Components, which: Mask, family: str, parts: tuple[Measurements, ...]
    ) -> None:
        """Take the chosen sensors, which sit on a "source", "gen" or "load", with their P and Q."""
        members = np.flatnonzero(self._family == family)
        found = sensors.refer("measured_object", self._id[members], f"a {family}", which)
        appliance = members[found[which]]
        for part in parts:
            meters = part.select(which)
            scale = -meters.scale if family == "load" else meters.scale
            self._meters.append(dataclasses.replace(meters, bus=self._node[appliance], scale=scale))
            self._measured.append(appliance)

    def injections(self) -> list[Measurements]:
        """One meter for each sensor that stands alone, and one for each sum of sensors.

        A node's injection is known only if every connected appliance there is measured. Sensors
        that fall short of that are kept, but switched off.
        """
        meters, measured = join(self._meters), np.concatenate(self._measured)
        connected = self._connected[measured]
        working = connected & np.isfinite(meters.value * meters.sigma)
        needed = np.bincount(self._node[self._connected], minlength=self._nodes)[meters.bus]
        complete = np.zeros(len(meters), bool)
        for kind in (Kind.P, Kind.Q):
            mine = meters.kind == kind
            covered = self._node[np.unique(measured[mine & working])]
            complete |= mine & (np.bincount(covered, minlength=self._nodes)[meters.bus] == needed)
        if (wasted := working & ~complete).any():
            warn(
                f"{self._path}: power sensor {name_some(sorted(set(meters.ids()[wasted])))} is not "
                "used, because another appliance at the same node has no working sensor."
            )
        summed = working & complete & (needed > 1)
        speaks_for_node = connected & (needed == 1)
        alone = dataclasses.replace(meters, sigma=np.where(speaks_for_node, meters.sigma, np.inf))
        chosen = [summed & (meters.kind == kind) for kind in (Kind.P, Kind.Q)]
        return [alone.select(~summed), *(_sums(meters.select(c), measured[c]) for c in chosen)]


def _sums(meters: Measurements, appliance: Ints) -> Measurements:
    """Average the sensors of each appliance by inverse variance, and add up each node's."""
    _, leading, member = np.unique(appliance, return_index=True, return_inverse=True)
    weight = 1 / np.maximum(meters.sigma, 1e-30) ** 2
    variance = 1 / np.bincount(member, weight)
    mean = np.bincount(member, weight * meters.value * np.sign(meters.scale)) * variance
    variance[member[meters.sigma == 0]] = 0

    _, first, node = np.unique(meters.bus, return_index=True, return_inverse=True)
    names: list[list[str]] = [[] for _ in first]
    for k, name in zip(node, meters.ids(), strict=True):
        names[k].append(name)
    return dataclasses.replace(
        meters.select(first),
        value=np.bincount(node[leading], mean).astype(float),
        sigma=np.sqrt(np.bincount(node[leading], variance)),
        scale=abs(meters.scale[first]),
        id=texts("+".join(sorted(group, key=int)) for group in names),
    )
