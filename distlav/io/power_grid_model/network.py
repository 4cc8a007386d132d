"""power-grid-model's nodes, branches and appliances, in per unit."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.grid.columns import stack
from distlav.grid.model import Branches, Buses, Grid
from distlav.io.assembly import BASE_MVA, check_numbers, sum_at, switch_off_dead_islands
from distlav.io.power_grid_model.dataset import INJECTORS, Components, Dataset

BASE_VA = BASE_MVA * 1e6
_OMEGA = 2 * np.pi * 50  # the file does not give the frequency; this is power-grid-model's default


def build_grid(dataset: Dataset) -> Grid:
    rated = dataset["node"].positive("u_rated")
    stars, windings = _three_winding_transformers(dataset, rated)
    kinds = _lines, _asymmetric_lines, _links, _generic_branches, _transformers
    branches = stack([*(kind(dataset, rated) for kind in kinds), windings])
    grid = Grid(dataset.path.stem, BASE_MVA, stack([_nodes(dataset, rated), stars]), branches)
    check_numbers(grid, dataset.path)
    return switch_off_dead_islands(grid, grid.buses.reference)


def shunt_admittance(shunts: Components) -> Complexes:
    """In siemens; zero for a shunt that is off."""
    return np.where(shunts.status(), shunts.required("g1") + 1j * shunts.required("b1"), 0)


def _nodes(dataset: Dataset, rated: Floats) -> Buses:
    size = len(rated)
    at = {name: dataset.node_of(dataset[name]) for name in (*INJECTORS, "shunt")}
    live = {name: at[name][dataset[name].status()] for name in INJECTORS}

    def specified(name: str) -> Complexes:
        p, q = (np.nansum(dataset[name].phases(f"{part}_specified"), axis=1) for part in "pq")
        return sum_at(at[name], dataset[name].status() * (p + 1j * q) / BASE_VA, size)

    sources, stored = dataset["source"], np.ones(size, complex)
    held = sources.optional("u_ref", 1) * np.exp(1j * sources.optional("u_ref_angle", 0))
    sources.refuse(~np.isfinite(held), "its voltage is infinite", "Correct u_ref or u_ref_angle")
    stored[live["source"]] = held[sources.status()]
    fed = np.isin(np.arange(size), live["source"])
    return Buses.build(
        dataset["node"].id,
        base_kv=rated / 1e3,
        shunt=sum_at(at["shunt"], shunt_admittance(dataset["shunt"]), size) * rated**2 / BASE_VA,
        load=specified("sym_load") + specified("asym_load"),
        generation=specified("sym_gen") + specified("asym_gen"),
        passive=~np.isin(np.arange(size), np.concatenate(list(live.values()))),
        regulated=fed,
        reference=fed,
        stored_voltage=stored,
    )


def _ends(dataset: Dataset, branches: Components) -> tuple[Ints, Ints]:
    f, t = dataset.node_of(branches, "from_node"), dataset.node_of(branches, "to_node")
    branches.refuse(f == t, "both ends are at one node", "Correct from_node or to_node")
    return f, t


def _pi_sections(
    dataset: Dataset,
    branches: Components,
    rated: Floats,
    ohms: Complexes | Floats,
    siemens: Complexes | Floats,
    tap: ArrayLike = 1,
) -> Branches:
    """Branches whose impedance and total shunt admittance are as the `to` side sees them."""
    f, t = _ends(dataset, branches)
    base_ohms = rated[t] ** 2 / BASE_VA
    return Branches.build(
        branches.id,
        f,
        t,
        ohms / base_ohms,
        shunt_from=siemens * base_ohms / 2,
        shunt_to=siemens * base_ohms / 2,
        tap=tap,
        closed_from=branches.status("from_status"),
        closed_to=branches.status("to_status"),
    )


def _line_sections(
    dataset: Dataset, lines: Components, rated: Floats, ohms: Complexes, siemens: Complexes
) -> Branches:
    f, t = _ends(dataset, lines)
    differ = ~np.isclose(rated[f], rated[t])
    lines.refuse(differ, "its nodes differ in u_rated", "Correct them, or use a transformer")
    return _pi_sections(dataset, lines, rated, ohms, siemens)


def _lines(dataset: Dataset, rated: Floats) -> Branches:
    lines = dataset["line"]
    ohms = lines.required("r1") + 1j * lines.required("x1")
    siemens = _OMEGA * lines.required("c1") * (lines.required("tan1") + 1j)
    return _line_sections(dataset, lines, rated, ohms, siemens)


def _asymmetric_lines(dataset: Dataset, rated: Floats) -> Branches:
    lines = dataset["asym_line"]

    def matrices(quantity: str, conductors: str) -> Floats:
        matrix = np.empty((len(lines), len(conductors), len(conductors)))
        for (i, a), (k, b) in combinations_with_replacement(enumerate(conductors), 2):
            matrix[:, i, k] = matrix[:, k, i] = lines.optional(f"{quantity}_{b}{a}")
        return matrix

    def positive_sequence(matrix: Complexes | Floats) -> Complexes:
        """The mean of the diagonal, less the mean of the other entries."""
        return (3 * np.trace(matrix, axis1=1, axis2=2) - matrix.sum(axis=(1, 2))) / 6

    full = matrices("r", "abcn") + 1j * matrices("x", "abcn")
    # Kron's reduction removes the neutral, where there is one: Z − z_pn z_np / z_nn
    through_neutral = full[:, :3, 3:] * full[:, 3:, :3] / full[:, 3:, 3:]
    phases = full[:, :3, :3] - np.where(np.isnan(full[:, 3:, 3:]), 0, through_neutral)
    singular = ~(abs(np.linalg.det(phases)) > 0)
    lines.refuse(singular, "its impedance matrix is incomplete or singular", "Correct it")
    ohms = 1 / positive_sequence(np.linalg.inv(phases))
    farads = lines.optional("c1", positive_sequence(matrices("c", "abc")))
    return _line_sections(dataset, lines, rated, ohms, 1j * _OMEGA * farads)


def _links(dataset: Dataset, rated: Floats) -> Branches:
    nothing = np.zeros(len(dataset["link"]))
    return _pi_sections(dataset, dataset["link"], rated, nothing, nothing)


def _generic_branches(dataset: Dataset, rated: Floats) -> Branches:
    branches = dataset["generic_branch"]
    ohms = branches.required("r1") + 1j * branches.required("x1")
    siemens = branches.required("g1") + 1j * branches.required("b1")
    tap = branches.optional("k", 1) * np.exp(1j * branches.optional("theta", 0))
    return _pi_sections(dataset, branches, rated, ohms, siemens, tap)


class _TapChangers:
    """What the position of the tap does to each transformer's ratings."""

    def __init__(self, transformers: Components, sides: int) -> None:
        self.transformers = transformers
        self.side = transformers.choice("tap_side", range(sides))
        lowest, highest = transformers.required("tap_min"), transformers.required("tap_max")
        nominal = transformers.optional("tap_nom", 0)
        position = transformers.optional("tap_pos", nominal)
        steps = np.clip(position, np.fmin(lowest, highest), np.fmax(lowest, highest)) - nominal
        self.volts = np.where(highest > lowest, steps, -steps) * transformers.required("tap_size")
        self.toward_max = steps * (highest - nominal) > 0
        span = np.where(self.toward_max, highest, lowest) - nominal
        self.share = np.where(span == 0, 0, steps / span)

    def voltage(self, side: int) -> Floats:
        return self.transformers.positive(f"u{side + 1}") + (self.side == side) * self.volts

    def rating(self, attribute: str) -> Floats:
        """Interpolate between the value at the nominal tap and that at the end of the range."""
        nominal = self.transformers.required(attribute)
        at_max, at_min = (
            self.transformers.optional(f"{attribute}_{end}", nominal) for end in ("max", "min")
        )
        return nominal + self.share * (np.where(self.toward_max, at_max, at_min) - nominal)


def _from_magnitude(magnitude: Floats, real: Floats) -> Complexes:
    """The complex number with this real part, whose imaginary part has the magnitude's sign."""
    return real + 1j * np.copysign(np.sqrt(np.maximum(magnitude**2 - real**2, 0)), magnitude)


def _magnetising(transformers: Components, power: Floats) -> Complexes:
    """The shunt admittance times the square of the winding's voltage."""
    return _from_magnitude(transformers.required("i0") * power, transformers.required("p0")).conj()


def _shift(transformers: Components, clock: str) -> Complexes:
    return np.exp(1j * np.pi / 6 * transformers.choice(clock, range(-12, 13)))


def _transformers(dataset: Dataset, rated: Floats) -> Branches:
    transformers = dataset["transformer"]
    f, t = _ends(dataset, transformers)
    taps, power = _TapChangers(transformers, sides=2), transformers.positive("sn")
    u_from, u_to = taps.voltage(0), taps.voltage(1)
    # |z| = uk u² / sn,  r = pk u² / sn²
    ohms = _from_magnitude(taps.rating("uk") / power, taps.rating("pk") / power**2) * u_to**2
    siemens = _magnetising(transformers, power) / u_to**2
    tap = (u_from / rated[f]) / (u_to / rated[t]) * _shift(transformers, "clock")
    return _pi_sections(dataset, transformers, rated, ohms, siemens, tap)


def _three_winding_transformers(dataset: Dataset, rated: Floats) -> tuple[Buses, Branches]:
    """The star points, on the base of side 1, and each transformer's three windings in turn."""
    transformers = dataset["three_winding_transformer"]
    taps = _TapChangers(transformers, sides=3)
    node = np.array([dataset.node_of(transformers, f"node_{side}") for side in "123"])
    repeated = (node == np.roll(node, 1, axis=0)).any(axis=0)
    transformers.refuse(repeated, "two sides are at one node", "Correct node_1, node_2 or node_3")
    power = {side: transformers.positive(f"sn_{side}") for side in "123"}

    def star(rating: str, exponent: int) -> Floats:
        """Delta to star, z_1 = (z_12 + z_13 − z_23) / 2; a pair is rated on its smaller side."""
        opposite = [
            taps.rating(f"{rating}_{a}{b}") / np.minimum(power[a], power[b]) ** exponent
            for a, b in ("23", "13", "12")
        ]
        return np.sum(opposite, axis=0) / 2 - opposite

    off_nominal = np.array([taps.voltage(side) for side in range(3)]) / rated[node]
    impedance = _from_magnitude(star("uk", 1), star("pk", 2)) * BASE_VA * off_nominal[0] ** 2
    shunt, tap = np.zeros_like(impedance), (off_nominal / off_nominal[0]).astype(complex)
    shunt[0] = _magnetising(transformers, power["1"]) / BASE_VA / off_nominal[0] ** 2 / 2
    tap[1:] /= [_shift(transformers, "clock_12"), _shift(transformers, "clock_13")]
    closed = np.array([transformers.status(f"status_{side}") for side in "123"])

    names = [f"{name} star" for name in transformers.id]
    stars = Buses.build(names, base_kv=rated[node[0]] / 1e3, passive=True, internal=True)
    return stars, Branches.build(
        transformers.id.repeat(3),
        node.T.ravel(),
        len(rated) + np.arange(len(transformers)).repeat(3),
        impedance.T.ravel(),
        shunt_from=shunt.T.ravel(),
        shunt_to=shunt.T.ravel(),
        tap=tap.T.ravel(),
        closed_from=closed.T.ravel(),
    )
