"""A multiphase circuit as a reader finds it. Per unit, with 0 as the ground's phase."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distlav.core.arrays import Complexes


class Hookup(NamedTuple):
    bus: str
    phases: Sequence[int]  # that its conductors are connected to
    closed: Sequence[bool] | bool = True  # for each conductor, or for all
    ratio: float = 1.0  # of a winding's voltage to the bus's base
    rating: float = np.nan  # the current that a conductor may carry
    has_star: bool = False  # its last conductor is a winding's neutral point


@dataclass(frozen=True, eq=False)
class Passive:
    """A line, switch, transformer, capacitor or reactor."""

    id: str
    terminals: Sequence[Hookup]
    admittance: Complexes | None  # over the terminals' conductors in turn; None for a switch
    transformer: bool = False
    length_km: float = np.nan
    tap_steps: dict[int, float] = field(default_factory=dict)  # by position: a factor on its tap


class Connection(NamedTuple):
    """A load or generator. Each leg lies between two phases, and has a power of its own."""

    id: str
    bus: str
    legs: Sequence[tuple[int, int]]
    power: Sequence[complex]
    in_service: bool = True


class Source(NamedTuple):
    """A voltage behind an impedance."""

    id: str
    bus: str
    phases: Sequence[int]
    voltage: Complexes
    impedance: Complexes


@dataclass(eq=False)
class PhaseCircuit:
    name: str
    base_mva: float  # of one conductor
    phases_everywhere: Sequence[int] = ()  # that a bus has even if nothing is connected to them
    # In the file's order. For each bus, its columns of `Buses`; `base_kv` is line to neutral.
    buses: dict[str, dict[str, Any]] = field(default_factory=dict)
    passives: list[Passive] = field(default_factory=list)
    loads: list[Connection] = field(default_factory=list)
    generators: list[Connection] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
