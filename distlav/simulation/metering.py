"""Where meters stand, and how accurate they are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree

from distlav.core.arrays import Floats, Ints, Mask
from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.meters.combined import element_at
from distlav.meters.readings import AT_BUS, Kind, Measurements, default_scale
from distlav.simulation.circuit import Circuit, best_of_each


class MeterType(NamedTuple):
    kind: Kind
    place: str  # "bus", or a branch's "from" or "to" end
    sigma: float  # per unit or radians; for powers and currents, in units of `typical_power`


TYPES = {
    "vm": MeterType(Kind.VM, "bus", 0.004),
    "pf": MeterType(Kind.P, "from", 0.008),
    "qf": MeterType(Kind.Q, "from", 0.008),
    "p": MeterType(Kind.P, "bus", 0.01),
    "q": MeterType(Kind.Q, "bus", 0.01),
    "pt": MeterType(Kind.P, "to", 0.008),
    "qt": MeterType(Kind.Q, "to", 0.008),
    "va": MeterType(Kind.VA, "bus", 0.002),
    "imf": MeterType(Kind.IM, "from", 0.002),
    "iaf": MeterType(Kind.IA, "from", 0.002),
    "imt": MeterType(Kind.IM, "to", 0.002),
    "iat": MeterType(Kind.IA, "to", 0.002),
}
SCADA = ("vm", "pf", "qf", "p", "q", "pt", "qt")  # in the paper's order
PMU = ("vm", "va", "imf", "iaf", "imt", "iat")

_PAPER_BASE_MVA = 100.0
_THIN_SHARES = {"voltage": 0.5, "bus": 0.7, "from": 0.5, "to": 0.5}


def typical_power(grid: Grid) -> float:
    """The power, per unit, that errors scale with: 100 MVA, or on a smaller grid its mean load."""
    loads = abs(grid.buses.load[grid.buses.load != 0])
    paper_base = _PAPER_BASE_MVA / grid.base_mva
    return float(loads.mean()) if 0 < loads.sum() < paper_base else paper_base


def full_metering(grid: Grid, types: Sequence[str] = SCADA) -> Measurements:
    """A meter of each type wherever one can stand, type after type, with no values yet."""
    return _meters(grid, types, _sites(Circuit(grid)))


def thin_metering(grid: Grid, types: Sequence[str] = SCADA, seed: int = 0) -> Measurements:
    """About two thirds of the full set, as a utility might have.

    The flows on a spanning tree and one voltage an island are always metered, so the default
    types keep the grid observable. P and Q come in pairs.
    """
    return partial_metering(Circuit(grid), types, _THIN_SHARES, np.random.default_rng([seed, 1]))


def partial_metering(
    circuit: Circuit,
    types: Sequence[str],
    shares: Mapping[str, float | Floats],
    rng: np.random.Generator,
) -> Measurements:
    """Meter each kind of place with a chance, and whatever keeps the grid observable."""
    grid, sites = circuit.grid, _sites(circuit)
    chosen = {
        place: possible & (rng.random(len(possible)) < shares[place])
        for place, possible in sites.items()
    }
    tree = spanning_tree(grid, rng)
    chosen["from"] |= tree & sites["from"]
    chosen["to"] |= tree & sites["to"] & ~sites["from"]
    chosen["bus"] |= sites["bus"] & grid.buses.passive
    sources = best_of_each(circuit.island, sites["voltage"], grid.buses.reference)
    chosen["voltage"][sources] = sites["voltage"][sources]
    return _meters(grid, types, chosen)


def _sites(circuit: Circuit) -> dict[str, Mask]:
    """The buses and branch ends at which a meter can stand."""
    grid = circuit.grid
    f, t = grid.branches.from_bus, grid.branches.to_bus
    real = circuit.live & ~grid.buses.internal & ~grid.buses.neutral
    closed_from, closed_to = grid.closed_ends
    if grid.multiphase:  # where an element's branches share a conductor, the first carries it all
        each = np.arange(len(f))
        closed_from = closed_from & (element_at(grid, each, f) == each)
        closed_to = closed_to & (element_at(grid, each, t) == each)
    return {
        "voltage": real,
        "bus": real,
        "from": closed_from & real[f] & (f != t),
        "to": closed_to & real[t] & (f != t),
    }


def _meters(grid: Grid, types: Sequence[str], sites: dict[str, Mask]) -> Measurements:
    unknown = [name for name in types if name not in TYPES]
    if unknown or not len(types):
        problem = f"There is no meter type {unknown[0]!r}" if unknown else "No meter type is given"
        raise DistlavError(f"{problem}. Choose from {', '.join(TYPES)}.")
    power = typical_power(grid)
    kinds, buses, branches, sigmas = [], [], [], []
    for name in types:
        kind, place, sigma = TYPES[name]
        where = np.flatnonzero(sites["voltage" if kind in (Kind.VM, Kind.VA) else place])
        bus, branch = _locate(grid, place, where)
        kinds.append(np.full(len(bus), kind, np.int8))
        buses.append(bus.astype(np.int32))
        branches.append(branch.astype(np.int32))
        sigmas.append(
            np.full(len(bus), sigma * (power if kind in (Kind.P, Kind.Q, Kind.IM) else 1))
        )
    all_kinds, all_buses = np.concatenate(kinds), np.concatenate(buses)
    scale = default_scale(grid, all_kinds, all_buses)
    scale[~(scale > 0)] = 1  # without a base kV, currents stay in per unit
    return Measurements(
        kind=all_kinds,
        bus=all_buses,
        branch=np.concatenate(branches),
        value=np.full(len(scale), np.nan),
        sigma=np.concatenate(sigmas) / scale,
        scale=scale,
    )


def _locate(grid: Grid, place: str, where: Ints) -> tuple[Ints, Ints]:
    if place == "bus":
        return where, np.full(len(where), AT_BUS)
    ends = grid.branches.from_bus if place == "from" else grid.branches.to_bus
    return ends[where], where


def spanning_tree(grid: Grid, rng: np.random.Generator, avoided: Mask | None = None) -> Mask:
    """A random spanning tree of each island, as a mask of branches, with the fewest `avoided`."""
    size = len(grid.buses)
    shuffled = rng.permutation(np.flatnonzero(grid.conducting))
    if avoided is not None:
        shuffled = shuffled[np.argsort(avoided[shuffled], kind="stable")]
    f, t = grid.branches.from_bus[shuffled], grid.branches.to_bus[shuffled]
    low, high = np.minimum(f, t), np.maximum(f, t)
    _, rank = np.unique(low.astype(np.int64) * size + high, return_index=True)  # one of parallels
    graph = sp.csr_array((rank + 1.0, (low[rank], high[rank])), shape=(size, size))
    tree = np.zeros(len(grid.branches), bool)
    tree[shuffled[minimum_spanning_tree(graph).data.astype(int) - 1]] = True
    return tree
