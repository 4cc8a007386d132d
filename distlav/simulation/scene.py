"""What stays the same in all snapshots of a simulation: the grid as filed, meters and faults."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes, Floats, Mask
from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.meters.readings import AT_BUS, Kind, Measurements
from distlav.simulation.circuit import Circuit
from distlav.simulation.control_room import control_room_metering
from distlav.simulation.faults import OF_THE_GRID, TrueFault, reported_settings, switched, true_grid
from distlav.simulation.metering import full_metering, thin_metering
from distlav.simulation.placing import Placer
from distlav.simulation.powerflow import solve_flow
from distlav.simulation.requests import Request

METERINGS = ("full", "thin", "control-room")
_MOST_DRAWS = 10
_WORST_SAG = 0.15  # per unit, that faults at random places may cause at any bus


@dataclass(frozen=True, eq=False)
class Scene:
    filed: Grid
    meters: Measurements
    faults: tuple[TrueFault, ...]

    def readings(self, value: Floats, real: Grid, statuses: bool) -> Measurements:
        """The meters with values, and with `statuses` also how the `real` grid is switched."""
        readings = self.meters.with_values(value)
        if not statuses:
            return readings
        return dataclasses.replace(readings, settings=reported_settings(real, self.faults))


def set_scene(
    circuit: Circuit,
    usual_state: Callable[[], Complexes],
    requests: Sequence[Request],
    *,
    metering: str | Measurements,
    types: Sequence[str],
    zero_injections: bool,
    seed: int,
) -> Scene:
    """Place the meters and the faults. `usual_state` gives the voltages without any fault."""
    if circuit.grid.multiphase and any(request.element in OF_THE_GRID for request in requests):
        raise DistlavError(
            "Faults of the grid are not simulated with phases. Ask for those of meters."
        )
    grid = _with_named_branches_closed(circuit.grid, requests)
    wired = circuit if grid is circuit.grid else Circuit(grid)
    if isinstance(metering, Measurements):
        meters = metering
    elif metering == "full":
        meters = full_metering(grid, types)
    elif metering == "thin":
        meters = thin_metering(grid, types, seed)
    elif metering == "control-room":
        meters = control_room_metering(wired, usual_state(), types, seed)
    else:
        raise DistlavError(f"There is no metering {metering!r}. Choose {', '.join(METERINGS)}.")
    if zero_injections:
        exact = is_injection(meters) & grid.buses.passive[meters.bus]
        meters = dataclasses.replace(meters, sigma=np.where(exact, 0, meters.sigma))
    faults = _place_faults(wired, meters, usual_state(), requests, seed) if requests else []
    misfiled = [fault.place for fault in faults if fault.fault == "closed"]
    return Scene(switched(circuit.grid, misfiled, closed=False), meters, tuple(faults))


def is_injection(meters: Measurements) -> Mask:
    return (meters.branch == AT_BUS) & ((meters.kind == Kind.P) | (meters.kind == Kind.Q))


def _with_named_branches_closed(grid: Grid, requests: Sequence[Request]) -> Grid:
    """A branch that the file has open, and that is to be closed, needs meters too."""
    names = [request.id for request in requests if request.fault == "closed" and request.id]
    places = [k for name in names for k in np.flatnonzero(grid.branches.id == name)[:1]]
    return switched(grid, places, closed=True)


def _place_faults(
    circuit: Circuit, meters: Measurements, state: Complexes, requests: Sequence[Request], seed: int
) -> list[TrueFault]:
    """Draw again where the grid could not carry its load with the faults that were drawn."""
    placer = Placer(circuit, meters, state, np.random.default_rng([seed, 2]))
    if not any(request.id is None and request.element in OF_THE_GRID for request in requests):
        return placer.place(requests)
    scheduled = circuit.grid.buses.generation - circuit.grid.buses.load
    sound = solve_flow(circuit, scheduled)
    for _ in range(_MOST_DRAWS):
        faults = placer.place(requests)
        real = true_grid(circuit.grid, faults)
        try:
            voltage = solve_flow(Circuit(real), real.buses.generation - real.buses.load, sound)
        except DistlavError:
            continue
        if np.nanmax(abs(sound) - abs(voltage)) < _WORST_SAG:
            return faults
    raise DistlavError(
        f"{circuit.grid.name} cannot carry its load with so many faults. Ask for fewer."
    )
