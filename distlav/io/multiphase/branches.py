"""From an element's primitive admittance matrix to branches between conductors, and couplings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from distlav.core.arrays import Complexes, Ints
from distlav.grid.admittance import SWITCH_IMPEDANCE
from distlav.grid.columns import stack
from distlav.grid.model import Branches
from distlav.grid.phases import GROUND, Couplings, first_of_run
from distlav.grid.taps import TapSteps
from distlav.io.multiphase.parts import Hookup, Passive

Positions = Mapping[tuple[str, int], int]  # of each bus's conductors in Buses


class _End(NamedTuple):
    """Where an element meets a conductor of the grid."""

    conductor: int
    terminal: Hookup
    closed: bool
    is_star: bool


class BranchTables:
    """Takes elements one at a time."""

    def __init__(self, position: Positions) -> None:
        self.shunt = np.zeros(len(position), complex)
        self._position = position
        self._columns: dict[str, list[Any]] = defaultdict(list)
        self._couplings = [Couplings.build()]
        self._steps: list[tuple[Any, ...]] = []

    def add(self, element: Passive) -> None:
        ends, join = self._ends(element)
        paths = _paths(element, ends, join)
        if element.admittance is None:
            self._add_switches(element, ends, paths)
            return
        y = join @ element.admittance @ join.T
        if not paths or (_on_one_bus(ends) and not (y - np.diag(y.diagonal())).any()):
            for end, own in zip(ends, y.diagonal(), strict=True):
                self.shunt[end.conductor] += own * end.closed
        elif not element.transformer and _is_negligible(y, paths):
            self._add_switches(element, ends, paths)
        else:
            self._add_paths(element, ends, paths, y)

    def tables(self) -> tuple[Branches, Couplings, TapSteps]:
        columns: dict[str, Any] = dict.fromkeys(("id", "from_bus", "to_bus", "impedance"), ())
        columns |= self._columns
        branches = Branches.build(**columns, rated_by_current=True)
        steps = TapSteps.build(*zip(*self._steps, strict=True))
        steps = replace(steps, changer=first_of_run(branches.id)[steps.branch].astype(np.int32))
        return branches, stack(self._couplings), steps

    def _ends(self, element: Passive) -> tuple[list[_End], np.ndarray]:
        """The element's distinct conductors, and which rows of its matrix meet at each."""
        ends: dict[int, _End] = {}
        met = []
        for terminal in element.terminals:
            count, closed = len(terminal.phases), terminal.closed
            for k, phase in enumerate(terminal.phases):
                met.append(-1 if phase == GROUND else self._position[terminal.bus, phase])
                is_closed = closed if isinstance(closed, bool) else closed[k]
                is_star = terminal.has_star and (k == count - 1 if count > 2 else phase > 3)
                ends.setdefault(met[-1], _End(met[-1], terminal, is_closed, is_star))
        ends.pop(-1, None)
        return list(ends.values()), np.equal.outer(list(ends), met) * 1.0

    def _add_switches(
        self, element: Passive, ends: list[_End], paths: list[tuple[int, int]]
    ) -> None:
        for f, t in paths:
            self._add_branch(element, ends[f], ends[t], np.zeros(4, complex))

    def _add_paths(
        self, element: Passive, ends: list[_End], paths: list[tuple[int, int]], y: Complexes
    ) -> None:
        """Where several branches meet one conductor, the first carries all of its current."""
        end_of_port = np.ravel(paths)
        carrying = np.zeros(len(end_of_port))
        carrying[np.unique(end_of_port, return_index=True)[1]] = 1
        ratio = np.array([ends[k].terminal.ratio for k in end_of_port])
        carrying[::2] *= ratio[::2] / ratio[1::2]  # behind the tap
        ports = y[end_of_port][:, end_of_port] * np.outer(carrying, carrying)
        own_branch = np.kron(np.eye(len(paths)), np.ones((2, 2))) > 0
        through = abs(ports.diagonal(1)[::2])
        plain = (through > 0) & (through * SWITCH_IMPEDANCE < 1)
        coupled = ports[~own_branch].any() or not plain.all()

        first_port = 2 * len(self._columns["id"])
        for k, (f, t) in enumerate(paths):
            block = ports[2 * k : 2 * k + 2, 2 * k : 2 * k + 2]
            if coupled:  # any impedance would do, as the couplings hold the rest
                series = (
                    y[t, t] if 0 < abs(y[t, t]) * SWITCH_IMPEDANCE < 1 else 0.5 / SWITCH_IMPEDANCE
                )
                circuit = np.array([1 / series, 1 / series, 0, 0])
                block -= series * np.array([[1, -1], [-1, 1]])
            else:
                circuit = np.r_[-1 / block[0, 1], -1 / block[1, 0], block.sum(axis=1)]
            self._add_branch(element, ends[f], ends[t], circuit)
        if coupled:
            joined = np.eye(len(ends), dtype=bool)
            joined[end_of_port[::2], end_of_port[1::2]] = True
            direct = (joined | joined.T)[end_of_port][:, end_of_port]
            port, other = first_port + np.indices(ports.shape).reshape(2, -1)
            self._couplings.append(Couplings.build(port, other, ports.ravel(), direct.ravel()))

    def _add_branch(self, element: Passive, near: _End, far: _End, circuit: Complexes) -> None:
        impedance, reverse_impedance, shunt_from, shunt_to = circuit
        tap = near.terminal.ratio / far.terminal.ratio
        if near.terminal.bus != far.terminal.bus:
            for position, factor in element.tap_steps.items():
                step = position, tap * factor, impedance, shunt_from, shunt_to
                self._steps.append((len(self._columns["id"]), *step))
        row = {
            "id": element.id, "from_bus": near.conductor, "to_bus": far.conductor, "tap": tap,
            "impedance": impedance, "reverse_impedance": reverse_impedance,
            "shunt_from": shunt_from, "shunt_to": shunt_to,
            "closed_from": near.closed, "closed_to": far.closed,
            "rating_from": near.terminal.rating, "rating_to": far.terminal.rating,
            "transformer": element.transformer, "length_km": element.length_km,
        }  # fmt: skip
        for name, value in row.items():
            self._columns[name].append(value)


def _on_one_bus(ends: list[_End]) -> bool:
    return len({end.terminal.bus for end in ends}) == 1


def _paths(element: Passive, ends: list[_End], join: np.ndarray) -> list[tuple[int, int]]:
    """Pairs of ends, which between them reach every end. Those between two buses come first."""
    by_bus: dict[str, list[int]] = defaultdict(list)
    for k, end in enumerate(ends):
        by_bus[end.terminal.bus].append(k)
    paths: list[tuple[int, int]] = []
    if not ends:
        return paths
    if element.transformer:
        near, *others = ([k for k in at if not ends[k].is_star] or at for at in by_bus.values())
        for far in others:
            turns = range(max(len(near), len(far)))
            paths += [(near[min(k, len(near) - 1)], far[min(k, len(far) - 1)]) for k in turns]
    elif len(element.terminals) == 2:  # conductor by conductor
        met: Ints = np.where(join.any(axis=0), join.argmax(axis=0), -1)
        pairs = dict.fromkeys(zip(*met.reshape(2, -1).tolist(), strict=True))
        paths += [(f, t) for f, t in pairs if f != t and min(f, t) >= 0]
    reached = set(np.ravel(paths).tolist())
    for at in by_bus.values():
        paths += [pair for pair in pairwise(at) if not reached.issuperset(pair)]
    lone = [k for k in range(len(ends)) if not any(k in pair for pair in paths)]
    return paths + [(k - 1 if k else 1, k) for k in lone if len(ends) > 1]


def _is_negligible(y: Complexes, paths: list[tuple[int, int]]) -> bool:
    """Whether the conductors' impedances are all too small to be modelled."""
    f, t = np.transpose(paths)
    if abs(y[f, t]).min() * SWITCH_IMPEDANCE < 1:
        return False
    return bool(abs(np.linalg.pinv(y[f][:, t])).max() < SWITCH_IMPEDANCE)
