"""The same grid in per unit of another base power."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from distlav.grid.columns import grid_tables
from distlav.grid.model import Grid

_IMPEDANCES = ("impedance", "reverse_impedance")
_POWERS = (  # and admittances, which are powers at 1 pu
    *("shunt", "shunt_from", "shunt_to", "admittance", "load", "generation", "power"),
    *("p_min", "p_max", "q_min", "q_max"),
    *("rating_from", "rating_to", "short_term_rating", "emergency_rating"),
)


def rebased(grid: Grid, base_mva: float) -> Grid:
    growth = grid.base_mva / base_mva  # of a power in per unit
    factors = dict.fromkeys(_POWERS, growth) | dict.fromkeys(_IMPEDANCES, 1 / growth)

    def scaled(table: Any) -> Any:
        present = (name for name in factors if hasattr(table, name))
        return replace(table, **{name: getattr(table, name) * factors[name] for name in present})

    tables = {name: scaled(table) for name, table in grid_tables(grid).items()}
    return replace(grid, base_mva=base_mva, **tables)
