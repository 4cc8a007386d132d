"""How good an estimate is, and how good one could be."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.errors import DistlavError
from distlav.grid.model import Grid
from distlav.meters.readings import AT_BUS, Kind, Measurements, join
from distlav.meters.units import as_injections
from distlav.simulation.circuit import Circuit, quantities, wrap_angles
from distlav.simulation.snapshot import Simulation

_MOST_STEPS = 50
_TOLERANCE = 1e-10  # root mean square of a step
_GOOD_ENOUGH = 1e-6  # where exact rows that nearly repeat each other make the end slow
_EXACT_SIGMA = 1e-2  # of the median sigma: an exact row's weight, which multipliers then complete
_DAMPING = 1e-14  # of the gain's diagonal, so that rounding cannot make a pivot negative
_ASTRAY = 1.0  # no step from the truth should be this long
# Weights that hold at the truth what no good meter sees; one `vm` meter weighs 62,500. The first
# changes nothing else. The others serve only where a voltage is so weakly seen that steps wander.
_TETHERS = (1e-3, 1e2, 1e4)


def relative_error(voltage: Complexes, truth: Complexes) -> float:
    """‖v − truth‖ / ‖truth‖ after the best common rotation; NaN if v lacks a voltage."""
    live = np.isfinite(truth)
    voltage, truth = voltage[live], truth[live]
    turn = np.exp(1j * np.angle(np.vdot(voltage, truth)))
    return float(np.linalg.norm(voltage * turn - truth) / np.linalg.norm(truth))


def oracle(grid: Grid, simulation: Simulation) -> Complexes:
    """Weighted least squares that starts at the truth and is told all faults.

    No estimator can be expected to do better. It shares no code with the solvers. A voltage that
    the good meters leave open stays at its true value.
    """
    if grid.multiphase:
        raise DistlavError(f"{grid.name} has phases, which the oracle cannot do. Use `truth`.")
    if simulation.true_grid is not None and simulation.true_grid is not simulation.grid:
        grid = simulation.true_grid
    circuit, meters = Circuit(grid), _good_meters(grid, simulation)
    for tether in _TETHERS:
        model = _Model(circuit, meters, simulation.truth)
        if _gauss_newton(model, meters, tether):
            return np.where(circuit.live, model.voltage[circuit.node], np.nan)
    raise DistlavError(
        f"{grid.name}: the oracle did not converge. Its good meters barely determine the "
        "state: simulate more meters, or fewer bad ones."
    )


def _gauss_newton(model: _Model, meters: Measurements, tether: float) -> bool:
    """Minimise Σ (r / σ)² + tether ‖x − truth‖², and say whether that converged."""
    sigma = abs(meters.sigma * meters.scale)
    exact = sigma == 0
    sigma[exact] = _EXACT_SIGMA * (np.median(sigma[~exact]) if not exact.all() else 1)
    value, multiplier = meters.value * meters.scale, np.zeros(len(meters))
    travelled = np.zeros(len(model.free))

    factor, length = None, np.inf
    for _ in range(_MOST_STEPS):
        predicted, jacobian = model.linearise(1 / sigma)
        residual = wrap_angles(meters.kind, value - predicted) / sigma
        factor = factor or _factorise(jacobian, tether)
        step = factor.solve(jacobian.T @ (residual + multiplier) - tether * travelled)
        if not abs(step).max() < _ASTRAY:
            return False
        multiplier[exact] += (residual - jacobian @ step)[exact]
        travelled += step
        last_length, length = length, model.advance(step)
        if length < _TOLERANCE:
            break
        if length > last_length / 10 or length > _GOOD_ENOUGH:  # else the old factor serves
            factor = None
    return length < _GOOD_ENOUGH


def _factorise(jacobian: sp.csr_array, tether: float) -> SuperLU:
    gain = (jacobian.T @ jacobian).tocsc()
    gain += sp.diags_array(tether + _DAMPING * gain.diagonal())
    return splu(gain, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _good_meters(grid: Grid, simulation: Simulation) -> Measurements:
    """The meters that tell the truth, and the fact that internal buses inject nothing."""
    readings = simulation.readings
    readings = readings.with_values(np.where(simulation.bad, np.nan, readings.value))
    if readings.element is not None:
        readings = as_injections(grid, readings, check=False)
    good = np.isfinite(readings.value) & np.isfinite(readings.sigma)
    good &= np.isfinite(simulation.truth)[readings.bus]
    columns = ("kind", "bus", "branch", "value", "sigma", "scale")
    metered = Measurements(**{name: getattr(readings, name)[good] for name in columns})
    bus = np.flatnonzero(grid.buses.internal & np.isfinite(simulation.truth)).repeat(2)
    zero = np.zeros(len(bus))
    kind = np.resize(np.array([Kind.P, Kind.Q], readings.kind.dtype), len(bus))
    return join([metered, Measurements(kind, bus, np.full(len(bus), AT_BUS), zero, zero, zero + 1)])


class _Model:
    """The readings as a function of the nodes' voltages and the currents through switches.

    A complex step δ moves a voltage to v exp(δ), and a switch's current to i + δ.
    """

    def __init__(self, circuit: Circuit, meters: Measurements, truth: Complexes) -> None:
        buses, known = circuit.grid.buses, np.nan_to_num(truth)
        self.kind, self.node = meters.kind, circuit.node[meters.bus]
        self.voltage = known[circuit.speakers]
        self.through = circuit.switch_currents(known, buses.generation - buses.load)
        merge = sp.block_diag([circuit.merge, sp.eye_array(len(self.through))], format="csr")
        self.rows = (circuit.current_rows(meters) @ merge).tocsr()
        self.free = _free_columns(circuit, meters)

    def linearise(self, weight: Floats) -> tuple[Floats, sp.csr_array]:
        """The readings, and their Jacobian by the free parts of [Re δ, Im δ], rows weighted."""
        kind, voltage = self.kind, self.voltage[self.node]
        current = self.rows @ np.concatenate([self.voltage, self.through])
        # Every reading moves by Re(a dv/v + b di), with s = v conj(i):
        #   |v|: a = |v|    arg v: a = −j    P: a = s, b = conj(v)    Q: a = −js, b = j conj(v)
        #   |i|: b = |i| / i    arg i: b = −j / i
        a, b = np.zeros((2, len(kind)), complex)
        a[kind == Kind.VM] = abs(voltage[kind == Kind.VM])
        a[kind == Kind.VA] = -1j
        for power, turn in ((kind == Kind.P, 1), (kind == Kind.Q, 1j)):
            b[power] = turn * voltage[power].conj()
            a[power] = np.conj(b[power] * current[power])
        size, angle = (kind == Kind.IM) & (current != 0), (kind == Kind.IA) & (current != 0)
        b[size], b[angle] = abs(current[size]) / current[size], -1j / current[angle]

        stretch = np.concatenate([self.voltage, np.ones(len(self.through))])
        moves = self.rows.copy()
        moves.data *= np.repeat(b * weight, np.diff(moves.indptr)) * stretch[moves.indices]
        one_each = np.arange(len(kind) + 1, dtype=np.int32)
        moves += sp.csr_array((a * weight, self.node, one_each), moves.shape)
        jacobian = sp.hstack([moves.real, -moves.imag], format="csr")
        return quantities(kind, voltage, current), jacobian[:, self.free]

    def advance(self, step: Floats) -> float:
        """Take a step, and return the root mean square of its part in the voltages."""
        parts = np.zeros((2, self.rows.shape[1]))
        parts.ravel()[self.free] = step
        relative, added = np.split(parts[0] + 1j * parts[1], [len(self.voltage)])
        self.voltage = self.voltage * np.exp(relative)
        self.through = self.through + added
        return float(np.linalg.norm(relative) / np.sqrt(len(relative)))


def _free_columns(circuit: Circuit, meters: Measurements) -> Ints:
    """Every unknown but the anchor's angle in the islands that have no angle reading."""
    width = len(circuit.speakers) + len(circuit.switches)
    with_angles = circuit.island[meters.bus[np.isin(meters.kind, (Kind.VA, Kind.IA))]]
    free = np.ones(2 * width, bool)
    free[width + circuit.node[np.delete(circuit.anchors, np.unique(with_angles))]] = False
    return np.flatnonzero(free)
