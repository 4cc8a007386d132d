"""Statuses, taps, impedances and shunts, written into a pandapower net."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from distlav.grid.model import Grid
from distlav.io.pandapower.models import in_service, numbers
from distlav.io.pandapower.network import SIDES, SWITCHED_TABLES
from distlav.io.solved.editor import ROUNDING, changed, part_ratios

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def store_equipment(net: pandapowerNet, solved: Grid, filed: Grid) -> None:
    """Change the net, whose grid is `filed`, where `solved` differs."""
    _store_statuses(net, solved, filed)
    _store_circuits(net, solved, filed)
    _store_shunts(net, solved, filed)


def _store_statuses(net: pandapowerNet, solved: Grid, filed: Grid) -> None:
    import pandapower

    new, old = solved.branches, filed.branches
    moved = np.union1d(
        changed(new.closed_from, old.closed_from), changed(new.closed_to, old.closed_to)
    )
    for name in dict.fromkeys(new.id[moved]):
        (table, index), at = _row(name), np.flatnonzero(new.id == name)
        closed = (new.closed_from & new.closed_to)[at]
        if table == "switch":
            net.switch.loc[index, "closed"] = closed[0]
            continue
        code = next((c for c, switched in SWITCHED_TABLES.items() if switched == table), None)
        sides = closed if table == "trafo3w" else np.r_[new.closed_from[at], new.closed_to[at]]
        net[table].loc[index, "in_service"] = sides.any() if code else sides.all()
        if code is None or not sides.any():
            continue
        for side, is_closed in zip(SIDES[table], sides, strict=True):
            bus, switch = net[table].at[index, f"{side}_bus"], net.switch
            there = (switch.et == code) & (switch.element == index) & (switch.bus == bus)
            switch.loc[there, "closed"] = is_closed
            if not is_closed and not there.any():
                pandapower.create_switch(net, bus, index, code, closed=False, name="estimate")


def _store_circuits(net: pandapowerNet, solved: Grid, filed: Grid) -> None:
    """A ratio that is one of the changer's becomes its position, and any other a winding's."""
    new, steps = solved.branches, filed.tap_steps
    moved = np.isin(steps.branch, changed(new.tap, filed.branches.tap))
    entries = np.flatnonzero(moved & (abs(steps.tap - new.tap[steps.branch]) < ROUNDING))
    for entry in entries:
        table, index = _row(new.id[steps.branch[entry]])
        net[table].loc[index, "tap_pos"] = steps.position[entry]
    old = filed.at_tap_steps(entries).branches
    for k in np.union1d(changed(new.tap, old.tap), changed(new.impedance, old.impedance)):
        (table, index), turn = _row(new.id[k]), new.tap[k] / old.tap[k]
        rows, (r, x) = net[table], part_ratios(new.impedance[k], old.impedance[k])
        if table == "line":
            rows.loc[index, ["r_ohm_per_km", "x_ohm_per_km"]] *= r, x
        elif table == "impedance":
            rows.loc[index, ["rft_pu", "rtf_pu", "xft_pu", "xtf_pu"]] *= r, r, x, x
        elif table == "trafo":
            vk, vkr = rows.loc[index, ["vk_percent", "vkr_percent"]]
            reactive = np.sqrt(vk**2 - vkr**2) * x
            rows.loc[index, ["vk_percent", "vkr_percent"]] = np.hypot(vkr * r, reactive), vkr * r
            rows.loc[index, "vn_hv_kv"] *= abs(turn)
            rows.loc[index, "shift_degree"] += np.angle(turn, deg=True)


def _store_shunts(net: pandapowerNet, solved: Grid, filed: Grid) -> None:
    """As a step of one of the bus's shunts where that fits, and otherwise as a new shunt."""
    import pandapower

    new, old = solved.buses.shunt, filed.buses.shunt
    for k in changed(new, old):
        bus, drawn = net.bus.index[k], np.conj(new[k] - old[k]) * solved.base_mva
        own = net.shunt[(net.shunt.bus == bus) & in_service(net, "shunt")]
        own = own[numbers(own, "step_dependency_table") != 1]
        each = (own.p_mw + 1j * own.q_mvar) * (net.bus.vn_kv[bus] / own.vn_kv) ** 2
        step = own.step + np.round((drawn / each).to_numpy().real)
        fits = (abs((step - own.step) * each - drawn) < 1e-6) & step.between(0, own.max_step)
        if fits.any():
            net.shunt.loc[fits.idxmax(), "step"] = step[fits.idxmax()]
        else:
            pandapower.create_shunt(net, bus, drawn.imag, drawn.real, name="estimate")


def _row(name: str) -> tuple[str, int]:
    table, index = name.split()
    return table, int(index)
