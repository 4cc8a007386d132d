"""The steps of PowSyBl's tap changers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from distlav.core.arrays import Complexes
from distlav.grid.model import Branches
from distlav.grid.taps import TapSteps

if TYPE_CHECKING:
    from pypowsybl.network import Network

LEGS = {"": 0, "NONE": 0, "ONE": 0, "TWO": 1, "THREE": 2}
_SETTING = ["side", "tap"]  # the default columns include deprecated ones


def tap_steps(network: Network, branches: Branches) -> TapSteps:
    """A winding that has both kinds of changer gets the positions of the one for its ratio."""
    first = pd.Series(np.arange(len(branches)), branches.id).groupby(level=0).min()

    def by_winding(table: pd.DataFrame) -> pd.DataFrame:
        rows = table.reset_index()
        leg = rows.side.map(LEGS).to_numpy(int) if "side" in rows else 0
        return rows.assign(branch=first.loc[rows.id].to_numpy() + leg)

    tables = [
        by_winding(steps).merge(by_winding(changers)[["branch", "tap"]])
        for changers, steps in (
            (
                network.get_ratio_tap_changers(attributes=_SETTING),
                network.get_ratio_tap_changer_steps(),
            ),
            (
                network.get_phase_tap_changers(attributes=_SETTING),
                network.get_phase_tap_changer_steps(),
            ),
        )
    ]
    tables[0]["alpha"] = 0.0
    tables[1] = tables[1][~tables[1].branch.isin(tables[0].branch)]
    columns = ["branch", "position", "tap", "rho", "alpha", "r", "x", "g", "b"]
    steps = pd.concat([table[columns].astype(float) for table in tables]).astype({"branch": int})
    now = steps[steps.position == steps.tap].set_index("branch")
    steps = steps[steps.branch.isin(now.index)]
    now, at = now.loc[steps.branch], steps.branch.to_numpy()

    def moved(values: Complexes, real: str, imaginary: str) -> Complexes:
        """A step gives its deviations in percent."""
        a, b = ((100 + steps[c].to_numpy()) / (100 + now[c].to_numpy()) for c in (real, imaginary))
        return values.real * a + 1j * values.imag * b

    def ratio(rows: pd.DataFrame) -> Complexes:
        return rows.rho.to_numpy() * np.exp(1j * np.radians(rows.alpha.to_numpy()))

    return TapSteps.build(
        at,
        steps.position,
        branches.tap[at] * ratio(now) / ratio(steps),
        moved(branches.impedance[at], "r", "x"),
        moved(branches.shunt_from[at], "g", "b"),
    )
