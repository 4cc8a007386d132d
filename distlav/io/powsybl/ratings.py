"""PowSyBl's permanent operational limits as the ratings of branches."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from distlav.grid.model import Branches, Buses
from distlav.io.assembly import BASE_MVA, as_limit
from distlav.io.powsybl.taps import LEGS

if TYPE_CHECKING:
    from pypowsybl.network import Network

_PERMANENT = -1  # as an acceptable duration
NO_LIMIT = 1e30  # PowSyBl writes the largest number that there is


def with_ratings(network: Network, buses: Buses, branches: Branches) -> Branches:
    """A branch is rated by current if it has such a limit, and otherwise by apparent power."""
    tabulate = getattr(network, "get_loading_limits", None) or network.get_operational_limits
    limits = tabulate().reset_index()
    permanent = (limits.acceptable_duration == _PERMANENT) & (limits.value < NO_LIMIT)
    limits = limits[permanent & limits.element_id.isin(branches.id)]
    first = pd.Series(np.arange(len(branches)), branches.id).groupby(level=0).min()
    entry, side = first.loc[limits.element_id].to_numpy(), limits.side.map(LEGS).to_numpy(int)
    is_star = buses.internal[branches.to_bus[entry]]
    entry, end = entry + side * is_star, side * ~is_star

    def of_type(name: str) -> np.ndarray:
        values, mine = np.full((2, len(branches)), np.nan), (limits.type == name).to_numpy()
        values[end[mine], entry[mine]] = limits.value.to_numpy(float)[mine]
        return as_limit(values)

    kv = buses.base_kv[[branches.from_bus, branches.to_bus]]
    current = np.sqrt(3) * of_type("CURRENT") / 1e3 * kv
    by_current = np.isfinite(current).any(axis=0)
    rating = np.where(by_current, current, of_type("APPARENT_POWER")) / BASE_MVA
    return replace(
        branches, rating_from=rating[0], rating_to=rating[1], rated_by_current=by_current
    )
