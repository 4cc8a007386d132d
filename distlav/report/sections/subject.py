"""What the sections are about: a result's tables, and the part of them that the page holds."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Texts, texts
from distlav.io.readings.units import name_units
from distlav.report.graph.excerpt import Excerpt
from distlav.report.graph.network import BusNetwork
from distlav.report.graph.sketch import Sketch
from distlav.results.data import Case, Estimate
from distlav.results.phases import live_magnitudes
from distlav.results.tables import select_rows
from distlav.results.trends import Table

_EXTREMES = 6  # buses at each end of the range of voltages that are notable


@dataclass(frozen=True, eq=False)
class Subject:
    case: Case
    tables: dict[str, Table]  # with the gravest violation first, and the meters' devices
    network: BusNetwork
    sketch: Sketch
    most_rows: int  # of buses, branches and meters together

    @classmethod
    def of(cls, result: Estimate, tables: dict[str, Table], most_rows: int) -> Subject:
        case = result.whole_case()
        violations = tables["violations"]
        excess = abs(violations["value"] / violations["limit"] - 1)
        # Where a solve stopped is no estimate, and says nothing of limits.
        gravest = np.argsort(-excess, kind="stable") if result.converged else np.empty(0, int)
        meters = tables["measurements"] | {"device": case.readings.devices()}
        tables = tables | {"violations": select_rows(violations, gravest), "measurements": meters}
        network = BusNetwork.of(tables, case.grid)
        return cls(case, tables, network, Sketch.of(network), most_rows)

    def cut_to(self, most_rows: int) -> Subject:
        return dataclasses.replace(self, most_rows=most_rows)

    @cached_property
    def bad_meters(self) -> Ints:
        """Their rows, the worst first."""
        meters = self.tables["measurements"]
        bad = np.flatnonzero(meters["status"] == "bad")
        return bad[np.argsort(-sigmas_off(meters)[bad], kind="stable")]

    @cached_property
    def places(self) -> dict[str, Ints]:
        """For each diagnosis and each violation, the two buses between which it lies."""
        names = "diagnoses", "violations"
        return {name: self.network.places(self.tables, name) for name in names}

    @cached_property
    def excerpt(self) -> Excerpt:
        network, buses = self.network, self.tables["buses"]
        notable = network.bus_of_row[notable_buses(buses)]
        rankings = [
            *(places.ravel() for places in self.places.values()),
            network.bus_of_meter[self.bad_meters],
            notable,
            notable[-2 * _EXTREMES :],
        ]
        return Excerpt.around(rankings, self.tables, network, self.most_rows)

    @cached_property
    def position(self) -> Complexes:
        """Of each bus that the page holds, in the sketch."""
        held = np.unique(self.network.bus_of_row[self.excerpt.buses])
        return self.sketch.place_buses(held, self.network.links)

    @cached_property
    def power_form(self) -> str:
        """Decimals of MW that suit the grid: a feeder's flows need more."""
        largest = np.fmax.reduce(abs(self.tables["branches"]["p_from_mw"]), initial=0)
        return ".2f" if largest > 20 else ".4f"

    def held(self, name: str, rows: Ints) -> Table:
        """Some rows of a table, less the area where there is only one."""
        table = select_rows(self.tables[name], rows)
        if len(self.network.area_names) < 2:
            table.pop("area", None)
        return table

    def units(self, meters: Ints) -> Texts:
        """The unit of each of these meters' readings; "" if it has no name."""
        readings = self.case.readings
        kind, bus, scale = readings.kind[meters], readings.bus[meters], abs(readings.scale[meters])
        return texts(name_units(self.case.grid, kind, bus, scale).fill_null("").to_list())


def meter_place(meters: Table, row: int) -> str:
    """Such as "p at bus 4 into branch 7"."""
    branch = meters["branch"][row]
    on, into = on_phase(meters, row), branch and f" into branch {branch}"
    return f"{meters['type'][row]}{on} at bus {meters['bus'][row]}{into}"


def sigmas_off(meters: Table) -> Floats:
    """How far each reading lies from its estimate, in its own sigmas; NaN for an exact one."""
    return abs(meters["residual"]) / np.where(meters["sigma"] > 0, meters["sigma"], np.nan)


def on_phase(rows: Table, row: int) -> str:
    phase = rows["phase"][row] if "phase" in rows else ""
    return phase and f" on phase {phase}"


def notable_buses(buses: Table) -> Ints:
    """The rows that are not `ok`, the doubtful first; then the lowest voltages and the highest."""
    status, magnitude = buses["status"], live_magnitudes(buses)
    ok = status == "ok"
    weak, sound = np.flatnonzero(~ok), np.flatnonzero(ok & np.isfinite(magnitude))
    rising = sound[np.argsort(magnitude[sound], kind="stable")]
    doubtful_first = weak[np.argsort(status[weak] != "doubtful", kind="stable")]
    return np.r_[doubtful_first, rising[:_EXTREMES], rising[_EXTREMES:][-_EXTREMES:]]
