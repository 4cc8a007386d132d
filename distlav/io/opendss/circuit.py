"""Takes a multiphase grid out of an OpenDSS engine."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from distlav.core.arrays import Complexes
from distlav.core.errors import file_error, name_some, warn
from distlav.grid.model import Grid
from distlav.grid.phases import GROUND
from distlav.io.multiphase import Connection, Hookup, Passive, PhaseCircuit, Source, assemble
from distlav.io.opendss.engine import Engine, private_engine
from distlav.io.opendss.script import CONSUMERS, PASSIVE, PRODUCERS, DssScript, solve

_BASE_MVA = 1.0  # of one conductor
_KM = dict(enumerate([np.nan, 1.609344, 0.3048, 1, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6]))  # by unit
_CONTROLS_OFF, _WHOLE_MATRIX = -1, 2


def read_opendss(path: Path) -> Grid:
    """Read a script's circuit. No program is run, no library loaded and no file written."""
    with private_engine(path) as engine:
        script = DssScript(engine)
        script.run(path)
        if not engine.has_circuit:
            problem = "this script defines no circuit"
            raise file_error(path, None, problem, "Give the master file, which has `New Circuit`")
        if script.left_out:
            warn(f"{path}: these elements are not modelled: {name_some(script.left_out)}.")
        try:
            _settle_controls(engine, path)
            circuit = _Extraction(engine, script, path).circuit
        except engine.error as error:
            problem = f"OpenDSS cannot build the circuit: {' '.join(str(error.args[-1]).split())}"
            raise file_error(path, None, problem.rstrip("."), "Correct the script") from None
    return assemble(circuit, path)


def _settle_controls(engine: Engine, path: Path) -> None:
    dss = engine.circuit
    if (
        dss.Solution.ControlMode == _CONTROLS_OFF
        or not dss.RegControls.Count + dss.CapControls.Count
    ):
        return
    outcome = "as they settle" if solve(engine) else "where OpenDSS gave up"
    warn(
        f"{path}: regulators and capacitors are taken {outcome} under the file's loads. If they "
        "stand otherwise, set their taps and states in the script, with `Set ControlMode=Off`."
    )


class _Extraction:
    """Reads every element with its switches closed, so that they can change later."""

    def __init__(self, engine: Engine, script: DssScript, path: Path) -> None:
        self._engine, self._dss, self._path = engine, engine.circuit, path
        dss = self._dss
        names = dss.AllElementNames
        self._closed = {name: self._close(name) for name in names if _kind(name) in PASSIVE}
        dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        self._kv = self._base_voltages()
        self.circuit = PhaseCircuit(dss.Name, _BASE_MVA)
        low, high = script.voltage_limits
        for bus, kv in self._kv.items():
            x, y = script.coordinates.get(bus, (np.nan, np.nan))
            self.circuit.buses[bus] = {"base_kv": kv, "vm_min": low, "vm_max": high, "x": x, "y": y}
        self._regulated = {
            control.Transformer.lower(): control.TapWinding for control in dss.RegControls
        }
        for name in names:
            kind, element = _kind(name), self._select(name)
            if not element.Enabled:
                continue
            if kind in PASSIVE:
                self.circuit.passives.append(self._passive(name, element))
            elif kind == "vsource":
                self.circuit.sources.append(self._source(name, element))
            elif kind in CONSUMERS:
                self.circuit.loads += self._connections(name, element)
            elif kind in PRODUCERS:
                self.circuit.generators += self._connections(name, element)

    def _select(self, name: str) -> Any:
        self._dss.SetActiveElement(name)
        return self._dss.ActiveCktElement

    def _close(self, name: str) -> list[list[bool] | bool]:
        """Close an element, and return which conductors of each terminal were closed."""
        element = self._select(name)
        terminals = range(1, element.NumTerminals + 1)
        if not element.Enabled:
            element.Enabled = _kind(name) not in ("capacitor", "reactor")
            return [False for _ in terminals]
        closed: list[list[bool] | bool] = [True for _ in terminals]
        for t in terminals:
            if element.IsOpen(t, 0):
                closed[t - 1] = [not element.IsOpen(t, k + 1) for k in range(element.NumConductors)]
                for k in range(element.NumConductors):
                    element.Close(t, k + 1)
        return closed

    def _base_voltages(self) -> dict[str, float]:
        """A bus that the script gives no base gets the nearest rated voltage in the circuit."""
        dss = self._dss
        given = {bus.Name: bus.kVBase for bus in dss.Buses}
        if all(given.values()):
            return given
        rated = {source.BasekV * (1 if source.Phases > 1 else 3**0.5) for source in dss.Vsources}
        for transformer in dss.Transformers:
            element = dss.ActiveCktElement
            for k, phases in enumerate(np.reshape(element.NodeOrder, (element.NumTerminals, -1))):
                transformer.Wdg = k + 1
                rated.add(3**0.5 * _winding_base(transformer.kV, phases, element.NumPhases))
        dss.Settings.VoltageBases = sorted(rated | {3**0.5 * kv for kv in given.values() if kv})
        self._engine.run("calcvoltagebases")
        found = {bus.Name: bus.kVBase for bus in dss.Buses}
        return {bus: given[bus] or kv for bus, kv in found.items()}

    def _terminals(self, element: Any) -> list[tuple[str, list[int]]]:
        buses = [bus.partition(".")[0].lower() for bus in element.BusNames]
        return list(zip(buses, element.NodeOrder.reshape(len(buses), -1).tolist(), strict=True))

    def _admittance(self, name: str, element: Any, buses: list[str]) -> Complexes:
        kv = np.repeat([self._kv[bus] for bus in buses], element.NumConductors)
        siemens = element.Yprim.view(complex).reshape(len(kv), -1).T
        if not np.isfinite(siemens).all():
            problem = f"the admittance of {name} is not a finite number"
            raise file_error(self._path, None, problem, "Correct its impedance")
        return siemens * np.outer(kv, kv) / _BASE_MVA

    def _passive(self, name: str, element: Any) -> Passive:
        dss, kind, ends = self._dss, _kind(name), self._terminals(element)
        admittance = self._admittance(name, element, [bus for bus, _ in ends])
        rating = element.NormalAmps * self._kv[ends[0][0]] / (1e3 * _BASE_MVA) or np.nan
        terminals = [
            Hookup(bus, phases, closed, rating=rating if kind == "line" or k == 0 else np.nan)
            for k, ((bus, phases), closed) in enumerate(zip(ends, self._closed[name], strict=True))
        ]
        if kind == "line":
            dss.Lines.Name = name.partition(".")[2]
            length = dss.Lines.Length * _KM.get(int(dss.Lines.Units), np.nan)
            return Passive(name, terminals, admittance, length_km=length)
        if kind in ("capacitor", "reactor"):
            return Passive(
                name, [t._replace(rating=np.nan) for t in terminals], admittance, length_km=0
            )
        if kind == "autotrans":
            return Passive(name, terminals, admittance, transformer=True, length_km=0)
        return self._transformer(name, terminals, admittance, element.NumPhases)

    def _transformer(
        self, name: str, terminals: list[Hookup], admittance: Complexes, phases: int
    ) -> Passive:
        windings, steps = self._dss.Transformers, {}
        windings.Name = short = name.partition(".")[2]
        for k, terminal in enumerate(terminals):
            windings.Wdg = k + 1
            rated = _winding_base(windings.kV, terminal.phases, phases) / self._kv[terminal.bus]
            terminals[k] = terminal._replace(ratio=windings.Tap * rated, has_star=True)
            if len(terminals) == 2 and self._regulated.get(short.lower()) == k + 1:
                low, high = windings.MinTap, windings.MaxTap
                taps, size = np.linspace(low, high, windings.NumTaps + 1, retstep=True)
                factors = (taps / windings.Tap) ** (-1 if k else 1)
                steps = dict(zip(np.rint((taps - 1) / size).astype(int), factors, strict=True))
        return Passive(name, terminals, admittance, True, 0.0, steps)

    def _source(self, name: str, element: Any) -> Source:
        (bus, phases), (_, behind) = self._terminals(element)
        if any(behind) or not all(phases):
            problem = f"{name} does not lie between a bus and the ground"
            raise file_error(
                self._path, None, problem, "Leave out its bus2, and earth it by a reactor"
            )
        count, sources = len(phases), self._dss.Vsources
        impedance = np.linalg.inv(self._admittance(name, element, [bus, bus])[:count, :count])
        order = {"n": -1, "z": 0}.get(element.Properties["sequence"].Val[:1].lower(), 1)
        sources.Name = name.partition(".")[2]
        size = sources.pu * sources.BasekV / (2 * np.sin(np.pi / count) if count > 1 else 1)
        angle = np.radians(sources.AngleDeg) - order * 2 * np.pi * np.arange(count) / count
        return Source(name, bus, phases, size / self._kv[bus] * np.exp(1j * angle), impedance)

    def _connections(self, name: str, element: Any) -> list[Connection]:
        kind, count, dss = _kind(name), element.NumPhases, self._dss
        if kind == "isource":
            ends = self._terminals(element)
            return [
                Connection(name, bus, [(p, GROUND) for p in at], [0j] * count) for bus, at in ends
            ]
        ((bus, at),) = self._terminals(element)
        given = element.Properties
        if given["conn"].Val.lower().startswith(("d", "ll")):
            legs = [(at[k], at[(k + 1) % len(at)]) for k in range(count)]
        else:
            legs = [(phase, at[count] if len(at) > count else GROUND) for phase in at[:count]]
        if kind == "pvsystem":
            kw, kvar = float(given["pmpp"].Val) * float(given["irradiance"].Val), 0.0
        else:
            kw, kvar = (
                float(given["kw"].Val),
                0.0 if kind == "indmach012" else float(given["kvar"].Val),
            )
        scale = {"load": dss.Solution.LoadMult, "generator": dss.Solution.GenMult}.get(kind, 1)
        power = scale * complex(kw, kvar) / (1e3 * _BASE_MVA * count)
        return [Connection(name, bus, legs, [power] * count, not element.IsOpen(1, 0))]


def _kind(name: str) -> str:
    return name.partition(".")[0].lower()


def _winding_base(kv: float, phases: Any, count: int) -> float:
    """The line-to-neutral voltage that a winding is rated for."""
    between_lines = count > 1 or all(GROUND < phase <= 3 for phase in phases)
    return kv / 3**0.5 if between_lines else kv
