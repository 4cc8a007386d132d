"""DC lines, FACTS devices and machines: to the estimator, injections at the buses they touch."""

from __future__ import annotations

import math

from distlav.io.psse.draft import Draft
from distlav.io.psse.records import Record

_UNSCHEDULED = "these devices count only as injections of unknown size at their buses"
_CURRENT_CONTROL = 2  # MDC of a two-terminal line
_POWER_CONTROL = 2  # TYPE of a voltage source converter
_COUNTS = range(10_000)
_GNE_ITEMS_PER_LINE = 10


def read_two_terminal_dc(record: Record, draft: Draft) -> None:
    rectifier, inverter = (draft.bus(draft.file.following("converter"), "IBUS") for _ in range(2))
    if mode := record.whole("MDC"):
        mw = abs(record.number("SETVL"))
        if mode == _CURRENT_CONTROL:
            mw *= record.number("VSCHD") / 1000  # from A and kV
        draft.inject(rectifier, -mw)
        draft.inject(inverter, mw)


def read_vsc_dc(record: Record, draft: Draft) -> None:
    converters = [draft.file.following("converter") for _ in range(2)]
    if not record.whole("MDC", 1):
        return
    for converter, other in (converters, converters[::-1]):
        if converter.whole("TYPE"):
            draft.inject(draft.bus(converter, "IBUS"))
        if converter.whole("TYPE") == _POWER_CONTROL and other.whole("TYPE"):
            draft.inject(draft.bus(converter, "IBUS"), converter.number("DCSET"))
            draft.inject(draft.bus(other, "IBUS"), -converter.number("DCSET"))


def read_multi_terminal_dc(record: Record, draft: Draft) -> None:
    converters, dc_buses, links = (
        record.whole(n, None, _COUNTS) for n in ("NCONV", "NDCBS", "NDCLN")
    )
    buses = [draft.bus(draft.file.following("converter"), "IBUS") for _ in range(converters)]
    for _ in range(dc_buses + links):
        draft.file.following("DC network")
    if record.whole("MDC"):
        for bus in buses:
            draft.inject(bus)
        draft.note(_UNSCHEDULED, f"multi-terminal DC line {record.text('NAME')}")


def read_facts_device(record: Record, draft: Draft) -> None:
    buses = [draft.bus(record, end) for end in ("IJ" if record.whole("J") else "I")]
    if record.whole("MODE", 1):
        for bus in buses:
            draft.inject(bus)
        draft.note(_UNSCHEDULED, f"FACTS device {record.text('NAME')}")


def read_gne_device(record: Record, draft: Draft) -> None:
    after_buses = 3 + record.whole("NTERM", 1, _COUNTS)
    buses = [draft.bus(record, k) for k in range(3, after_buses)]
    in_service = draft.file.following("gne status").in_service("STATUS")
    for k in range(after_buses, after_buses + 3):  # how many reals, integers and strings follow
        for _ in range(math.ceil(record.whole(k, 0, _COUNTS) / _GNE_ITEMS_PER_LINE)):
            draft.file.following("gne data")
    if in_service:
        for bus in buses:
            draft.inject(bus)
        draft.note(_UNSCHEDULED, f"GNE device {record.text('NAME')}")


def read_induction_machine(record: Record, draft: Draft) -> None:
    bus = draft.bus(record, "I")
    if record.in_service("STAT"):
        draft.inject(bus)
        draft.note(_UNSCHEDULED, f"induction machine {record.text('ID', '1')} at bus {bus.id}")
