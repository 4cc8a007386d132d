"""What the results of a series depend on, so that a run resumes only its own.

These fingerprints are stored. Each must stay as it is for the same input, whatever the classes
behind it gain: something new goes under a new key.
"""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Mapping

from distlav.estimator import Estimator
from distlav.grid.model import Grid
from distlav.io.series import Series
from distlav.partition.model import Partition

_OF_BUSES = (
    *("id", "base_kv", "shunt", "load", "generation", "passive", "regulated", "reference"),
    *("stored_voltage", "in_service", "internal", "area", "zone"),
)
_OF_BRANCHES = (
    *("id", "circuit", "from_bus", "to_bus", "impedance", "reverse_impedance"),
    *("shunt_from", "shunt_to", "tap", "closed_from", "closed_to"),
)
_OF_UNITS = ("id", "bus", "power", "in_service")
_ALWAYS_STORED = {"method": "robust", "seed": 0, "zero_injections": False}


def identity(
    grid: Grid, series: Series, partition: Partition, options: Mapping[str, object]
) -> dict[str, str]:
    """Fingerprints by what to call them. An option at its default counts as not given."""
    defaults = {name: p.default for name, p in inspect.signature(Estimator).parameters.items()}
    given = {name: value for name, value in options.items() if value != defaults.get(name)}
    return {
        "grid": _digest((grid.buses, _OF_BUSES), (grid.branches, _OF_BRANCHES))
        + repr(grid.base_mva),
        "grid's equipment": _digest(
            (grid.buses, ("station", "vm_min", "vm_max", "phase")),
            (grid.branches, ("transformer", "rating_from", "rating_to")),
            (grid.couplings, ("port", "other", "admittance")),
            (grid.loads, _OF_UNITS),
            (grid.generators, _OF_UNITS),
            (grid.tap_steps, ("branch", "position", "tap")),
        ),
        "readings": series.fingerprint,
        "areas": _digest((partition, ("area", "names"))),
        "options": repr(sorted((_ALWAYS_STORED | given).items())),
    }


def _digest(*tables: tuple[object, tuple[str, ...]]) -> str:
    digest = hashlib.sha256()
    for table, names in tables:
        for column in (getattr(table, name) for name in names):
            digest.update(
                "\0".join(column).encode() if column.dtype == object else column.tobytes()
            )
    return digest.hexdigest()
