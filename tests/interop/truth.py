"""What meters read at known voltages."""

import numpy as np

from distlav.grid.admittance import bus_admittance
from distlav.grid.flows import power_flows
from distlav.meters.readings import AT_BUS, Kind


def true_readings(grid, readings, voltage, injection=None):
    """In the readings' own units."""
    flows, bus, branch = power_flows(grid, voltage, injection), readings.bus, readings.branch
    at_from = grid.branches.from_bus[branch] == bus
    flow = np.where(at_from, flows.at_from[branch], flows.at_to[branch])
    power = np.where(branch == AT_BUS, flows.injection[bus], flow)
    current = np.conj(power / voltage[bus])
    by_kind = {
        Kind.VM: abs(voltage[bus]),
        Kind.VA: np.angle(voltage[bus]),
        Kind.P: power.real,
        Kind.Q: power.imag,
        Kind.IM: abs(current),
        Kind.IA: np.angle(current),
    }
    return np.choose(readings.kind, [by_kind[kind] for kind in Kind]) / readings.scale


def with_star_points(grid, voltage):
    """Add the voltages of the internal buses, at which no current is injected."""
    inner = grid.buses.internal & grid.buses.in_service
    full = np.zeros(len(grid.buses), complex)
    full[: len(voltage)] = np.nan_to_num(voltage)
    admittance = bus_admittance(grid)
    full[inner] = -(admittance @ full)[inner] / admittance.diagonal()[inner]
    return np.where(full == 0, np.nan, full)
