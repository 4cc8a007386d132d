"""Two- and three-winding transformers, in every coding.

PSS/E puts the impedance between two ideal transformers, and the magnetising admittance at bus I:

    I ──┬──(t1 : 1)──[ z ]──(1 : t2)── J
      y_mag
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from distlav.io.psse.draft import Branch, Bus, Draft
from distlav.io.psse.fields import QUOTES, Record
from distlav.io.psse.network import phasor

_LAST_CODING = {"CW": 3, "CZ": 3, "CM": 2}
CW_KV, CW_OF_NOMINAL = 2, 3
CZ_SYSTEM_BASE, CZ_LOAD_LOSS = 1, 3
CM_SYSTEM_BASE = 1
_PHASE_CONTROLS = (3, 5)
CLOSED_WINDINGS = {0: (), 1: (1, 2, 3), 2: (1, 3), 3: (1, 2), 4: (2, 3)}  # by STAT


@dataclass(frozen=True)
class _Winding:
    record: Record
    bus: int
    ratio: float  # in per unit of the bus's base voltage
    degrees: float


class Transformers:
    """Reads transformers, and corrects their impedances once the tables for that have been read."""

    def __init__(self) -> None:
        self._tables: dict[int, tuple[list[float], list[complex]]] = {}
        self._to_correct: list[tuple[Branch, int, float]] = []

    def read(self, record: Record, draft: Draft) -> None:
        sides = "IJK" if record.whole("K") else "IJ"
        impedances = draft.file.following("impedances")
        lines = [draft.file.following("winding") for _ in sides]
        if draft.is_stale(bool(_closed_windings(record)), *((record, side) for side in sides)):
            return
        ends = [draft.position(record, side) for side in sides]
        windings = [_winding(record, *pair, draft) for pair in zip(lines, ends, strict=True)]
        circuit = record.text("CKT", "1")
        name = draft.branch_id(ends, circuit)
        build = _three_winding if len(ends) == 3 else _two_winding
        branches = build(record, impedances, windings, name, circuit, draft)
        first = branches[0]
        magnetising = _magnetising(record, impedances, windings[0], draft)
        first.shunt_from = magnetising * abs(first.tap) * abs(first.tap)  # moved behind the tap
        draft.branches += branches
        for branch, winding in zip(branches, windings, strict=False):
            branch.impedances_line, branch.winding_line = impedances.line, winding.record.line
            branch.transformer = True
            draft.rate(branch, winding.record)
            self._plan_correction(record, branch, winding, draft)

    def read_adjustment(self, record: Record, draft: Draft) -> None:
        """In revision 23: the limits of a tap changer, which do not change its present ratio."""
        if record.whole("TABLE"):
            name = f"{record.text('I')}-{record.text('J')}-{record.text('CKT', '1')}"
            draft.note("the impedance of these transformers is not corrected by its table", name)

    def read_correction_table(self, record: Record, draft: Draft) -> None:
        step = 3 if draft.file.revision >= 34 else 2  # later factors have an imaginary part
        fields = len(record.fields)
        numbers = [record.number(k) for k in range(1, fields)]
        if step == 3 and fields % 3 == 0 and self._tables:  # a further line of the last table
            points, factors = next(reversed(self._tables.values()))
            numbers.insert(0, record.number(0))
        else:
            points, factors = self._tables[record.whole("I", None)] = [], []
        for k in range(0, len(numbers), step):
            if factor := complex(*numbers[k + 1 : k + step]):  # zeros pad the table
                if points and numbers[k] < points[-1]:
                    raise record.error("this table's points do not rise", "Put them in order")
                points.append(numbers[k])
                factors.append(factor)

    def correct_impedances(self, draft: Draft) -> None:
        for branch, table, setting in self._to_correct:
            points, factors = self._tables.get(table, ([], []))
            if points:
                branch.impedance *= complex(np.interp(setting, points, factors))
            else:
                draft.note("these transformers name a correction table that is missing", branch.id)

    def _plan_correction(
        self, record: Record, branch: Branch, winding: _Winding, draft: Draft
    ) -> None:
        table = winding.record.whole("TAB")
        if table and record.whole("K") and record.whole("ZCOD"):
            draft.note("the impedance of these transformers is not corrected (ZCOD 1)", branch.id)
        elif table:
            by_angle = abs(winding.record.whole("COD")) in _PHASE_CONTROLS
            self._to_correct.append((branch, table, winding.degrees if by_angle else winding.ratio))


def _two_winding(
    record: Record,
    impedances: Record,
    windings: list[_Winding],
    name: str,
    circuit: str,
    draft: Draft,
) -> list[Branch]:
    first, second = windings
    # Moving t2 across the impedance leaves one ratio, t1 / t2, and z t2².
    impedance = _impedance(record, impedances, "1-2", draft) * second.ratio * second.ratio
    closed = {1, 2} <= set(_closed_windings(record))
    tap = phasor(first.ratio / second.ratio, first.degrees)
    ends = first.bus, second.bus
    return [Branch(record.line, record.kind, name, circuit, *ends, impedance, closed, tap=tap)]


def _three_winding(
    record: Record,
    impedances: Record,
    windings: list[_Winding],
    name: str,
    circuit: str,
    draft: Draft,
) -> list[Branch]:
    z12, z23, z31 = (_impedance(record, impedances, pair, draft) for pair in ("1-2", "2-3", "3-1"))
    legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
    closed = _closed_windings(record)
    first, star = draft.buses[windings[0].bus], len(draft.buses)
    draft.buses.append(
        Bus(
            line=impedances.line,
            id=f"star {name}",
            base_kv=first.base_kv,
            stored_voltage=phasor(impedances.number("VMSTAR"), impedances.number("ANSTAR")),
            in_service=any(draft.buses[windings[k - 1].bus].in_service for k in closed),
            area=first.area,
            zone=first.zone,
            internal=True,
        )
    )
    origin = record.line, record.kind, name, circuit
    return [
        Branch(*origin, w.bus, star, z, k in closed, tap=phasor(w.ratio, w.degrees))
        for k, (w, z) in enumerate(zip(windings, legs, strict=True), start=1)
    ]


def _coding(transformer: Record, name: str) -> int:
    """CW, CZ or CM. Some programs write 0 for the default."""
    return transformer.whole(name, 1, range(_LAST_CODING[name] + 1)) or 1


def _closed_windings(transformer: Record) -> tuple[int, ...]:
    return CLOSED_WINDINGS[transformer.whole("STAT", 1, range(len(CLOSED_WINDINGS)))]


def _winding(transformer: Record, record: Record, bus: int, draft: Draft) -> _Winding:
    coding, given = _coding(transformer, "CW"), record.number("WINDV")
    if any(field.startswith(QUOTES) for field in record.fields):
        raise record.error("this is not a winding's line", "Complete the transformer above")
    if coding == CW_KV:
        ratio = given / _base_kv(record, draft.buses[bus]) if given else 1
    elif coding == CW_OF_NOMINAL:
        ratio = (given or 1) * _nominal_ratio(record, draft.buses[bus])
    else:
        ratio = given or 1
    if ratio <= 0:
        raise record.error("the winding's ratio is not positive", "Correct WINDV or NOMV")
    return _Winding(record, bus, ratio, record.number("ANG"))


def _base_kv(record: Record, bus: Bus) -> float:
    if math.isnan(bus.base_kv):
        problem = f"this winding is given in kV, but bus {bus.id} has no base voltage"
        raise record.error(problem, "Give the bus its BASKV")
    return bus.base_kv


def _nominal_ratio(winding: Record, bus: Bus) -> float:
    """The winding's nominal voltage over the bus's base voltage."""
    nominal = winding.number("NOMV")
    return nominal / _base_kv(winding, bus) if nominal else 1


def _winding_mva(impedances: Record, pair: str, draft: Draft) -> float:
    mva = impedances.number(f"SBASE{pair}", draft.base_mva)
    if mva <= 0:
        raise impedances.error(f"SBASE{pair} is {mva:g}", "Give the winding's base in MVA")
    return mva


def _impedance(transformer: Record, impedances: Record, pair: str, draft: Draft) -> complex:
    """The impedance between two windings, on the system's base power."""
    coding = _coding(transformer, "CZ")
    r, x = impedances.number(f"R{pair}"), impedances.number(f"X{pair}", None)
    if coding == CZ_SYSTEM_BASE:
        return complex(r, x)
    mva = _winding_mva(impedances, pair, draft)
    if coding == CZ_LOAD_LOSS:  # R is the load loss in watts, and X is |z|
        r /= 1e6 * mva
        x = _other_leg(impedances, x, r, f"the load loss R{pair} exceeds what |Z| = X{pair} allows")
    return complex(r, x) * draft.base_mva / mva


def _magnetising(transformer: Record, impedances: Record, first: _Winding, draft: Draft) -> complex:
    given = transformer.pair("MAG1", "MAG2")
    if _coding(transformer, "CM") == CM_SYSTEM_BASE or not given:
        return given
    # MAG1 is the no-load loss in watts, and MAG2 the exciting current on the winding's own bases.
    mva = _winding_mva(impedances, "1-2", draft)
    g = given.real / (1e6 * mva)
    problem = "the no-load loss MAG1 exceeds what the exciting current MAG2 allows"
    b = -_other_leg(transformer, given.imag, g, problem) if given.imag else 0
    nominal = _nominal_ratio(first.record, draft.buses[first.bus])
    if nominal <= 0:
        raise first.record.error("the winding's nominal voltage is negative", "Correct NOMV")
    return complex(g, b) * mva / draft.base_mva / nominal / nominal


def _other_leg(record: Record, magnitude: float, real: float, problem: str) -> float:
    """The imaginary part that goes with a magnitude and a real part, allowing for rounding."""
    if abs(real) > 1.01 * abs(magnitude):
        raise record.error(problem, "Check the numbers, and the codes CZ and CM")
    return math.copysign(math.sqrt(max(magnitude * magnitude - real * real, 0)), magnitude)
