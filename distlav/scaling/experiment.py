"""Strong and weak scaling, on real ranks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from distlav.scaling.trial import Timing, Trial

Row = dict[str, Any]


def timing_row(mode: str, trial: Trial, timing: Timing) -> Row:
    summary, traffic = timing.summary, timing.traffic
    return {
        "mode": mode,
        "ranks": summary.ranks,
        "threads": trial.threads,
        "hosts": timing.hosts,
        "buses": len(trial.grid.buses),
        "meters": len(trial.readings),
        "converged": summary.converged,
        "steps": summary.steps,
        "set_up_seconds": timing.set_up_seconds,
        "solve_seconds": summary.seconds,
        **{f"stage_{name}_seconds": seconds for name, seconds in summary.stage_seconds.items()},
        "waiting_seconds": float(np.mean([rank.waiting_seconds for rank in traffic])),
        "messages": sum(rank.messages for rank in traffic),
        "bytes": sum(rank.bytes for rank in traffic),
        "imbalance": timing.imbalance,
    }


def with_speedup(rows: Sequence[Row]) -> list[Row]:
    """Compare each run's buses a second with those of the run on the fewest ranks."""
    first = min(rows, key=lambda row: row["ranks"])
    compared = []
    for row in sorted(rows, key=lambda row: row["ranks"]):
        speedup = row["buses"] / first["buses"] * first["solve_seconds"] / row["solve_seconds"]
        efficiency = speedup * first["ranks"] / row["ranks"]
        compared.append(row | {"speedup": speedup, "efficiency": efficiency})
    return compared


def columns_of(rows: Sequence[Row]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
