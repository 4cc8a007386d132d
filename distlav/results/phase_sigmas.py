"""Standard deviations of quantities that depend on several conductors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from distlav.areas.area import Area
from distlav.areas.holding import Holding
from distlav.areas.territory import Territory
from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.verdicts import BusStatus
from distlav.grid.admittance import two_ports
from distlav.grid.couplings import mutual_terms
from distlav.grid.model import Grid
from distlav.linalg.gain import Gain
from distlav.linalg.pairs import PairVariances
from distlav.observability.pieces import UNKNOWN
from distlav.results.data import BusEstimates
from distlav.results.phases import floating_buses

_VAGUE = 0.05  # per unit or radians: a standard deviation that says less than the rating does


def sum_variances(of_pairs: PairVariances, conductors: Ints, slope: Complexes) -> Floats:
    """Of each Re Σ_k slope[k] δ[k], with δ = d log|v| + j d arg v. `slope` is (sums, functions, k).

    Var Σ x_k = Σ_{k<l} Var (x_k + x_l) − (n − 2) Σ Var x_k
    """
    gradient, count = np.stack([slope.real, -slope.imag], axis=-1), conductors.shape[1]

    def variance(k: int, other: int) -> Floats:
        both = np.concatenate([gradient[:, :, k], gradient[:, :, other] * (k != other)], axis=-1)
        return of_pairs(np.ascontiguousarray(conductors[:, [k, other]]), both)

    pairs = sum(variance(*pair) for pair in combinations(range(count), 2))
    return np.maximum(pairs - (count - 2) * sum(variance(k, k) for k in range(count)), 0)


def with_own_neutral_sigmas(holding: Holding, gain: Gain, buses: BusEstimates) -> BusEstimates:
    """At floating buses, the sigmas of the voltages that the tables show. Collective."""
    territory = holding.territory
    if not any(
        territory.world.all_gather(any(a.grid.buses.floating.any() for a in territory.areas))
    ):
        return buses
    vm_sigma, va_sigma = buses.vm_sigma.copy(), buses.va_sigma.copy()
    each = zip(territory.areas, territory.buses, _pair_variances(holding, gain), strict=True)
    for area, rows, of_pairs in each:
        at = floating_buses(area.grid)
        at = at[area.own[at[:, 0]] & np.isfinite(buses.voltage[rows][at]).all(axis=1)]
        voltage = buses.voltage[rows][at]
        shown = voltage - voltage.mean(axis=1, keepdims=True)
        relative = (np.eye(3) - 1 / 3) * voltage[:, None] / shown[:, :, None]  # d log of each
        vm_sigma[rows][at] = abs(shown) * np.sqrt(sum_variances(of_pairs, at, relative))
        va_sigma[rows][at] = np.sqrt(sum_variances(of_pairs, at, -1j * relative))
    return replace(buses, vm_sigma=vm_sigma, va_sigma=va_sigma)


def without_vague_phases(territory: Territory, buses: BusEstimates) -> BusEstimates:
    """Observability goes by who is joined to whom. Windings can leave all but open what that fixes.

    `buses` must have the sigmas that the tables show.
    """
    vague = np.zeros(len(buses.status), bool)
    for area, rows in zip(territory.areas, territory.buses, strict=True):
        if (grid := area.grid).multiphase:
            judged = ~grid.buses.floating  # or the sigma would be that of its zone's neutral point
            judged[floating_buses(grid)] = True
            judged &= ~grid.buses.neutral & ~grid.buses.internal
            vague[rows] = judged & (np.fmax(buses.vm_sigma[rows], buses.va_sigma[rows]) > _VAGUE)
    if not vague.any():
        return buses
    unknown = dict.fromkeys(("voltage", "voltage_in_piece", "vm_sigma", "va_sigma"), np.nan)
    unknown |= {"status": BusStatus.UNOBSERVABLE, "piece": UNKNOWN, "ground": -1}
    columns = {name: getattr(buses, name).copy() for name in unknown}
    for name, column in columns.items():
        column[vague] = unknown[name]
    return replace(buses, **columns)


def with_coupled_flows(
    holding: Holding, areas: Sequence[Area], gain: Gain, voltage: Complexes, sigmas: Floats
) -> Floats:
    """Work out anew what `flow_sigmas` gave for branches with couplings. Collective."""
    territory, voltage = holding.territory, voltage.copy()
    if not any(territory.world.all_gather(any(len(area.grid.couplings) for area in areas))):
        return sigmas
    territory.refresh(voltage)
    each = zip(
        areas, territory.buses, territory.branches, _pair_variances(holding, gain), strict=True
    )
    for area, buses, branches, of_pairs in each:
        for port, conductors, slope in _coupled_slopes(area.grid, voltage[buses]):
            sigmas[branches][port // 2, port % 2] = np.sqrt(
                sum_variances(of_pairs, conductors, slope)
            )
    return sigmas


def _coupled_slopes(grid: Grid, voltage: Complexes) -> list[tuple[Ints, Ints, Complexes]]:
    """By the size of their elements: ports, their conductors, and the slopes of P, Q, |S|, |I|."""
    own, found = two_ports(grid), []
    terms, other = mutual_terms(grid, own), grid.couplings.other
    in_branch = np.column_stack(own)[terms.port // 2, 2 * (terms.port % 2) + other % 2]
    admittance = terms.admittance + in_branch * (other // 2 == terms.port // 2)
    width = np.bincount(terms.port)[terms.port]
    for size in np.unique(width):
        k = np.flatnonzero(width == size).reshape(-1, size)
        parts = np.where(admittance[k] == 0, 0, admittance[k] * voltage[terms.far[k]])
        conductors = np.where(admittance[k] == 0, terms.near[k], terms.far[k])
        current, here = parts.sum(axis=1, keepdims=True), voltage[terms.near[k]]
        # dS = S δ[near] + v conj(Σ y v δ)
        turning, drawn = (other[k] == terms.port[k]) * here * current.conj(), here.conj() * parts
        p, q = turning + drawn, -1j * turning + 1j * drawn
        direction = np.exp(1j * np.angle(here * current.conj()))
        of_current = parts * np.exp(-1j * np.angle(current))
        slope = np.stack([p, q, direction.real * p + direction.imag * q, of_current], axis=1)
        found.append((terms.port[k[:, 0]], conductors, slope))
    return found


def _pair_variances(holding: Holding, gain: Gain) -> list[PairVariances]:
    """For each area of the territory. Collective."""
    territory, inverse = holding.territory, gain.selected_inverse()
    fronts = {leaf.front.run[0]: leaf.front for leaf in gain.leaves}
    own = [fronts[territory.leaf_of_area[area.number]] for area in territory.areas]
    return [
        PairVariances(front, gain.blocks[front], inverse[front], holding.numbering.node[rows])
        for front, rows in zip(own, territory.buses, strict=True)
    ]
