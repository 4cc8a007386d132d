"""power-grid-model's current sensors as meters."""

from __future__ import annotations

import dataclasses

import numpy as np

from distlav.core.arrays import Complexes, Floats, Mask
from distlav.core.errors import name_some, warn
from distlav.grid.model import Grid
from distlav.io.power_grid_model.dataset import Components, Dataset
from distlav.io.power_grid_model.magnitudes import Draw, carry_magnitudes
from distlav.io.power_grid_model.sections import BASE_VA
from distlav.io.power_grid_model.terminals import (
    ENDS,
    WINDINGS,
    branch_ends,
    checked_sigma,
    meters_of,
    polar,
)
from distlav.meters.readings import AT_BUS, Kind, Measurements, join


def current_meters(
    dataset: Dataset, grid: Grid, voltages: Measurements, powers: Measurements
) -> list[Measurements]:
    """The meters of the current sensors. Those with a local angle lean on the other sensors."""
    ammeters = [_Ammeters.read(grid, dataset[f"{s}_current_sensor"]) for s in ("sym", "asym")]
    u, u_sigma = _best_voltage(grid, voltages)
    if any((part.local & np.isnan(u[part.magnitudes.bus])).any() for part in ammeters):
        u, u_sigma = carry_magnitudes(grid, u, u_sigma, _draws(powers, ammeters))
    return [part.meters(u, u_sigma) for part in ammeters]


@dataclasses.dataclass(frozen=True, eq=False)
class _Ammeters:
    """Current sensors. A local angle is that of the power, s = |u| |i| exp(jφ)."""

    sensors: Components
    magnitudes: Measurements
    angles: Measurements
    local: Mask  # and with both of its readings

    @classmethod
    def read(cls, grid: Grid, sensors: Components) -> _Ammeters:
        terminal = sensors.choice("measured_terminal_type", [int(t) for t in (*ENDS, *WINDINGS)])
        place = bus, _ = branch_ends(grid, sensors, terminal)
        local = sensors.choice("angle_measurement_type", (0, 1)) == 0
        size, angle = polar(sensors, "i")
        sigma = checked_sigma(sensors, "i_sigma", sensors.optional("i_sigma"), size)
        angle_sigma = checked_sigma(
            sensors, "i_angle_sigma", sensors.optional("i_angle_sigma"), angle
        )
        scale = np.sqrt(3) * 1e3 * grid.buses.base_kv[bus] / BASE_VA
        complete = np.isfinite(size * angle * sigma * angle_sigma)
        return cls(
            sensors,
            meters_of(sensors.id, Kind.IM, place, size, sigma, scale),
            meters_of(
                sensors.id,
                Kind.IA,
                place,
                np.where(local & ~complete, np.nan, angle),
                angle_sigma,
                1,
            ),
            local & complete,
        )

    def meters(self, magnitude: Floats, magnitude_sigma: Floats) -> Measurements:
        """Local angles become powers, by way of each node's voltage magnitude."""
        sizes, angles = self.magnitudes, self.angles
        u, u_sigma = magnitude[sizes.bus], magnitude_sigma[sizes.bus]
        as_power = self.local & np.isfinite(u)
        along = np.hypot(u * sizes.sigma, u_sigma * sizes.value) * sizes.scale * BASE_VA
        apparent = u * sizes.value * sizes.scale * BASE_VA
        direction = np.exp(1j * angles.value)
        powers = _polar_powers(sizes, apparent, direction, along, apparent * angles.sigma)
        if (lone := self.local & ~as_power).any():
            warn(
                f"{self.sensors.path}: only the magnitude of {self.sensors.name} "
                f"{name_some(self.sensors.id[lone].tolist())} is used. "
                "A local angle needs a voltage sensor in the same island."
            )
        return join(
            [
                sizes.select(~as_power),
                angles.select(~self.local & ~np.isnan(angles.value)),
                *(part.select(as_power) for part in powers),
            ]
        )


def _draws(powers: Measurements, ammeters: list[_Ammeters]) -> dict[tuple[int, int], Draw]:
    """What sensors say enters a branch, by bus and branch."""
    draws = {}
    for part in ammeters:
        sizes, angles = part.magnitudes.select(part.local), part.angles.select(part.local)
        current = sizes.value * sizes.scale * np.exp(1j * angles.value)
        sigma = np.hypot(sizes.sigma * sizes.scale, abs(current) * angles.sigma)
        for bus, branch, *draw in zip(sizes.bus, sizes.branch, current, sigma, strict=True):
            draws[bus, branch] = Draw(0, *draw)
    on_branch = powers.branch != AT_BUS
    p, q = (powers.select(on_branch & (powers.kind == kind)) for kind in (Kind.P, Kind.Q))
    power, sigma = (p.value + 1j * q.value) / BASE_VA, np.hypot(p.sigma, q.sigma) / BASE_VA
    for k in np.flatnonzero(np.isfinite(power * sigma)):
        draws[p.bus[k], p.branch[k]] = Draw(power[k], 0, sigma[k])
    return draws


def _polar_powers(
    at: Measurements, apparent: Floats, direction: Complexes, along: Floats, across: Floats
) -> list[Measurements]:
    """P and Q from a complex power whose errors are known along it and across it."""
    cos, sin = direction.real, direction.imag
    return [
        dataclasses.replace(
            at,
            kind=np.full(len(at), kind),
            value=apparent * parallel,
            sigma=np.hypot(along * parallel, across * normal),
            scale=np.full(len(at), 1 / BASE_VA),
        )
        for kind, parallel, normal in ((Kind.P, cos, sin), (Kind.Q, sin, cos))
    ]


def _best_voltage(grid: Grid, voltages: Measurements) -> tuple[Floats, Floats]:
    """Each bus's most precise magnitude reading and its sigma, in per unit; NaN without one."""
    usable = voltages.select(
        (voltages.kind == Kind.VM) & np.isfinite(voltages.value * voltages.sigma)
    )
    usable = usable.select(np.argsort(usable.sigma * usable.scale, kind="stable"))
    buses, first = np.unique(usable.bus, return_index=True)
    best = np.full((2, len(grid.buses)), np.nan)
    best[:, buses] = (np.array([usable.value, usable.sigma]) * usable.scale)[:, first]
    return best[0], best[1]
