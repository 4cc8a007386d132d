"""A net's loads and generators, named by table and index: `load 3`, `sgen 0`, `dcline 1 to`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from distlav.core.arrays import Complexes, Floats
from distlav.grid.columns import stack
from distlav.grid.injectors import Injectors
from distlav.io.pandapower.models import bus_positions, numbers

if TYPE_CHECKING:
    import pandas as pd
    from pandapower import pandapowerNet

CONVERTERS = "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"
CONTROLLED = "svc", "ssc", *CONVERTERS
_LOADS = "load", "motor", "storage", "ward", "xward", "asymmetric_load"
_GENERATORS = "ext_grid", "gen", "sgen", "asymmetric_sgen", *CONTROLLED


def read_loads(net: pandapowerNet, source: str) -> Injectors:
    """In MW."""
    return stack([Injectors.build(), *_of_tables(net, _LOADS, source)])


def read_generators(net: pandapowerNet, source: str) -> Injectors:
    """In MW."""
    links = net.dcline
    ends = [
        Injectors.build(
            [f"dcline {k} {end}" for k in links.index],
            bus_positions(net, "dcline", f"{end}_bus", source),
            mw,
            in_service=links.in_service.to_numpy(bool),
            q_min=numbers(links, f"min_q_{end}_mvar"),
            q_max=numbers(links, f"max_q_{end}_mvar"),
            set_point=numbers(links, f"vm_{end}_pu"),
        )
        for end, mw in zip(("from", "to"), _dc_injections(links), strict=True)
    ]
    return stack([*_of_tables(net, _GENERATORS, source), *ends])


def _dc_injections(links: pd.DataFrame) -> tuple[Floats, Floats]:
    """The sign of `p_mw` gives the direction; its size is what the sending end takes in."""
    mw = numbers(links, "p_mw")
    delivered = abs(mw) * (1 - numbers(links, "loss_percent") / 100) - numbers(links, "loss_mw")
    ends = np.nan_to_num([-abs(mw), delivered])
    return np.where(mw > 0, ends[0], ends[1]), np.where(mw > 0, ends[1], ends[0])


def _of_tables(net: pandapowerNet, tables: tuple[str, ...], source: str) -> list[Injectors]:
    return [
        Injectors.build(
            [f"{table} {k}" for k in rows.index],
            bus_positions(net, table, "bus", source),
            _scheduled(table, rows),
            in_service=rows.in_service.to_numpy(bool),
            p_min=numbers(rows, "min_p_mw"),
            p_max=numbers(rows, "max_p_mw"),
            q_min=numbers(rows, "min_q_mvar"),
            q_max=numbers(rows, "max_q_mvar"),
            set_point=numbers(rows, "vm_pu"),
        )
        for table in tables
        if len(rows := net.get(table, ()))
    ]


def _scheduled(table: str, rows: pd.DataFrame) -> Complexes:
    def power(p: str, q: str) -> Complexes:
        return np.nan_to_num(numbers(rows, p)) + 1j * np.nan_to_num(numbers(rows, q))

    mva: Complexes
    if table == "motor":
        shaft = numbers(rows, "pn_mech_mw") * numbers(rows, "loading_percent")
        mw = shaft / numbers(rows, "efficiency_percent")
        mva = np.nan_to_num(mw * (1 + 1j * np.tan(np.arccos(numbers(rows, "cos_phi")))))
    elif table.endswith("ward"):
        mva = power("ps_mw", "qs_mvar")
    elif table.startswith("asymmetric"):
        mva = np.sum([power(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"], axis=0)
    else:
        mva = power("p_mw", "q_mvar")
    return mva * np.nan_to_num(numbers(rows, "scaling"), nan=1)
