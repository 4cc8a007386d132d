"""Buses, and the loads, generators, shunts, lines and switches at them."""

from __future__ import annotations

import cmath
import math

from distlav.io.psse.draft import Branch, Bus, Draft
from distlav.io.psse.layouts import field_positions
from distlav.io.psse.records import Record

_GENERATOR_BUS, _SWING_BUS, _ISOLATED_BUS = 2, 3, 4
_ZERO_IMPEDANCE = 1e-4  # the default of PSS/E's threshold, THRSHZ, in per unit


def phasor(magnitude: float, degrees: float) -> complex:
    """A voltage or a ratio; programs write a magnitude of 0 where they mean the nominal one."""
    return cmath.rect(magnitude or 1, math.radians(degrees))


def read_bus(record: Record, draft: Draft) -> None:
    number = record.whole("I", None, range(1, 10**9))
    if number in draft.positions:
        raise record.error(f"bus {number} is listed twice", "Give each bus its own number")
    kind = abs(record.whole("IDE", 1, range(-2, 5)))  # -2: a generator bus at a reactive limit
    load = record.pair("PL", "QL") / draft.base_mva
    draft.positions[number] = len(draft.buses)
    draft.buses.append(
        Bus(
            line=record.line,
            id=str(number),
            base_kv=record.number("BASKV") or math.nan,
            stored_voltage=phasor(record.number("VM"), record.number("VA")),
            in_service=kind != _ISOLATED_BUS,
            area=str(record.whole("AREA", 1)),
            zone=str(record.whole("ZONE", 1)),
            shunt=record.pair("GL", "BL") / draft.base_mva,
            load=load,
            passive=load == 0,
            reference=kind == _SWING_BUS,
            may_regulate=kind in (_GENERATOR_BUS, _SWING_BUS),
        )
    )


def read_load(record: Record, draft: Draft) -> None:
    bus = draft.bus(record, "I")
    if not record.in_service("STATUS"):
        return
    # S = S_power + S_current |v| + conj(Y) |v|², at the stored voltage
    v = abs(bus.stored_voltage)
    current, admittance = record.pair("IP", "IQ"), record.pair("YP", "YQ")
    mva = record.pair("PL", "QL") + current * v + admittance.conjugate() * v * v
    bus.load += mva / draft.base_mva
    bus.passive &= mva == 0
    if record.whole("DGENF") and (distributed := record.pair("DGENP", "DGENQ")):
        draft.inject(bus, distributed)


def read_generator(record: Record, draft: Draft) -> None:
    bus = draft.bus(record, "I")
    if record.in_service("STAT"):
        draft.inject(bus, record.pair("PG", "QG"))
        bus.regulated = bus.may_regulate
        if record.whole("IREG") in (0, int(bus.id)):
            bus.set_point = record.number("VS", 1.0)


def use_set_points_if_unsolved(draft: Draft) -> None:
    """In a case that was never solved, only the generators' set-points mean anything."""
    buses = [bus for bus in draft.buses if not bus.internal]
    if len({round(abs(bus.stored_voltage), 12) for bus in buses}) == 1:
        for bus in buses:
            if bus.regulated and bus.set_point > 0:
                bus.stored_voltage = cmath.rect(bus.set_point, cmath.phase(bus.stored_voltage))


def read_fixed_shunt(record: Record, draft: Draft) -> None:
    bus = draft.bus(record, "I")
    if record.in_service("STATUS"):
        bus.shunt += record.pair("GL", "BL") / draft.base_mva


def read_switched_shunt(record: Record, draft: Draft) -> None:
    if "RMPCT" in record.positions and record.field("RMPCT").startswith(("'", '"')):
        record.positions = field_positions(29)[record.kind]  # the header did not tell 29 from 30
    record.whole("MODSW")  # not used, but another revision has a quoted id here
    bus = draft.bus(record, "I")
    if record.in_service("STAT"):
        bus.shunt += 1j * record.number("BINIT") / draft.base_mva


def read_branch(record: Record, draft: Draft) -> None:
    impedance = complex(record.number("R"), record.number("X", None))
    branch = _add_branch(record, draft, impedance, record.in_service("ST"))
    ratio = record.number("RATIO") or 1  # in revision 23, transformers are branches too
    branch.tap = phasor(ratio, record.number("ANGLE"))
    charging = 0.5j * record.number("B")
    # A line shunt sits at the bus, and `shunt_from` behind the tap.
    branch.shunt_from = charging + record.pair("GI", "BI") * ratio * ratio
    branch.shunt_to = charging + record.pair("GJ", "BJ")


def read_switching_device(record: Record, draft: Draft) -> None:
    reactance = record.number("X")
    impedance = 1j * reactance if abs(reactance) > _ZERO_IMPEDANCE else 0
    closed = record.whole("STAT", 1, range(3)) > 0  # 2: stuck closed
    _add_branch(record, draft, impedance, closed)


def _add_branch(record: Record, draft: Draft, impedance: complex, closed: bool) -> Branch:
    start, end = draft.position(record, "I"), draft.position(record, "J")
    circuit = record.text("CKT", "1")
    name = draft.branch_id([start, end], circuit)
    draft.branches.append(Branch(record.line, name, circuit, start, end, impedance, closed))
    return draft.branches[-1]


def read_substation(record: Record, draft: Draft) -> None:
    """With everything closed, a substation's nodes are just the buses that the file lists."""
    file = draft.file
    states = [node.whole("STATUS", 1) for node in file.section("substation node")]
    states += [switch.whole("STATUS", 1) for switch in file.section("substation switching device")]
    list(file.section("substation terminal"))
    if not all(states):
        treatment = "open nodes and switches do not split the buses of these substations"
        draft.note(treatment, record.text("NAME", record.text("IS")))
