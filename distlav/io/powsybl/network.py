"""A PowSyBl network's bus-breaker view as a grid."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pypowsybl import PyPowsyblError

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.errors import file_error, name_some, warn
from distlav.grid.columns import stack, take
from distlav.grid.injectors import Injectors
from distlav.grid.model import Branches, Buses, Grid
from distlav.io.assembly import BASE_MVA, as_limit, check_numbers, sum_at
from distlav.io.powsybl.ratings import NO_LIMIT, with_ratings
from distlav.io.powsybl.taps import tap_steps

if TYPE_CHECKING:
    from pypowsybl.network import Network

_NOT_INJECTORS = "BUSBAR_SECTION", "SHUNT_COMPENSATOR", "BOUNDARY_LINE", "DANGLING_LINE", "GROUND"
EXPORT_STATE = "Export it with its steady-state hypothesis"
_REFUSED = "VOLTAGE_SOURCE_CONVERTER", "LINE_COMMUTATED_CONVERTER"


def build_grid(network: Network, path: Path) -> Grid:
    _check_elements(network, path)
    view = _View(network, path)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        # The columns' new names are missing from the older versions of pypowsybl that we support.
        warnings.filterwarnings("ignore", 'Column ".*" of .* is deprecated', DeprecationWarning)
        own = view.buses()
        boundaries, boundary_lines = view.boundaries(first=len(own))
        stars, windings = view.three_winding_transformers(first=len(own) + len(boundaries))
        parts = [view.lines(), boundary_lines, view.transformers(), windings, view.switches()]
        buses = stack([own, boundaries, stars])
        branches = with_ratings(network, buses, stack(parts))
        at_borders = np.flatnonzero(~boundaries.passive)
        foreign = Injectors.build(
            boundaries.id[at_borders], len(own) + at_borders, boundaries.load[at_borders]
        )
        injectors = stack([view.loads(), foreign]), view.generators()
        steps = tap_steps(network, branches)
    grid = Grid(path.name.split(".")[0], BASE_MVA, buses, branches, *injectors, steps)
    check_numbers(grid, path)
    return grid


def _check_elements(network: Network, path: Path) -> None:
    types = network.get_identifiables().type
    if len(converters := types.index[types.isin(_REFUSED)]):
        problem = f"the converter {name_some(converters)} of a detailed DC grid is not modelled"
        raise file_error(path, None, problem, "Export the DC links as HVDC lines")
    grounds = network.get_grounds()
    if len(earthed := grounds.index[grounds.connected.astype(bool)]):
        warn(f"{path}: the ground {name_some(earthed)} is not modelled, and was left out.")


def _complex(table: pd.DataFrame, real: str, imaginary: str) -> Complexes:
    return table[real].to_numpy(float) + 1j * table[imaginary].to_numpy(float)


class _View:
    """Reads the network's tables, which are in kV, ohms, siemens, MW and degrees."""

    def __init__(self, network: Network, path: Path) -> None:
        self.network = network
        self.table = network.get_bus_breaker_view_buses(all_attributes=True)
        if self.table.empty:
            raise file_error(path, None, "it has no buses", "Check that the model is complete")
        self.path = path
        self.levels = network.get_voltage_levels().loc[self.table.voltage_level_id]
        self.kv = self.levels.nominal_v.to_numpy(float)

    def _terminals(self, table: pd.DataFrame, side: str = "") -> tuple[Ints, Mask]:
        """Each element's bus on one side, and whether it is connected there."""
        bus = self.table.index.get_indexer(table[f"bus_breaker_bus{side}_id"])
        connected = table[f"connected{side}"].to_numpy(bool) & (bus >= 0)
        # A terminal on no bus is shown as open at the first bus of its voltage level.
        levels, first = np.unique(self.table.voltage_level_id, return_index=True)
        level = pd.Index(levels).get_indexer(table[f"voltage_level{side}_id"])
        return np.where(bus >= 0, bus, first[level]), connected

    def _total(self, table: pd.DataFrame, real: str, imaginary: str) -> Complexes:
        bus, connected = self._terminals(table)
        values = np.nan_to_num(_complex(table, real, imaginary))
        return sum_at(bus[connected], values[connected], len(self.kv))

    def _has(self, table: pd.DataFrame) -> Mask:
        bus, connected = self._terminals(table)
        return np.isin(np.arange(len(self.kv)), bus[connected])

    def buses(self) -> Buses:
        network, table = self.network, self.table
        generators = network.get_generators(all_attributes=True)
        batteries = network.get_batteries(all_attributes=True)
        injections = network.get_injections(all_attributes=True)
        fictitious = table.reindex(columns=["fictitious_p0", "fictitious_q0"]).fillna(0)
        unassigned = _complex(fictitious, "fictitious_p0", "fictitious_q0")
        load = self._total(network.get_loads(all_attributes=True), "p0", "q0") + unassigned
        generation = sum(self._total(t, "target_p", "target_q") for t in (generators, batteries))
        stored = table.v_mag / self.kv * np.exp(1j * np.radians(table.v_angle))
        slack = network.get_extensions("slackTerminal")
        areas = network.get_areas_voltage_levels().reset_index()
        area = areas.drop_duplicates("voltage_level_id").set_index("voltage_level_id").id
        place = network.get_extensions("substationPosition").reindex(self.levels.substation_id)
        return Buses.build(
            table.index,
            base_kv=self.kv,
            shunt=self._total(self._shunts(), "g", "b") * self.kv**2 / BASE_MVA,
            load=load / BASE_MVA,
            generation=generation / BASE_MVA,
            passive=~self._has(injections[~injections.type.isin(_NOT_INJECTORS)]) & (load == 0),
            regulated=self._has(generators[generators.voltage_regulator_on.astype(bool)]),
            reference=table.bus_id.isin(slack.bus_id[slack.bus_id != ""])
            & ~table.bus_id.duplicated(),
            stored_voltage=np.where(abs(stored) > 0, stored, 1),
            area=area.reindex(self.levels.index).fillna(""),
            zone=network.get_substations().country.reindex(self.levels.substation_id).fillna(""),
            station=self.levels.substation_id.fillna(""),
            vm_min=as_limit(self.levels.low_voltage_limit.to_numpy(float) / self.kv),
            vm_max=as_limit(self.levels.high_voltage_limit.to_numpy(float) / self.kv),
            x=place.longitude,
            y=place.latitude,
        )

    def _shunts(self) -> pd.DataFrame:
        try:
            return self.network.get_shunt_compensators(all_attributes=True)
        except PyPowsyblError:
            problem = "it holds only equipment, and does not say how far its shunts are switched in"
            raise file_error(self.path, None, problem, EXPORT_STATE) from None

    def loads(self) -> Injectors:
        return self._injectors(self.network.get_loads(all_attributes=True), "p0", "q0")

    def generators(self) -> Injectors:
        """Also batteries, static VAr compensators and converter stations."""
        network = self.network
        scheduled = (
            network.get_generators(all_attributes=True),
            network.get_batteries(all_attributes=True),
        )
        others = network.get_injections(all_attributes=True)
        others = others[~others.type.isin([*_NOT_INJECTORS, "LOAD", "GENERATOR", "BATTERY"])]
        return stack([self._injectors(t, "target_p", "target_q") for t in (*scheduled, others)])

    def _injectors(self, table: pd.DataFrame, p: str, q: str) -> Injectors:
        bus, connected = self._terminals(table)

        def optional(name: str) -> Floats:
            values = table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
            return np.where(abs(values) < NO_LIMIT, values, np.nan)

        held = np.where(optional("voltage_regulator_on") == 1, optional("target_v"), np.nan)
        if "regulated_bus_id" in table:  # one that holds another bus is taken to hold its own
            own_kv = self.table.v_mag.fillna(pd.Series(self.kv, self.table.index)).to_numpy()[bus]
            held = np.where((table.regulated_bus_id != table.bus_id) & (held > 0), own_kv, held)
        return Injectors.build(
            table.index,
            bus,
            np.nan_to_num(optional(p)) + 1j * np.nan_to_num(optional(q)),
            in_service=connected,
            p_min=optional("min_p"),
            p_max=optional("max_p"),
            q_min=optional("min_q_at_target_p"),
            q_max=optional("max_q_at_target_p"),
            set_point=held / self.kv[bus],
        ).on_base(BASE_MVA)

    def lines(self) -> Branches:
        table = self.network.get_lines(all_attributes=True)
        (f, closed_from), (t, closed_to) = self._terminals(table, "1"), self._terminals(table, "2")
        base_ohms = self.kv[t] ** 2 / BASE_MVA
        return Branches.build(
            table.index,
            f,
            t,
            _complex(table, "r", "x") / base_ohms,
            shunt_from=_complex(table, "g1", "b1") * base_ohms,
            shunt_to=_complex(table, "g2", "b2") * base_ohms,
            tap=self.kv[t] / self.kv[f],  # a line may join levels of different nominal voltage
            transformer=False,
            closed_from=closed_from,
            closed_to=closed_to,
        )

    def transformers(self) -> Branches:
        table = self.network.get_2_windings_transformers(all_attributes=True)
        t, closed_to = self._terminals(table, "2")
        return self._windings(table, "", t, self.kv[t], closed_to)

    def three_winding_transformers(self, first: int) -> tuple[Buses, Branches]:
        table = self.network.get_3_windings_transformers(all_attributes=True)
        star, kv = first + np.arange(len(table)), table.rated_u0.to_numpy(float)
        legs = stack([self._windings(table, side, star, kv, True) for side in "123"])
        together = np.argsort(legs.to_bus, kind="stable")
        names = [f"{name} star" for name in table.index]
        return (
            Buses.build(names, base_kv=kv, passive=True, internal=True),
            take(legs, together),
        )

    def _windings(
        self, table: pd.DataFrame, leg: str, to_bus: Ints, to_kv: np.ndarray, closed_to: Mask | bool
    ) -> Branches:
        """An ideal transformer of ratio ρ exp(jα), then the shunt, then the impedance."""
        f, closed_from = self._terminals(table, leg or "1")
        r, x, g, b = (f"{quantity}{leg}_at_current_tap" for quantity in "rxgb")
        ratio = table[f"rho{leg}"] * np.exp(1j * np.radians(table[f"alpha{leg}"]))
        base_ohms = to_kv**2 / BASE_MVA
        return Branches.build(
            table.index,
            f,
            to_bus,
            _complex(table, r, x) / base_ohms,
            shunt_from=_complex(table, g, b) * base_ohms,
            tap=to_kv / self.kv[f] / ratio.to_numpy(complex),
            transformer=True,
            closed_from=closed_from,
            closed_to=closed_to,
        )

    def boundaries(self, first: int) -> tuple[Buses, Branches]:
        """The lines that end at a border, and their nodes there. A tie line's halves share one."""
        network = self.network
        tabulate = getattr(network, "get_boundary_lines", None) or network.get_dangling_lines
        table = tabulate(all_attributes=True)
        f, closed_from = self._terminals(table)
        paired = table.paired.to_numpy(bool)
        owner = table.tie_line_id.where(paired, table.index.to_series())
        _, leading, node = np.unique(owner, return_index=True, return_inverse=True)
        key, kv = table.pairing_key.iloc[leading], self.kv[f[leading]]
        ambiguous = (key == "") | key.duplicated(keep=False) | key.isin(self.table.index)
        nodes = Buses.build(
            key.mask(ambiguous, owner.iloc[leading].astype(str) + " boundary"),
            base_kv=kv,
            load=np.nan_to_num(_complex(table, "p0", "q0") * ~paired)[leading] / BASE_MVA,
            passive=paired[leading],
        )
        base_ohms = kv[node] ** 2 / BASE_MVA
        return nodes, Branches.build(
            table.index,
            f,
            first + node,
            _complex(table, "r", "x") / base_ohms,
            shunt_from=_complex(table, "g", "b") * base_ohms,
            tap=kv[node] / self.kv[f],
            transformer=False,
            closed_from=closed_from,
        )

    def switches(self) -> Branches:
        """The switches between buses of the view. It has already merged across the others."""
        table = self.network.get_switches(all_attributes=True)
        f, t = (self.table.index.get_indexer(table[f"bus_breaker_bus{side}_id"]) for side in "12")
        kept = (f >= 0) & (t >= 0) & (f != t)
        closed = ~table.open.to_numpy(bool)[kept]
        return Branches.build(
            table.index[kept], f[kept], t[kept], 0, closed_from=closed, closed_to=closed
        )
