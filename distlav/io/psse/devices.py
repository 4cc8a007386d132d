"""DC lines, FACTS devices and machines: to the estimator, injections at the buses they touch."""

from __future__ import annotations

import math

from distlav.io.psse.draft import Draft
from distlav.io.psse.fields import Record

_UNSCHEDULED = "these devices count only as injections of unknown size at their buses"
_CURRENT_CONTROL = 2  # MDC of a two-terminal line
_POWER_CONTROL = 2  # TYPE of a voltage source converter
_COUNTS = range(10_000)
_GNE_ITEMS_PER_LINE = 10


def _connect(
    device: Record, draft: Draft, on: bool, ends: list[tuple[Record, str | int]], *mw: float
) -> None:
    """Add a generator at each of a device's buses, named after the device and the bus."""
    if draft.is_stale(on, *ends):
        return
    for k, end in enumerate(ends):
        bus = draft.position(*end)
        name = f"{device.text('NAME', device.kind)} {draft.buses[bus].id}"
        own = end[0] if device.kind == "voltage source converter" else device  # with the set-point
        draft.add_generator(own, name, bus, mw[k] if mw else 0, on)


def read_two_terminal_dc(record: Record, draft: Draft) -> None:
    rectifier, inverter = (draft.file.following("converter") for _ in range(2))
    mode, mw = record.whole("MDC"), abs(record.number("SETVL"))
    if mode == _CURRENT_CONTROL:
        mw *= record.number("VSCHD") / 1000  # from A and kV
    _connect(record, draft, mode != 0, [(rectifier, "IBUS"), (inverter, "IBUS")], -mw, mw)


def read_vsc_dc(record: Record, draft: Draft) -> None:
    converters = [draft.file.following("converter") for _ in range(2)]
    ordered = [c.number("DCSET") * (c.whole("TYPE") == _POWER_CONTROL) for c in converters]
    both = all(converter.whole("TYPE") for converter in converters)
    for converter, own, other in zip(converters, ordered, ordered[::-1], strict=True):
        on = bool(record.whole("MDC", 1) and converter.whole("TYPE"))
        _connect(record, draft, on, [(converter, "IBUS")], (own - other) * both)


def read_multi_terminal_dc(record: Record, draft: Draft) -> None:
    count, dc_buses, links = (record.whole(n, None, _COUNTS) for n in ("NCONV", "NDCBS", "NDCLN"))
    converters = [draft.file.following("converter") for _ in range(count)]
    for _ in range(dc_buses + links):
        draft.file.following("DC network")
    on = record.whole("MDC") != 0
    _connect(record, draft, on, [(converter, "IBUS") for converter in converters])
    if on:
        draft.note(_UNSCHEDULED, f"multi-terminal DC line {record.text('NAME')}")


def read_facts_device(record: Record, draft: Draft) -> None:
    on = record.whole("MODE", 1) != 0
    _connect(record, draft, on, [(record, end) for end in ("IJ" if record.whole("J") else "I")])
    if on:
        draft.note(_UNSCHEDULED, f"FACTS device {record.text('NAME')}")


def read_gne_device(record: Record, draft: Draft) -> None:
    after_buses = 3 + record.whole("NTERM", 1, _COUNTS)
    on = draft.file.following("gne status").in_service("STATUS")
    for k in range(after_buses, after_buses + 3):  # how many reals, integers and strings follow
        for _ in range(math.ceil(record.whole(k, 0, _COUNTS) / _GNE_ITEMS_PER_LINE)):
            draft.file.following("gne data")
    _connect(record, draft, on, [(record, k) for k in range(3, after_buses)])
    if on:
        draft.note(_UNSCHEDULED, f"GNE device {record.text('NAME')}")


def read_induction_machine(record: Record, draft: Draft) -> None:
    on = record.in_service("STAT")
    if draft.is_stale(on, (record, "I")):
        return
    bus, name = draft.bus(record, "I"), record.text("ID", "1")
    draft.add_load(record, f"{bus.id}-{name} machine", draft.position(record, "I"), 0, on)
    if on:
        bus.passive = False
        draft.note(_UNSCHEDULED, f"induction machine {name} at bus {bus.id}")
