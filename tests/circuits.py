"""Small grids, and what their meters read by Kirchhoff's laws, without distlav's rows."""

import dataclasses

import numpy as np
from scipy.optimize import least_squares

from distlav import read_grid
from distlav.core.verdicts import BUS_STATUS_NAMES, METER_STATUS_NAMES
from distlav.grid.model import Branches, Buses, Grid
from distlav.meters.readings import AT_BUS, Kind, Measurements

SCADA = "vm p q pf qf pt qt"
PMU = "vm va imf iaf imt iat"
_SIGMA = {"vm": 0.004, "va": 0.002, "p": 0.01, "q": 0.01, "im": 0.002, "ia": 0.002}


def ieee14():
    """The grid, and a copy of its operating point. Bus k + 1 has position k."""
    grid = read_grid("case14")
    return grid, grid.buses.stored_voltage.copy()


def make_grid(size, ends, impedance=0.02 + 0.1j, buses=None, **branches):
    """Buses from 1 up, of which the first is the reference, and branches between positions."""
    f, t = np.reshape(ends, (-1, 2)).T
    columns = {"id": np.arange(size) + 1, "reference": np.arange(size) == 0} | (buses or {})
    table = Branches.build(np.arange(len(f)) + 1, f, t, impedance, **branches)
    return Grid("example", 100.0, Buses.build(**columns), table)


def some_state(size, seed=0):
    """Voltages near nominal, with the first at angle zero."""
    rng = np.random.default_rng(seed)
    angle = rng.uniform(-0.05, 0.05, size)
    return rng.uniform(0.97, 1.03, size) * np.exp(1j * (angle - angle[0]))


def edited(table, where, **changes):
    """A copy of buses, branches or readings, with some entries of some columns changed."""
    columns = {name: getattr(table, name).copy() for name in changes}
    for name, column in columns.items():
        column[where] = changes[name]
    return dataclasses.replace(table, **columns)


def with_buses(grid, where, **changes):
    return dataclasses.replace(grid, buses=edited(grid.buses, where, **changes))


def with_branches(grid, where, **changes):
    return dataclasses.replace(grid, branches=edited(grid.branches, where, **changes))


def currents(grid, voltage, through=None):
    """Into each branch at its two ends, and out of each bus. `through` has those of switches."""
    b, v = grid.branches, np.nan_to_num(voltage)
    f, t, z = b.from_bus, b.to_bus, b.impedance
    closed_from = b.closed_from & grid.buses.in_service[f]
    closed_to = b.closed_to & grid.buses.in_service[t]
    # An open end gets its voltage from the other, by a voltage divider.
    near = np.where(closed_from, v[f] / b.tap, v[t] / (1 + z * b.shunt_from))
    far = np.where(closed_to, v[t], near / (1 + z * b.shunt_to))
    series = (near - far) / np.where(z == 0, np.inf, z)
    for switch, current in (through or {}).items():
        series[switch] = current
    at_from = closed_from * (series + b.shunt_from * near) / b.tap.conj()
    at_to = closed_to * (b.shunt_to * far - series)
    injected = grid.buses.shunt * v
    np.add.at(injected, np.r_[f, t], np.r_[at_from, at_to])
    return at_from, at_to, injected


def ideal(grid, meters, voltage, through=None):
    """What the meters read, in their own units."""
    at_from, at_to, injected = currents(grid, voltage, through)
    v, i = np.nan_to_num(voltage)[meters.bus], injected[meters.bus]
    flows = meters.branch != AT_BUS
    bus, branch = meters.bus[flows], meters.branch[flows]
    i[flows] = np.where(grid.branches.from_bus[branch] == bus, at_from[branch], at_to[branch])
    s = v * i.conj()
    by_kind = abs(v), np.angle(v), s.real, s.imag, abs(i), np.angle(i)
    return np.choose(meters.kind, by_kind) / meters.scale


def read(grid, voltage, types=SCADA, noise=0.0, seed=0, through=None):
    """Meters such as `vm` or `pf` everywhere, and such as `vm:3` or `pf:7` at one bus or branch.

    Places are counted from 1, and each meter has such a name as its id.
    """
    rows = []
    for name, _, places in (word.partition(":") for word in types.split()):
        ends = {"f": grid.branches.from_bus, "t": grid.branches.to_bus}.get(name[-1])
        kind = name if ends is None else name[:-1]
        everywhere = range(1, 1 + len(grid.buses if ends is None else ends))
        for place in map(int, places.split(",")) if places else everywhere:
            where = (place - 1, AT_BUS) if ends is None else (ends[place - 1], place - 1)
            scale = {"va": np.pi / 180, "ia": np.pi / 180, "vm": 1, "im": 1}.get(kind)
            scale = scale or 1 / grid.base_mva
            rows.append(
                (Kind[kind.upper()], *where, 0, _SIGMA[kind] / scale, scale, f"{name}:{place}")
            )
    columns = list(zip(*rows, strict=True)) or [()] * 7
    dtypes = np.int8, np.int32, np.int32, float, float, float, object
    meters = Measurements(*map(np.array, columns, dtypes))
    errors = noise * meters.sigma * np.random.default_rng(seed).normal(size=len(meters))
    return meters.with_values(ideal(grid, meters, voltage, through) + errors)


def at(readings, names):
    """The positions of the named meters."""
    return np.flatnonzero(np.isin(readings.id, names.split()))


def with_zero_injections(grid, voltage):
    """The state in which the passive buses inject nothing, and the others keep their voltages."""
    admittance = np.column_stack([currents(grid, unit)[2] for unit in np.eye(len(voltage)) + 0j])
    idle, settled = grid.buses.passive, voltage.copy()
    driven = admittance[idle][:, ~idle] @ voltage[~idle]
    settled[idle] = np.linalg.solve(admittance[idle][:, idle], -driven)
    return settled


def jacobian(grid, readings, voltage):
    """Central differences of the readings, by log |v| and arg v of each bus in turn."""
    steps = 1e-6 * np.kron(np.eye(len(voltage)), [[1], [1j]])
    ahead, behind = (
        np.array([ideal(grid, readings, voltage * np.exp(sign * step)) for step in steps])
        for sign in (1, -1)
    )
    return (ahead - behind).T / 2e-6


def least_squares_state(grid, readings, near, held=0):
    """SciPy's weighted least squares, with the angle of bus `held` fixed unless that is None."""
    turning = np.arange(len(near)) != held
    is_angle = np.isin(readings.kind, (Kind.VA, Kind.IA))

    def state(x):
        angle = np.angle(near)
        angle[turning] = x[len(near) :]
        return x[: len(near)] * np.exp(1j * angle)

    def residuals(x):
        error = readings.value - ideal(grid, readings, state(x))
        return np.where(is_angle, (error + 180) % 360 - 180, error) / readings.sigma

    start = np.r_[abs(near), np.angle(near)[turning]]
    return state(least_squares(residuals, start, "3-point", ftol=None, xtol=1e-12, gtol=None).x)


def buses_called(status, result):
    grid = result.case.grid
    return grid.buses.id[BUS_STATUS_NAMES[result.buses.status] == status].tolist()


def meters_called(status, result):
    readings, meters = result.case.readings, result.case.meters
    return readings.ids()[METER_STATUS_NAMES[meters.status] == status].tolist()


def assert_recovers(result, truth, bad=(), within=1e-8):
    """The solve converged to the truth, is empty where that is NaN, and blames just `bad`."""
    assert result.converged, result.summary.failure
    np.testing.assert_allclose(result.voltage, truth, rtol=0, atol=within)
    assert sorted(meters_called("bad", result)) == sorted(bad)
