"""Buses, and the loads, generators, shunts, lines and switches at them."""

from __future__ import annotations

import cmath
import math

from distlav.io.psse.draft import Branch, Bus, Draft
from distlav.io.psse.fields import QUOTES, Record
from distlav.io.psse.layouts import field_positions

GENERATOR_BUS, SWING_BUS, ISOLATED_BUS = 2, 3, 4
_ZERO_IMPEDANCE = 1e-4  # the default of PSS/E's threshold, THRSHZ, in per unit


def phasor(magnitude: float, degrees: float) -> complex:
    """A voltage or a ratio; programs write a magnitude of 0 where they mean the nominal one."""
    return cmath.rect(magnitude or 1, math.radians(degrees))


def read_bus(record: Record, draft: Draft) -> None:
    number = record.whole("I", None, range(1, 10**9))
    if number in draft.positions:
        raise record.error(f"bus {number} is listed twice", "Give each bus its own number")
    kind = abs(record.whole("IDE", 1, range(-2, 5)))  # -2: a generator bus at a reactive limit
    draft.positions[number] = len(draft.buses)
    draft.buses.append(
        Bus(
            line=record.line,
            id=str(number),
            base_kv=record.number("BASKV") or math.nan,
            stored_voltage=phasor(record.number("VM"), record.number("VA")),
            in_service=kind != ISOLATED_BUS,
            area=str(record.whole("AREA", 1)),
            zone=str(record.whole("ZONE", 1)),
            shunt=record.pair("GL", "BL") / draft.base_mva,
            reference=kind == SWING_BUS,
            may_regulate=kind in (GENERATOR_BUS, SWING_BUS),
            vm_min=record.limit("NVLO") or math.nan,
            vm_max=record.limit("NVHI") or math.nan,
        )
    )
    if load := record.pair("PL", "QL"):  # in revision 23
        draft.add_load(record, str(number), draft.positions[number], load, True)


def _place(record: Record, draft: Draft) -> tuple[str, int]:
    """A load's or a machine's name, such as `101-1`, and the position of its bus."""
    bus = draft.position(record, "I")
    return f"{draft.buses[bus].id}-{record.text('ID', '1')}", bus


def voltage_dependent_load(record: Record, v: float) -> tuple[complex, complex]:
    """The last two terms of S = S_power + S_current |v| + conj(Y) |v|²."""
    return record.pair("IP", "IQ") * v, record.pair("YP", "YQ").conjugate() * v * v


def read_load(record: Record, draft: Draft) -> None:
    on = record.in_service("STATUS")
    if draft.is_stale(on, (record, "I")):
        return
    name, bus = _place(record, draft)
    dependent = voltage_dependent_load(record, abs(draft.buses[bus].stored_voltage))
    draft.add_load(record, name, bus, sum(dependent, record.pair("PL", "QL")), on)
    if record.whole("DGENF") and (distributed := record.pair("DGENP", "DGENQ")):
        draft.add_generator(record, f"{name} distributed", bus, distributed, on)


def read_generator(record: Record, draft: Draft) -> None:
    on = record.in_service("STAT")
    if draft.is_stale(on, (record, "I")):
        return
    unit = draft.add_generator(record, *_place(record, draft), record.pair("PG", "QG"), on)
    unit.p_min, unit.p_max, unit.q_min, unit.q_max = map(record.limit, ("PB", "PT", "QB", "QT"))
    bus, held = draft.buses[unit.bus], record.number("VS", 1.0)
    local = record.whole("IREG") in (0, int(bus.id))
    if bus.may_regulate:  # one that holds another bus is taken to hold its own where it stands
        unit.set_point = held if local else abs(bus.stored_voltage)
    if on:
        bus.regulated = bus.may_regulate
        if local:
            bus.set_point = held


def use_set_points_if_unsolved(draft: Draft) -> None:
    """In a case that was never solved, only the generators' set-points mean anything."""
    buses = [bus for bus in draft.buses if not bus.internal]
    if len({round(abs(bus.stored_voltage), 12) for bus in buses}) == 1:
        for bus in buses:
            if bus.regulated and bus.set_point > 0:
                bus.stored_voltage = cmath.rect(bus.set_point, cmath.phase(bus.stored_voltage))


def read_fixed_shunt(record: Record, draft: Draft) -> None:
    _add_shunt(record, draft, record.pair("GL", "BL"), record.in_service("STATUS"))


def read_switched_shunt(record: Record, draft: Draft) -> None:
    if "RMPCT" in record.positions and record.field("RMPCT").startswith(QUOTES):
        record.positions = field_positions(29)[record.kind]  # the header did not tell 29 from 30
    record.whole("MODSW")  # not used, but another revision has a quoted id here
    _add_shunt(record, draft, 1j * record.number("BINIT"), record.in_service("STAT"))


def _add_shunt(record: Record, draft: Draft, mva: complex, on: bool) -> None:
    if not draft.is_stale(on, (record, "I")) and on:
        bus = draft.bus(record, "I")
        bus.shunt += mva / draft.base_mva
        bus.last_shunt = record


def read_branch(record: Record, draft: Draft) -> None:
    impedance = complex(record.number("R"), record.number("X", None))
    closed = record.in_service("ST")
    if draft.is_stale(closed, (record, "I"), (record, "J")):
        return
    branch = _add_branch(record, draft, impedance, closed)
    if record.whole("BP"):
        branch.impedance = 0
        draft.note("these branches are bypassed, and have no impedance", branch.id)
    branch.transformer = record.number("RATIO") != 0  # in revision 23, they are branches too
    ratio = record.number("RATIO") or 1
    branch.tap = phasor(ratio, record.number("ANGLE"))
    charging = 0.5j * record.number("B")
    # A line shunt sits at the bus, and `shunt_from` behind the tap.
    branch.shunt_from = charging + record.pair("GI", "BI") * ratio * ratio
    branch.shunt_to = charging + record.pair("GJ", "BJ")
    draft.rate(branch, record)


def read_rating_set(record: Record, draft: Draft) -> None:
    draft.switch_ratings[record.text("RSETNAM")] = record


def read_switching_device(record: Record, draft: Draft) -> None:
    reactance = record.number("X")
    impedance = 1j * reactance if abs(reactance) > _ZERO_IMPEDANCE else 0
    closed = record.whole("STAT", 1, range(3)) > 0  # 2: stuck closed
    if not draft.is_stale(closed, (record, "I"), (record, "J")):
        ratings = draft.switch_ratings.get(record.text("RSETNAM"), record)
        draft.rate(_add_branch(record, draft, impedance, closed), ratings)


def _add_branch(record: Record, draft: Draft, impedance: complex, closed: bool) -> Branch:
    ends = [draft.position(record, "I"), draft.position(record, "J")]
    circuit = record.text("CKT", "1")
    name = draft.branch_id(ends, circuit)
    branch = Branch(record.line, record.kind, name, circuit, ends[0], ends[1], impedance, closed)
    draft.branches.append(branch)
    return branch


def read_substation(record: Record, draft: Draft) -> None:
    """With everything closed, a substation's nodes are just the buses that the file lists."""
    file, number = draft.file, record.text("IS")
    nodes = list(file.section("substation node"))
    switches = list(file.section("substation switching device"))
    list(file.section("substation terminal"))
    if not all(part.whole("STATUS", 1) for part in nodes + switches):
        treatment = "open nodes and switches do not split the buses of these substations"
        draft.note(treatment, record.text("NAME", number))
    x, y = record.limit("LONG"), record.limit("LATI")
    for position in (draft.positions.get(node.whole("I")) for node in nodes):
        if position is not None:
            bus = draft.buses[position]
            bus.station = number  # names need not differ
            bus.x, bus.y = (x, y) if x or y else (math.nan, math.nan)
