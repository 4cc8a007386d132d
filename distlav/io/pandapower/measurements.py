"""`net.measurement` as meters: one for each row, in its order, units and signs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from distlav.core.arrays import Floats, Ints, Mask, texts
from distlav.core.errors import file_error, name_some, warn
from distlav.grid.model import Grid
from distlav.io.pandapower.network import SIDES, entries
from distlav.meters.readings import AT_BUS, Kind, Measurements, default_scale

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_KINDS = {"v": Kind.VM, "va": Kind.VA, "p": Kind.P, "q": Kind.Q, "i": Kind.IM, "ia": Kind.IA}
_APPLIANCES = "load", "gen", "sgen", "shunt", "ward", "xward", "ext_grid"
_COLUMNS = "measurement_type", "element_type", "element", "side", "value", "std_dev"


def build_readings(net: pandapowerNet, grid: Grid, source: str) -> Measurements | None:
    if not len(net.measurement):
        return None
    table = _Table(net, source)
    kind = table.kinds()
    bus, branch = table.places()
    at_bus, voltage = branch == AT_BUS, np.isin(kind, (Kind.VM, Kind.VA))
    current = np.isin(kind, (Kind.IM, Kind.IA))
    table.refuse(voltage & ~at_bus, "is a voltage on a branch", "Place it at a bus")
    table.refuse(current & at_bus, "is a current at a bus", "Place it on a branch")

    # pandapower squares std_dev, so `0.01 * value` serves there for a negative value too.
    value, sigma = table.numbers("value"), abs(table.numbers("std_dev"))
    table.refuse(np.isinf(value), "has an infinite value", "Use NaN for no reading")
    table.refuse(
        np.isnan(sigma) & ~np.isnan(value), "has no std_dev", "Give one in the value's unit"
    )
    on_appliance = table.rows.element_type.isin(_APPLIANCES).to_numpy()
    if on_appliance.any():
        warn(
            f"{source}: measurement {table.name(on_appliance)} sits on a load, generator or shunt. "
            "As in pandapower, it is not used; give the bus's total as a measurement of the bus."
        )
    sigma = np.where(on_appliance | np.isnan(sigma), np.inf, sigma)
    produces = table.rows.element_type.isin(("gen", "sgen", "ext_grid")).to_numpy()
    consumption = at_bus & ~voltage & ~produces
    scale = default_scale(grid, kind, bus) * np.where(consumption, -1, 1)
    return Measurements(kind, bus, branch, value, sigma, scale, id=texts(table.rows.index))


class _Table:
    """The measurement table, with errors that name its rows."""

    def __init__(self, net: pandapowerNet, source: str) -> None:
        self.net, self.rows, self.source = net, net.measurement, source
        if missing := [name for name in _COLUMNS if name not in getattr(self.rows, "columns", ())]:
            problem = f"net.measurement has no column {name_some(missing)}"
            raise file_error(source, None, problem, "Fill it with pandapower.create_measurement")

    def name(self, which: Mask) -> str:
        return name_some(self.rows.index[which].tolist())

    def refuse(self, which: Mask, problem: str, remedy: str) -> None:
        if which.any():
            raise file_error(self.source, None, f"measurement {self.name(which)} {problem}", remedy)

    def numbers(self, column: str) -> Floats:
        numbers = self._numeric(column)
        text = np.isnan(numbers) & self.rows[column].notna().to_numpy()
        self.refuse(text, f"has a {column} that is not a number", "Correct it")
        return numbers

    def _numeric(self, column: str) -> Floats:
        import pandas as pd

        return pd.to_numeric(self.rows[column], errors="coerce").to_numpy(float, na_value=np.nan)

    def kinds(self) -> Ints:
        kind = self.rows.measurement_type.astype(str).map(_KINDS)
        self.refuse(kind.isna().to_numpy(), "has an unknown type", f"Use {', '.join(_KINDS)}")
        return kind.to_numpy(int)

    def places(self) -> tuple[Ints, Ints]:
        net, rows, known = self.net, self.rows, ("bus", *SIDES, *_APPLIANCES)
        unknown = ~rows.element_type.isin(known).to_numpy()
        self.refuse(unknown, "has an unknown element_type", f"Use bus, {', '.join(SIDES)}")
        bus, branch = np.full(len(rows), -1), np.full(len(rows), AT_BUS)
        for table in rows.element_type.unique():
            mine = (rows.element_type == table).to_numpy()
            element = net[table].index.get_indexer(rows.element)
            self.refuse(mine & (element < 0), f"is on no {table}", f"Use an index of net.{table}")
            element = element[mine]
            if table in SIDES:
                ends = net[table][[f"{side}_bus" for side in SIDES[table]]].to_numpy()[element]
                side = self._sides(table, mine, ends)
                bus[mine] = net.bus.index.get_indexer(ends[np.arange(len(side)), side])
                branch[mine] = entries(net, table)[side if table == "trafo3w" else 0, element]
            elif table == "bus":
                bus[mine] = element
            else:
                bus[mine] = net.bus.index.get_indexer(net[table].bus)[element]
        return bus, branch

    def _sides(self, table: str, mine: Mask, ends: Ints) -> Ints:
        """Which end each of the chosen rows is at. A side is an end's name or its bus."""
        names = self.rows.side.astype(str).str.strip().str.lower().to_numpy()[mine, None]
        matches = (names == SIDES[table]) | (self._numeric("side")[mine, None] == ends)
        astray = mine.copy()
        astray[mine] = ~matches.any(axis=1)
        remedy = f"Give `side` as {', '.join(SIDES[table])} or the bus at that end"
        self.refuse(astray, f"is at no end of its {table}", remedy)
        return matches.argmax(axis=1)
