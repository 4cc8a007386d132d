"""Causes in the user's ids and units, and in an engineer's words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import texts
from distlav.core.causes import Fault
from distlav.grid.phases import phase_names
from distlav.results.trends import Table

_ELEMENTS = ["branch"] * 5 + ["bus"] * 2 + ["transducer"] * 2 + ["station"] * 2
_ELEMENTS += ["device", "transducer"]
_NUMBERS = "filed", "estimate", "sigma", "evidence", "meters"


@dataclass(frozen=True)
class Diagnosis:
    """A row of `diagnoses.csv`."""

    element: str
    id: str
    fault: str
    status: str  # `likely` if it is applied and has no equal; else `possible`
    filed: float
    estimate: float
    sigma: float
    evidence: float
    meters: int
    detail: str
    area: str
    bus: str  # where it is: for a branch its `from` bus, which tells windings apart

    @property
    def label(self) -> str:
        return f"{self.element} {self.id} {self.fault}"


def element_of(fault: Fault) -> str:
    return _ELEMENTS[fault]


def diagnosis_table(diagnoses: Sequence[Diagnosis]) -> Table:
    def column(name: str) -> np.ndarray:
        cells = [getattr(row, name) for row in diagnoses]
        return (
            np.array(cells, int if name == "meters" else float)
            if name in _NUMBERS
            else texts(cells)
        )

    names = "element", "id", "fault", "status", *_NUMBERS, "detail", "area"
    return {name: column(name) for name in names}


def ranked(diagnoses: Sequence[Diagnosis]) -> list[Diagnosis]:
    """The likely ones first, each kind by its evidence."""
    return sorted(diagnoses, key=lambda row: (row.status != "likely", -row.evidence))


def in_words(
    fault: Fault,
    name: str,
    likely: bool,
    filed: float,
    estimate: float,
    metered: int,
    power: complex,
) -> str:
    """`metered` counts a branch's metered ends, and `power` is what they or a bus read, in MVA."""
    verb, seems = ("is probably", "probably") if likely else ("may be", "possibly")
    if fault == Fault.OPEN:
        sign = (
            "carries nothing, by the meters around it,",
            "reads zero",
            "reads zero at both ends",
        )
        return f"branch {name} {sign[min(metered, 2)]} and {verb} open"
    if fault == Fault.CLOSED:
        flow = f"{abs(power.real):,.4g} MW" if metered else "power, by the meters around it,"
        return f"branch {name} is open in the grid file, but carries {flow} and {verb} closed"
    if fault == Fault.PHASE:
        recorded, true = phase_names(np.array([filed, estimate], int))
        return f"meter {name} is recorded on phase {recorded}, but {seems} reads phase {true}"
    filed_value = f"not the filed {filed:.4g}"
    return {
        Fault.TAP: f"branch {name} {seems} has a tap ratio of {estimate:.4f}, {filed_value}",
        Fault.SHIFT: f"branch {name} {seems} shifts by {estimate:.3g} degrees, {filed_value}",
        Fault.REACTANCE: f"branch {name} {seems} has a reactance of {estimate:.3g} pu, "
        + filed_value,
        Fault.SHUNT: f"the shunt at bus {name} {seems} gives {estimate:.3g} MVAr, {filed_value}",
        Fault.INJECTION: f"bus {name} is held at zero, but {seems} injects "
        f"{power.real:.3g} MW and {power.imag:.3g} MVAr",
        Fault.REVERSED: f"the transducer of meter {name} {verb} reversed: "
        "its P and Q both have the wrong sign",
        Fault.SCALED: f"the transducer of meter {name} {verb} mis-scaled: "
        f"its P and Q both read {estimate:.3g} times their estimates",
        Fault.FROZEN: f"station {name} {verb} frozen: "
        "its readings agree with each other, but not with the grid around it",
        Fault.DEAD: f"the remote unit of station {name} {verb} dead: "
        "all of its meters read zero, yet the grid around it feeds it",
        Fault.CLOCK: f"the clock of device {name} {verb} off: "
        f"all of its angles are turned by {estimate:.3g} degrees",
    }[fault]
