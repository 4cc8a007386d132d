"""A case's generators, the ends of its DC lines, and its storage."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats, Mask
from distlav.grid.columns import stack, take
from distlav.grid.injectors import Injectors
from distlav.io.matpower.cells import BusFinder, CaseTables, Matrix


def read_generators(case: CaseTables, find: BusFinder, may_regulate: Mask) -> Injectors:
    """In MW, named by their row from 1, then `dcline1 from`, `dcline1 to` and `storage1`."""
    gen, dc, storage = (Matrix(case, name) for name in ("gen", "dcline", "storage"))
    on, stores = gen["GEN_STATUS"] > 0, storage["STATUS"] > 0
    bus = find(gen, "GEN_BUS", on)
    machines = Injectors.build(
        np.arange(len(gen)) + 1,
        bus,
        gen.pair("PG", "QG"),
        in_service=on,
        p_min=gen.optional("PMIN"),
        p_max=gen.optional("PMAX"),
        q_min=gen.optional("QMIN"),
        q_max=gen.optional("QMAX"),
        set_point=np.where(may_regulate[bus] & (gen["VG"] > 0), gen["VG"], np.nan),
    )
    batteries = Injectors.build(
        [f"storage{row + 1}" for row in range(len(storage))],
        find(storage, "BUS", stores),
        -storage.pair("PS", "QS"),
        in_service=stores,
        p_min=-storage.optional("CHARGE_RATING"),
        p_max=storage.optional("DISCHARGE_RATING"),
        q_min=storage.optional("QMIN"),
        q_max=storage.optional("QMAX"),
    )
    every = stack([machines, *_dc_ends(dc, find), batteries])
    return take(every, every.bus >= 0)


def delivered(dc: Matrix) -> Floats:
    """PT = PF − (LOSS0 + LOSS1 PF), as MATPOWER works it out whatever the table says."""
    return dc["PF"] - (dc["LOSS0"] + dc["LOSS1"] * dc["PF"]) if dc.has("LOSS1") else dc["PT"]


def _dc_ends(dc: Matrix, find: BusFinder) -> list[Injectors]:
    on = dc["BR_STATUS"] > 0
    ends = (
        ("from", "F", -dc["PF"], -dc.optional("PMAX"), -dc.optional("PMIN")),
        ("to", "T", delivered(dc), np.nan, np.nan),
    )
    return [
        Injectors.build(
            [f"dcline{row + 1} {name}" for row in range(len(dc))],
            find(dc, f"{end}_BUS", on),
            mw + 1j * dc[f"Q{end}"],
            in_service=on,
            p_min=least,
            p_max=most,
            q_min=dc.optional(f"QMIN{end}"),
            q_max=dc.optional(f"QMAX{end}"),
        )
        for name, end, mw, least, most in ends
    ]
