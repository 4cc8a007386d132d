"""pandapower nets with a solved power flow, and measurements taken from it."""

import copy
import functools
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as bundled
import pandas as pd

SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


def awkward():
    """Every sort of switch and state of service, under labels that are neither dense nor sorted."""
    net = pp.create_empty_network(sn_mva=1)
    for label, kv in {70: 110, 5: 110, 31: 20, 12: 10, 900: 20, 8: 20, 44: 20, 3: 20}.items():
        pp.create_bus(net, kv, index=label)
    pp.create_bus(net, 20, index=61)
    pp.create_bus(net, 20, index=62, in_service=False)
    pp.create_bus(net, 20, index=63)
    pp.create_ext_grid(net, 70, 1.02, va_degree=10)
    pp.create_line(net, 70, 5, 12, "149-AL1/24-ST1A 110.0", index=9, parallel=2)
    cables = {4: (31, 900), 2: (8, 44), 17: (44, 31), 6: (3, 62), 1: (3, 63), 30: (31, 3)}
    for label, ends in cables.items():
        pp.create_line(net, *ends, 2.5, "NA2XS2Y 1x185 RM/25 12/20 kV", index=label)
    net.line.loc[30, "in_service"] = False
    for label in (7, 2):
        pp.create_transformer3w(net, 5, 31, 12, "63/25/38 MVA 110/20/10 kV", index=label, tap_pos=2)
    net.trafo3w[["shift_mv_degree", "shift_lv_degree", "tap_side"]] = 150.0, 30.0, "mv"
    for label, low in {5: 61, 3: 44, 8: 62}.items():
        pp.create_transformer(net, 5, low, "25 MVA 110/20 kV", index=label, tap_pos=-3)
    pp.create_impedance(
        net, 61, 44, 0.02, 0.3, 10, rtf_pu=0.03, xtf_pu=0.32, bf_pu=0.01, bt_pu=0.02
    )
    pp.create_switch(net, 900, 8, "b", index=20, in_ka=0.4)
    pp.create_switch(net, 44, 3, "b", index=4, z_ohm=0.05)
    pp.create_switch(net, 61, 31, "b", index=6, closed=False)
    pp.create_switch(net, 44, 17, "l", index=11, closed=False)
    pp.create_switch(net, 3, 1, "l", index=12, closed=False)
    pp.create_switch(net, 31, 4, "l", index=13, in_ka=0.6)
    pp.create_switch(net, 44, 3, "t", index=1, closed=False)
    pp.create_switch(net, 61, 5, "t", index=2)
    pp.create_switch(net, 12, 2, "t3", index=0, closed=False)
    for bus, p in {12: 6, 900: 2, 8: 1.5, 3: 1, 61: 3, 63: 1}.items():
        pp.create_load(net, bus, p, p / 4)
    pp.create_sgen(net, 3, 0.4)
    pp.create_shunt(net, 44, -0.5, 0.01, step=2, max_step=3, vn_kv=21, index=5)
    pp.create_ward(net, 61, 0.1, 0.1, 0.2, 0.3)
    return net


@functools.cache
def _solved(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = awkward() if name == "awkward" else getattr(bundled, name)()
        pp.runpp(net, numba=False, tolerance_mva=1e-9, trafo_loading="power")
    return net


def solved(name):
    return copy.deepcopy(_solved(name))


def measured(name, noise=0.0):
    """A net with V, P and Q at every bus and P and Q at every branch end, `noise` sigmas off."""
    net = solved(name)
    vm = net.res_bus.vm_pu.dropna()
    drawn = net.res_bus.p_mw + 1j * net.res_bus.q_mvar
    shunts = (net.res_shunt.p_mw + 1j * net.res_shunt.q_mvar).groupby(net.shunt.bus).sum()
    drawn = drawn.sub(shunts, fill_value=0)
    for name in ("ward", "xward"):
        wards = (net[name].pz_mw + 1j * net[name].qz_mvar) * net[f"res_{name}"].vm_pu ** 2
        drawn = drawn.sub(wards.groupby(net[name].bus).sum(), fill_value=0)
    rows = [("v", "bus", bus, None, value) for bus, value in vm.items()]
    rows += [("p", "bus", bus, None, drawn[bus].real) for bus in vm.index]
    rows += [("q", "bus", bus, None, drawn[bus].imag) for bus in vm.index]
    for table, sides in SIDES.items():
        for side in sides:
            for kind, column in (("p", f"p_{side}_mw"), ("q", f"q_{side}_mvar")):
                flows = net[f"res_{table}"][column]
                rows += [(kind, table, k, side, x) for k, x in flows[abs(flows) > 1e-7].items()]
    columns = ["measurement_type", "element_type", "element", "side", "value"]
    table = pd.DataFrame(rows, 2 * np.arange(len(rows)) + 10, columns)
    typical = table.value[table.element_type == "line"].abs().median()
    table["std_dev"] = np.where(table.measurement_type == "v", 0.004, 0.02 * typical)
    table["value"] += noise * table.std_dev * np.random.default_rng(1).normal(size=len(table))
    net.measurement = table.assign(name=None)
    return net
