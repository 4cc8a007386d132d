"""Snapshots along a day's load curve, with faults that last."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.meters.readings import Measurements
from distlav.simulation.circuit import Circuit
from distlav.simulation.corruption import add_noise, corrupt
from distlav.simulation.faults import HOLDING, TrueFault, distort, true_grid
from distlav.simulation.loading import DailyDispatch, load_curve
from distlav.simulation.metering import SCADA
from distlav.simulation.powerflow import solve_flow
from distlav.simulation.requests import Faults, parse_faults
from distlav.simulation.scene import set_scene
from distlav.simulation.snapshot import Simulation, generator, ideal_values


def simulate_series(
    grid: Grid,
    snapshots: int,
    *,
    minutes: float = 15.0,
    faults: Faults | None = None,
    types: Sequence[str] = SCADA,
    metering: str | Measurements = "full",
    bad: float = 0.0,
    model: str = "M1",
    noise: float = 1.0,
    zero_injections: bool = False,
    statuses: bool = False,
    seed: int = 0,
) -> Iterator[Simulation]:
    """Yield snapshots of the same meters from midnight on, solving a power flow for each.

    Args:
        minutes: The time between snapshots.
        faults: As for `simulate`. Each may last for some hours only, as in "open@08:00-16:00".
            What is "stuck" or "frozen" stays at its first reading in that time.
        bad: The share of readings to spoil besides, drawn afresh for each snapshot.

    The other arguments are those of `simulate`.
    """
    if snapshots < 1 or not 0 < minutes < np.inf:
        raise DistlavError(
            f"Cannot make {snapshots} snapshots {minutes:g} minutes apart. Give positive numbers."
        )
    circuit, rng = Circuit(grid), generator(seed)
    requests = parse_faults(faults or {})
    peak = solve_flow(circuit, grid.buses.generation - grid.buses.load)
    dispatch = DailyDispatch(circuit, peak)
    scene = set_scene(
        circuit, lambda: peak, requests,
        metering=metering, types=types, zero_injections=zero_injections, seed=seed,
    )  # fmt: skip
    meters = scene.meters

    def day() -> Iterator[Simulation]:  # nested, so that bad arguments raise at the call
        truth, held = peak, np.full(len(meters), np.nan)
        earlier: list[TrueFault] = []
        for snapshot in range(snapshots):
            hour = snapshot * minutes / 60
            now = [fault for fault in scene.faults if fault.hours[0] <= hour < fault.hours[1]]
            if snapshot == 0 or now != earlier:
                real = Circuit(true_grid(scene.filed, now))
                unfiled = real.grid.buses.load - grid.buses.load
            scheduled = dispatch.at(load_curve(hour), rng) - unfiled
            truth = solve_flow(real, scheduled, np.where(np.isnan(truth), peak, truth))
            value = add_noise(meters, ideal_values(real, meters, truth, scheduled), noise, rng)
            passing, spoilt = corrupt(real, meters, value, bad, model, rng)
            sound, shown = meters.with_values(value / meters.scale), passing / meters.scale
            for fault in now:
                if fault.fault in HOLDING and fault not in earlier:
                    held[list(fault.meters)] = sound.value[list(fault.meters)]
            distort(now, sound, held, shown, spoilt)
            readings, earlier = scene.readings(shown, real.grid, statuses), now
            yield Simulation(readings, truth, spoilt, scene.filed, real.grid, tuple(now))

    return day()
