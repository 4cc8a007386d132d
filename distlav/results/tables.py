"""A result as tables in the user's ids and units: the columns of the result files."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask, Texts, named, texts
from distlav.core.verdicts import (
    BUS_STATUS_NAMES,
    METER_STATUS_NAMES,
    UNUSED_REASONS,
    BusStatus,
    MeterStatus,
)
from distlav.grid.admittance import closed_switches
from distlav.grid.flows import Flows, power_flows
from distlav.grid.model import Grid
from distlav.grid.topology import Topology
from distlav.meters.readings import AT_BUS, KIND_NAMES, Kind, Measurements, meter_phases
from distlav.meters.units import as_injections
from distlav.results.data import Case, Estimate
from distlav.results.diagnoses import diagnosis_table
from distlav.results.interchange import area_exports, interchange_table, tie_lines
from distlav.results.limits import Loading
from distlav.results.phases import about_own_neutral, bus_columns, by_legs, phase_column
from distlav.results.reasons import bus_reasons
from distlav.results.shares import share_tables
from distlav.results.trends import Table


def result_tables(result: Estimate, places: Table | None = None) -> dict[str, Table]:
    """Return the tables of one snapshot, under the names of their files.

    Rows keep the input's order. Buses that a reader made, such as star points, are left out.
    `places` are the `meter_places`, if an earlier snapshot has made them.
    """
    case = result.whole_case()
    magnitude, flows = _magnitudes_and_flows(result, case)
    grid, voltage = case.grid, about_own_neutral(case.grid, result.voltage)
    shown = np.where(grid.buses.floating, abs(voltage), magnitude)
    loading = Loading(result, magnitude, flows)
    branches = _branch_table(grid, flows) | loading.columns()
    branches |= phase_column(grid, grid.branches.from_bus)
    branches |= phase_column(grid, grid.branches.to_bus, "to_phase")
    return {
        "buses": _bus_table(result, case, voltage, shown, flows),
        "branches": branches,
        "measurements": (places or meter_places(grid, case.readings)) | _meter_columns(case),
        "areas": _area_table(result, case, flows),
        "ties": _tie_table(case, branches),
        "interchange": interchange_table(case, flows),
        "violations": loading.violations(shown),
        **share_tables(case, by_legs(grid, result.voltage, flows.injection)),
        "diagnoses": diagnosis_table(result.diagnoses),
    }


def select_rows(table: Table, which: Ints | Mask) -> Table:
    """Return some rows of a table."""
    return {name: column[which] for name, column in table.items()}


def meter_places(grid: Grid, meters: Measurements, ids: np.ndarray | None = None) -> Table:
    """The columns that say which meter a row is about."""
    return {
        "id": meters.ids() if ids is None else ids,
        "type": KIND_NAMES.take(meters.kind),
        "bus": grid.buses.id.take(meters.bus),
        "branch": np.append(grid.branches.id, "").take(meters.branch),  # AT_BUS picks the last
        **({"phase": meter_phases(grid, meters)} if grid.multiphase else {}),
    }


def _magnitudes_and_flows(result: Estimate, case: Case) -> tuple[Floats, Flows]:
    """These are also known inside a piece of several buses that no meter ties to the reference."""
    grid, buses = case.grid, result.buses
    metered = metered_injections(case) if closed_switches(grid).any() else None
    flows = power_flows(grid, result.voltage, metered)
    adrift = np.flatnonzero(np.isnan(result.voltage) & ~np.isnan(buses.voltage_in_piece))
    if not len(adrift):
        return abs(result.voltage), flows
    topology = Topology.of(grid)
    node, f, t = topology.node, grid.branches.from_bus, grid.branches.to_bus
    pieces = np.column_stack([topology.island[node[adrift]], buses.piece[adrift]])
    _, piece, size = np.unique(pieces, axis=0, return_inverse=True, return_counts=True)
    voltage, shown = result.voltage.copy(), adrift[size[piece.ravel()] > 1]
    voltage[shown] = buses.voltage_in_piece[shown]

    # Nothing is learnt of a branch between pieces, nor of the balance of the nodes at its ends.
    between = grid.conducting & (buses.piece[f] != buses.piece[t])
    at_border = np.isin(node, node[np.r_[f[between], t[between]]])
    hidden = between | (at_border[f] & (node[f] == node[t]))
    inside = power_flows(grid, voltage, metered)
    return abs(voltage), Flows(*map(np.where, (hidden, hidden, at_border), flows, inside))


def metered_injections(case: Case) -> Complexes:
    """What good meters say each bus injects, which voltages cannot tell across a closed switch."""
    readings, meters = case.readings, case.meters
    good = (meters.status != MeterStatus.BAD) & np.isfinite(readings.value + readings.sigma)
    best = np.where(np.isfinite(meters.estimate), meters.estimate, readings.value)
    readings = readings.with_values(np.where(good, best, np.nan))
    if readings.element is not None:
        readings = as_injections(case.grid, readings, check=False)
    believed = (readings.branch == AT_BUS) & (readings.second_phases() == 0)
    believed &= ~np.isnan(readings.value)
    injection = np.full(len(case.grid.buses), complex(np.nan, np.nan))
    for kind, part in ((Kind.P, injection.real), (Kind.Q, injection.imag)):
        chosen = believed & (readings.kind == kind)
        part[readings.bus[chosen]] = readings.value[chosen] * readings.scale[chosen]
    return injection


def _degrees(voltage: Complexes) -> Floats:
    """Angles in (−180, 180]."""
    angle = np.angle(voltage, deg=True)
    return np.where(angle <= -180, 180.0, angle)


def _bus_table(
    result: Estimate, case: Case, voltage: Complexes, magnitude: Floats, flows: Flows
) -> Table:
    buses, base = case.grid.buses, case.grid.base_mva
    table = {
        "bus": buses.id,
        "vm_pu": magnitude,
        "va_deg": _degrees(voltage),
        "p_mw": flows.injection.real * base,
        "q_mvar": flows.injection.imag * base,
        "area": case.partition.names[case.partition.area],
        "status": BUS_STATUS_NAMES[result.buses.status],
        "vm_sigma_pu": np.where(np.isnan(magnitude), np.nan, result.buses.vm_sigma),
        "va_sigma_deg": np.degrees(result.buses.va_sigma),
        "vm_kv": magnitude * buses.base_kv,
        "reason": bus_reasons(result),
    }
    return select_rows(table | bus_columns(case.grid, voltage), case.listed)


def _branch_table(grid: Grid, flows: Flows) -> Table:
    branches, base = grid.branches, grid.base_mva
    bus_ids: Texts = np.where(grid.buses.internal, "", grid.buses.id)
    return {
        "branch": branches.id,
        "from_bus": bus_ids[branches.from_bus],
        "to_bus": bus_ids[branches.to_bus],
        "p_from_mw": flows.at_from.real * base,
        "q_from_mvar": flows.at_from.imag * base,
        "p_to_mw": flows.at_to.real * base,
        "q_to_mvar": flows.at_to.imag * base,
        "circuit": branches.circuit,
        "in_service": grid.conducting,
    }


def _meter_columns(case: Case) -> Table:
    readings, meters, partition = case.readings, case.meters, case.partition
    cause = np.full(len(readings), -1, np.int8) if meters.cause is None else meters.cause
    return {
        "value": readings.value,
        "sigma": readings.sigma,
        "estimate": meters.estimate,
        "residual": meters.residual,
        "normalised_residual": meters.normalised_residual,
        "status": named(METER_STATUS_NAMES, meters.status),
        "reason": named(UNUSED_REASONS, meters.reason),
        "area": named(partition.names, partition.area.take(readings.bus)),
        "diagnosis": named(texts([*case.causes, ""]), cause),
    }


def _area_table(result: Estimate, case: Case, flows: Flows) -> Table:
    partition, status = case.partition, result.buses.status
    listed, bus = case.listed, case.readings.bus
    export = area_exports(case, flows) * case.grid.base_mva

    def count(areas: Ints) -> Ints:
        return np.bincount(areas, minlength=len(partition))

    table = {
        "area": partition.names,
        "buses": count(partition.area[listed]),
        "meters": count(partition.area.take(bus)),
        "bad_meters": count(partition.area[bus.compress(case.meters.status == MeterStatus.BAD)]),
        "doubtful_buses": count(partition.area[listed & (status == BusStatus.DOUBTFUL)]),
        "unobservable_buses": count(partition.area[listed & (status == BusStatus.UNOBSERVABLE)]),
        "export_mw": export[:, 0],
        "export_mvar": export[:, 1],
    }
    return select_rows(table, case.listed_areas)


def _tie_table(case: Case, branch_table: Table) -> Table:
    partition, branches = case.partition, case.grid.branches
    ties = tie_lines(case.grid, partition)
    rows = select_rows(branch_table, ties)
    del rows["in_service"]
    return {
        "branch": rows.pop("branch"),
        "from_area": partition.names[partition.area[branches.from_bus[ties]]],
        "to_area": partition.names[partition.area[branches.to_bus[ties]]],
        **rows,
    }
