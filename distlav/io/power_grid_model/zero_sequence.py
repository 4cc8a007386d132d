"""The zero sequence of power-grid-model's branches, as two-ports in the grid's order."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.grid.model import Grid
from distlav.io.power_grid_model.dataset import Components, Dataset
from distlav.io.power_grid_model.network import OMEGA, line_matrices
from distlav.io.power_grid_model.sections import BASE_VA
from distlav.io.power_grid_model.transformers import magnetising

_WYE, _EARTHED_WYE, _DELTA, _ZIGZAG, _EARTHED_ZIGZAG = _WINDINGS = range(5)
_OF_ZIGZAG = 0.1  # its zero-sequence impedance, as a share of the positive one


def zero_sequence(dataset: Dataset, grid: Grid) -> tuple[Complexes, dict[int, Complexes]]:
    """The two-ports, and the 6 × 6 admittance of each asymmetric line."""
    generic = dataset["generic_branch"]
    generic.refuse(generic.id == generic.id, "it has no zero sequence", "Use a line or transformer")
    base_ohms = (1e3 * grid.buses.base_kv) ** 2 / BASE_VA
    ports, ids = np.zeros((len(grid.branches), 2, 2), complex), grid.branches.id.astype(np.int64)

    def rows(components: Components) -> Ints:
        return np.flatnonzero(np.isin(ids, components.id))

    lines, at = dataset["line"], rows(dataset["line"])
    base = base_ohms[grid.branches.to_bus[at]]
    charging = OMEGA * lines.required("c0") * (lines.required("tan0") + 1j) * base
    ports[at] = _section(base / (lines.required("r0") + 1j * lines.required("x0")), charging, 1)

    two, three = dataset["transformer"], dataset["three_winding_transformer"]
    at, sides = rows(two), ("from", "to")
    windings = [two.choice(f"winding_{side}", _WINDINGS) for side in sides]
    power = two.positive("sn")
    share = np.nan_to_num(
        magnetising(two, power, "_zero_sequence") / magnetising(two, power), nan=1
    )
    ports[at] = _transformers(grid, at, windings, [_earthing(two, s) for s in sides], share)

    # Each winding is a transformer to the star point, which is wound as side 1 is.
    first = three.choice("winding_1", _WINDINGS)
    for k, at in enumerate(rows(three).reshape(-1, 3).T):
        earthed = np.full(len(three), _EARTHED_WYE)
        windings = [three.choice(f"winding_{k + 1}", _WINDINGS), first] if k else [earthed, earthed]
        earthing = [_earthing(three, str(k + 1)), np.zeros(len(three), complex)]
        ports[at] = _transformers(grid, at, windings, earthing, np.ones(len(three), complex))

    at = rows(dataset["asym_line"])
    matrices = (
        _asymmetric_lines(dataset["asym_line"]) * base_ohms[grid.branches.to_bus[at], None, None]
    )
    return ports, dict(zip(at.tolist(), matrices, strict=True))


def _section(series: np.ndarray, shunt: np.ndarray, ratio: Floats | float) -> Complexes:
    own = series + shunt / 2
    return np.stack([own / ratio**2, -series / ratio, -series / ratio, own], 1).reshape(-1, 2, 2)


def _earthing(transformers: Components, side: str) -> Complexes:
    r, x = (transformers.optional(f"{part}_grounding_{side}", 0) for part in "rx")
    return r + 1j * x


def _transformers(
    grid: Grid, at: Ints, windings: list[Ints], earthing: list[Complexes], shunt_share: Complexes
) -> Complexes:
    branches, base_ohms = grid.branches, (1e3 * grid.buses.base_kv) ** 2 / BASE_VA
    z, shunt, ratio = (
        branches.impedance[at],
        2 * branches.shunt_to[at] * shunt_share,
        abs(branches.tap[at]),
    )
    # Three phases' current passes the earthing impedance. Both are as the `to` side sees them.
    to_earth = (
        3 * earthing[0] / base_ohms[branches.from_bus[at]] / ratio**2,
        3 * earthing[1] / base_ohms[branches.to_bus[at]],
    )
    clock = np.rint(np.angle(branches.tap[at]) * 6 / np.pi) % 12
    through = (windings[0] == _EARTHED_WYE) & (windings[1] == _EARTHED_WYE)
    reversed_ratio = np.where(clock % 4 == 2, -ratio, ratio)
    ports = _section(1 / (z + to_earth[0] + to_earth[1]), shunt, reversed_ratio)
    ports[~through] = 0
    for side, behind_tap in enumerate((ratio**-2, 1)):
        here, there = windings[side], windings[1 - side]
        within = np.select(
            [(here == _EARTHED_WYE) & ~through, here == _EARTHED_ZIGZAG],
            [shunt + (there == _DELTA) / z, 1 / (_OF_ZIGZAG * z)],
        )
        ports[:, side, side] += behind_tap * within / (1 + within * to_earth[side])
    return ports


def _asymmetric_lines(lines: Components) -> Complexes:
    """In siemens."""
    impedance, by_phase = line_matrices(lines)
    c0, c1 = (lines.optional(name)[:, None, None] for name in ("c0", "c1"))
    capacitance = np.where(np.isnan(c0 + c1), by_phase, c1 * np.eye(3) + (c0 - c1) / 3)
    lines.refuse(np.isnan(capacitance.sum(axis=(1, 2))), "it has no capacitance", "Give c0 and c1")
    series = np.linalg.inv(impedance)
    own = series + 0.5j * OMEGA * capacitance
    return np.block([[own, -series], [-series, own]])
