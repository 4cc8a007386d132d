"""pandapower's own per-unit models of a net's elements. Only this module uses its internals."""

from __future__ import annotations

import copy
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.errors import file_error, name_some
from distlav.io.assembly import BASE_MVA

if TYPE_CHECKING:
    import pandas as pd
    from pandapower import pandapowerNet

# The columns that name a bus, for each table that is converted.
BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    **dict.fromkeys(("xward", "ward", "shunt", "load", "motor", "sgen", "storage"), ("bus",)),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), ("bus",)),
}
_BRANCH_TABLES = "line", "trafo", "trafo3w", "impedance"


@dataclass(frozen=True, eq=False)
class PiSections:
    """Branches as if closed, with the fields and the circuit of `Branches`."""

    from_bus: Ints
    to_bus: Ints
    impedance: Complexes
    reverse_impedance: Complexes
    shunt_from: Complexes
    shunt_to: Complexes
    tap: Complexes


@dataclass(frozen=True, eq=False)
class Models:
    """The net's buses, then the star point of each `trafo3w`."""

    base_kv: Floats
    shunt: Complexes
    demand: Complexes  # of everything but `gen` and `ext_grid`
    branches: dict[str, PiSections]  # by table; `trafo3w` has all hv windings, then mv, then lv


def bus_positions(
    net: pandapowerNet, table: str, column: str, source: str, rows: pd.DataFrame | None = None
) -> Ints:
    """The position of the bus that a column names, in all of a table or in the given rows."""
    rows = net[table] if rows is None else rows
    found = net.bus.index.get_indexer(rows[column])
    if (found < 0).any():
        problem = f"{column} of {table} {name_some(rows.index[found < 0].tolist())} is not a bus"
        raise file_error(source, None, problem, "Use an index of net.bus")
    return found


def in_service(net: pandapowerNet, table: str) -> Mask:
    return net[table].in_service.to_numpy(bool)


def numbers(rows: pd.DataFrame, column: str) -> Floats:
    """A column that a table need not have; NaN where it holds no number."""
    import pandas as pd

    if column not in rows:
        return np.full(len(rows), np.nan)
    return pd.to_numeric(rows[column], errors="coerce").to_numpy(float, na_value=np.nan)


def element_models(net: pandapowerNet, source: str) -> Models:
    from pandapower.auxiliary import _init_runse_options
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower import idx_brch as br
    from pandapower.pypower import idx_bus as bs

    plain = _without_topology(net, source)
    _init_runse_options(plain, v_start="flat", delta_start="flat", calculate_voltage_angles=True)
    plain._options.update(check_connectivity=False, numba=False, mode="pf")
    # What the user set for power flows describes the same equipment.
    for option in ("trafo_model", "trafo3w_losses", "consider_line_temperature"):
        plain._options[option] = net.user_pf_options.get(option, plain._options[option])
    case, lookups = _pd2ppc(plain)[0], plain._pd2ppc_lookups

    row_of_bus = lookups["bus"]
    bus, position = case["bus"][row_of_bus].real, np.argsort(row_of_bus)

    def sections(table: str) -> PiSections:
        rows = case["branch"][slice(*lookups["branch"].get(table, (0, 0)))].real
        series = rows[:, br.BR_R] + 1j * rows[:, br.BR_X]
        shunt = rows[:, br.BR_G] + 1j * rows[:, br.BR_B]
        return PiSections(
            from_bus=position[rows[:, br.F_BUS].astype(int)],
            to_bus=position[rows[:, br.T_BUS].astype(int)],
            impedance=series,
            reverse_impedance=series + rows[:, br.BR_R_ASYM] + 1j * rows[:, br.BR_X_ASYM],
            shunt_from=shunt / 2,
            shunt_to=(shunt + rows[:, br.BR_G_ASYM] + 1j * rows[:, br.BR_B_ASYM]) / 2,
            tap=rows[:, br.TAP] * np.exp(1j * np.radians(rows[:, br.SHIFT])),
        )

    return Models(
        base_kv=bus[:, bs.BASE_KV],
        shunt=(bus[:, bs.GS] + 1j * bus[:, bs.BS]) / BASE_MVA,
        demand=(bus[:, bs.PD] + 1j * bus[:, bs.QD]) / BASE_MVA,
        branches={table: sections(table) for table in _BRANCH_TABLES},
    )


def zero_sequence_ports(net: pandapowerNet, source: str) -> dict[str, Complexes]:
    """By table, each branch's [[ff, ft], [tf, tt]] in the zero sequence, as if closed."""
    from pandapower.auxiliary import _init_runse_options
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower.makeYbus import branch_vectors

    plain = _without_topology(net, source)
    plain["ext_grid"] = plain.ext_grid.assign(
        s_sc_max_mva=1.0, rx_max=1.0, x0x_max=1.0, r0x0_max=1.0
    )
    plain["sn_mva"] = net.sn_mva  # on which its model of a zigzag depends
    for table in _BRANCH_TABLES:
        plain[table]["in_service"] = True
    _init_runse_options(plain, v_start="flat", delta_start="flat", calculate_voltage_angles=True)
    plain._options.update(check_connectivity=False, numba=False, mode="pf_3ph")
    with np.errstate(all="ignore"):
        rows = _pd2ppc(plain, sequence=0)[0]["branch"]
        tt, ff, ft, tf = branch_vectors(rows, len(rows))
    ports = 3 * net.sn_mva / BASE_MVA * np.column_stack([ff, ft, tf, tt]).reshape(-1, 2, 2)
    return {table: ports[slice(*ends)] for table, ends in plain._pd2ppc_lookups["branch"].items()}


def _without_topology(net: pandapowerNet, source: str) -> pandapowerNet:
    """A copy with buses numbered from 0 and no switches, so that pandapower merges nothing."""
    import pandas as pd

    plain = _blank_net()
    plain["f_hz"] = net.f_hz
    plain["bus"] = net.bus.reset_index(drop=True).assign(in_service=True)
    for table, columns in BUS_COLUMNS.items():
        positions = {column: bus_positions(net, table, column, source) for column in columns}
        plain[table] = net[table].reset_index(drop=True).assign(**positions)
    # An extended ward's inner source cannot be metered, so its power counts in the injection.
    plain["ward"] = pd.concat([plain.ward, plain.xward], join="inner", ignore_index=True)
    plain["xward"] = plain.xward.iloc[:0]
    for table in net:
        if "characteristic" in table:
            plain[table] = copy.copy(net[table])
    return plain


def _blank_net() -> pandapowerNet:
    return copy.deepcopy(_template())  # several times as fast as making one


@functools.cache
def _template() -> pandapowerNet:
    import pandapower

    net = pandapower.create_empty_network(sn_mva=BASE_MVA, add_stdtypes=False)
    pandapower.create_ext_grid(net, pandapower.create_bus(net, 1))  # the conversion insists on one
    return net


def models_at_taps(net: pandapowerNet, table: str, row: Ints, position: Ints) -> PiSections:
    """The given rows of `trafo` or `trafo3w`, each with its tap changer at the given position."""
    apart = _blank_net()
    apart["bus"], apart["user_pf_options"] = net.bus, net.user_pf_options
    apart.update({name: net[name] for name in net if "characteristic" in name})
    copies = net[table].iloc[row].reset_index(drop=True).assign(tap_pos=position.astype(float))
    tabled = numbers(copies, "tap_dependency_table") == 1
    if tabled.any():  # pandapower looks up one step for each characteristic, so each gets its own
        key = "id_characteristic"
        wanted = copies.loc[tabled, [f"{key}_table", "tap_pos"]].set_axis([key, "step"], axis=1)
        found = wanted.reset_index(names="copy").merge(net.trafo_characteristic_table)
        apart["trafo_characteristic_table"] = found.assign(**{key: found["copy"]})
        copies[f"{key}_table"] = copies.index
        tabled[found["copy"]] = False
    apart[table] = copies
    sections = element_models(apart, "the pandapower net").branches[table]
    sections.tap.reshape(-1, len(copies))[:, tabled] = np.nan  # steps that the table leaves out
    return sections


def shunt_admittances(net: pandapowerNet) -> Complexes:
    """The per-unit admittance of each row of `net.shunt`, at its present step."""
    if not len(net.shunt):
        return np.zeros(0, complex)
    apart = _blank_net()  # each shunt on a bus of its own
    apart["bus"] = net.bus.loc[net.shunt.bus].reset_index(drop=True)
    apart["shunt"] = net.shunt.assign(bus=apart.bus.index)
    if "shunt_characteristic_table" in net:
        apart["shunt_characteristic_table"] = net.shunt_characteristic_table
    return element_models(apart, "the pandapower net").shunt
