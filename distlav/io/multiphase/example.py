"""The built-in case `feeder`: a made-up 12.47 kV feeder with one of most things."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes
from distlav.grid.model import Grid
from distlav.grid.phases import GROUND
from distlav.io.multiphase import sequences
from distlav.io.multiphase.assembly import assemble
from distlav.io.multiphase.parts import Connection, Hookup, Passive, PhaseCircuit

_KV = 12.47 / np.sqrt(3)
_OHMS_PER_KM = np.array(
    [
        [0.29 + 0.66j, 0.10 + 0.31j, 0.09 + 0.24j],
        [0.10 + 0.31j, 0.29 + 0.65j, 0.10 + 0.27j],
        [0.09 + 0.24j, 0.10 + 0.27j, 0.28 + 0.67j],
    ]
)
_LINES = (  # from, to, phases, km
    ("station", "mill", "abc", 1.8), ("mill", "school", "abc", 1.4),
    ("school", "booster", "abc", 2.6), ("boosted", "market", "abc", 1.1),
    ("market", "bridge", "abc", 2.2), ("bridge", "quarry", "abc", 1.7),
    ("mill", "orchard", "a", 1.5), ("orchard", "barn", "a", 2.4),
    ("school", "ridge", "bc", 1.9), ("ridge", "chapel", "c", 1.2),
    ("market", "pond", "b", 2.0), ("bridge", "lane", "a", 1.3), ("lane", "pole", "a", 0.6),
    ("quarry", "cabin", "c", 2.8),
)  # fmt: skip
_LOADS = {  # kW, on one phase or between two
    "mill": {"ab": 260, "bc": 220, "ca": 240}, "school": {"a": 180, "b": 120, "c": 150},
    "market": {"a": 310, "b": 160, "c": 220}, "quarry": {"a": 240, "b": 230, "c": 250},
    "orchard": {"a": 140}, "barn": {"a": 210}, "ridge": {"bc": 170}, "chapel": {"c": 90},
    "pond": {"b": 130}, "lane": {"a": 190}, "cabin": {"c": 160}, "house": {"a": 9, "b": 14},
}  # fmt: skip
_TAPS = {"a": 9, "b": 3, "c": 6}
_STEP = 0.1 / 16


def example_feeder() -> Grid:
    circuit = PhaseCircuit("feeder", 1.0)
    names = dict.fromkeys(["supply", *(bus for line in _LINES for bus in line[:2]), "house"])
    for bus in names:
        kv = {"supply": 69 / np.sqrt(3), "house": 0.12}.get(bus, _KV)
        circuit.buses[bus] = {"base_kv": kv, "vm_min": 0.95, "vm_max": 1.05}
    circuit.sources.append(sequences.source("grid", "supply", 1.04, 0.006j, 0.004j, 0.004j))
    circuit.passives += [_substation(), *(_line(*line) for line in _LINES), _service()]
    circuit.passives += [_regulator(phase, position) for phase, position in _TAPS.items()]
    circuit.passives.append(sequences.shunt("capacitor", "market", 0.2j, 0.2j))
    for bus, loads in _LOADS.items():
        for name, kw in loads.items():
            p, q, *_ = *_numbers(name), GROUND
            circuit.loads.append(
                Connection(f"{bus}-{name}", bus, [(p, q)], [kw * (1 + 0.4j) / 1e3])
            )
    return assemble(circuit, "the built-in feeder")


def _numbers(phases: str) -> list[int]:
    return [1 + "abc".index(phase) for phase in phases]


def _windings(across: np.ndarray, admittance: np.ndarray) -> Complexes:
    """Y = Bᵀ y B, where B gives the voltages across the impedances."""
    return across.T @ admittance @ across


def _line(near: str, far: str, phases: str, km: float) -> Passive:
    at = _numbers(phases)
    ohms = km * _OHMS_PER_KM[np.ix_(np.subtract(at, 1), np.subtract(at, 1))]
    y = _windings(np.kron([1, -1], np.eye(len(at))), np.linalg.inv(ohms / _KV**2))
    ends = [Hookup(bus, at, rating=0.3 * _KV) for bus in (near, far)]
    return Passive(f"{near}-{far}", ends, y, length_km=km)


def _substation() -> Passive:
    delta = (np.eye(3) - np.roll(np.eye(3), -1, axis=1)) / np.sqrt(3)
    y = _windings(np.c_[delta, -np.eye(3)], np.eye(3) / (0.002 + 0.024j))
    ends = [Hookup(bus, sequences.PHASES) for bus in ("supply", "station")]
    return Passive("transformer", ends, y, transformer=True, length_km=0)


def _regulator(phase: str, position: int) -> Passive:
    ratio, at = 1 + position * _STEP, _numbers(phase)
    y = _windings(np.array([[ratio, -1]]), np.eye(1) / 0.0005j)
    ends = [Hookup("booster", at), Hookup("boosted", at, ratio=ratio)]
    steps = {k: ratio / (1 + k * _STEP) for k in range(-16, 17)}
    return Passive(f"regulator-{phase}", ends, y, True, 0, steps)


def _service() -> Passive:
    """A centre-tapped transformer, whose second leg is in opposition to the first."""
    primary, leg = 0.12 + 0.27j, 0.24 + 0.14j
    y = _windings(np.array([[1, -1, 0], [1, 0, 1]]), np.linalg.inv(primary + leg * np.eye(2)))
    return Passive("service", [Hookup("pole", [1]), Hookup("house", [1, 2])], y, True, 0)
