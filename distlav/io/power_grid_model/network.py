"""power-grid-model's nodes, branches and appliances, in per unit."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from distlav.core.arrays import Complexes, Floats
from distlav.grid.columns import stack
from distlav.grid.injectors import Injectors
from distlav.grid.model import Branches, Buses, Grid
from distlav.io.assembly import BASE_MVA, check_numbers, sum_at, switch_off_dead_islands
from distlav.io.power_grid_model.dataset import INJECTORS, Components, Dataset
from distlav.io.power_grid_model.sections import BASE_VA, ends, pi_sections
from distlav.io.power_grid_model.transformers import tap_steps, three_winding, two_winding

OMEGA = 2 * np.pi * 50  # the file does not give the frequency; this is power-grid-model's default


def build_grid(dataset: Dataset) -> Grid:
    rated = dataset["node"].positive("u_rated")
    kinds = _lines, _asymmetric_lines, _links, _generic_branches
    plain = stack([kind(dataset, rated) for kind in kinds])
    two, three = dataset["transformer"], dataset["three_winding_transformer"]
    stars, windings = three_winding(dataset, three, rated)
    branches = stack([plain, two_winding(dataset, two, rated), windings])
    starts = (two, len(plain)), (three, len(plain) + len(two))
    grid = Grid(
        dataset.path.stem,
        BASE_MVA,
        stack([_nodes(dataset, rated), stars]),
        branches,
        loads=stack([_appliances(dataset, name) for name in INJECTORS if "load" in name]),
        generators=stack([_appliances(dataset, name) for name in INJECTORS if "load" not in name]),
        tap_steps=stack([tap_steps(dataset, kind, rated, first) for kind, first in starts]),
    )
    check_numbers(grid, dataset.path)
    return switch_off_dead_islands(grid, grid.buses.reference)


def shunt_admittance(shunts: Components) -> Complexes:
    """In siemens; zero for a shunt that is off."""
    return np.where(shunts.status(), shunts.required("g1") + 1j * shunts.required("b1"), 0)


def _appliances(dataset: Dataset, name: str) -> Injectors:
    rows = dataset[name]
    p, q = (np.nansum(rows.phases(f"{part}_specified"), axis=1) for part in "pq")
    return Injectors.build(
        rows.id,
        dataset.node_of(rows),
        (p + 1j * q) / BASE_VA,
        in_service=rows.status(),
        set_point=rows.optional("u_ref", 1) if name == "source" else np.nan,
    )


def _nodes(dataset: Dataset, rated: Floats) -> Buses:
    size = len(rated)
    at = {name: dataset.node_of(dataset[name]) for name in (*INJECTORS, "shunt")}
    live = {name: at[name][dataset[name].status()] for name in INJECTORS}

    def specified(name: str) -> Complexes:
        return _appliances(dataset, name).total(size)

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


def _line_sections(
    dataset: Dataset, lines: Components, rated: Floats, ohms: Complexes, siemens: Complexes
) -> Branches:
    f, t = ends(dataset, lines)
    differ = ~np.isclose(rated[f], rated[t])
    lines.refuse(differ, "its nodes differ in u_rated", "Correct them, or use a transformer")
    return pi_sections(dataset, lines, rated, ohms, siemens)


def _lines(dataset: Dataset, rated: Floats) -> Branches:
    lines = dataset["line"]
    ohms = lines.required("r1") + 1j * lines.required("x1")
    siemens = OMEGA * lines.required("c1") * (lines.required("tan1") + 1j)
    return _line_sections(dataset, lines, rated, ohms, siemens)


def line_matrices(lines: Components) -> tuple[Complexes, Floats]:
    """Each asymmetric line's 3 × 3 impedance, and its capacitance if it is given by phase."""

    def matrices(quantity: str, conductors: str) -> Floats:
        matrix = np.empty((len(lines), len(conductors), len(conductors)))
        for (i, a), (k, b) in combinations_with_replacement(enumerate(conductors), 2):
            matrix[:, i, k] = matrix[:, k, i] = lines.optional(f"{quantity}_{b}{a}")
        return matrix

    full = matrices("r", "abcn") + 1j * matrices("x", "abcn")
    # Kron's reduction removes the neutral, where there is one: Z − z_pn z_np / z_nn
    through_neutral = full[:, :3, 3:] * full[:, 3:, :3] / full[:, 3:, 3:]
    phases = full[:, :3, :3] - np.where(np.isnan(full[:, 3:, 3:]), 0, through_neutral)
    singular = ~(abs(np.linalg.det(phases)) > 0)
    lines.refuse(singular, "its impedance matrix is incomplete or singular", "Correct it")
    return phases, matrices("c", "abc")


def _asymmetric_lines(dataset: Dataset, rated: Floats) -> Branches:
    def positive_sequence(matrix: Complexes | Floats) -> Complexes:
        """The mean of the diagonal, less the mean of the other entries."""
        return (3 * np.trace(matrix, axis1=1, axis2=2) - matrix.sum(axis=(1, 2))) / 6

    lines = dataset["asym_line"]
    impedance, capacitance = line_matrices(lines)
    ohms = 1 / positive_sequence(np.linalg.inv(impedance))
    farads = lines.optional("c1", positive_sequence(capacitance))
    return _line_sections(dataset, lines, rated, ohms, 1j * OMEGA * farads)


def _links(dataset: Dataset, rated: Floats) -> Branches:
    nothing = np.zeros(len(dataset["link"]))
    return pi_sections(dataset, dataset["link"], rated, nothing, nothing)


def _generic_branches(dataset: Dataset, rated: Floats) -> Branches:
    branches = dataset["generic_branch"]
    ohms = branches.required("r1") + 1j * branches.required("x1")
    siemens = branches.required("g1") + 1j * branches.required("b1")
    tap = branches.optional("k", 1) * np.exp(1j * branches.optional("theta", 0))
    return pi_sections(dataset, branches, rated, ohms, siemens, tap)
