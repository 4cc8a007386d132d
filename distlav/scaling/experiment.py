"""The tables of an experiment on real ranks: a row for each job, each repeat, and each rank."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distlav.core.version import __version__
from distlav.scaling.cores import in_ranges
from distlav.scaling.trial import Repeat, Timing, Trial

Row = dict[str, Any]


@dataclass(frozen=True)
class JobRecord:
    """All that is kept of a job."""

    figures: Row  # of its fastest solve
    circumstances: Row
    repeats: list[Row]
    ranks: list[Row]


def record_job(mode: str, trial: Trial, timing: Timing) -> JobRecord:
    summary, job = timing.fastest.summary, {"mode": mode, "ranks": len(timing.seats)}
    figures = job | {
        "threads": trial.threads,
        "hosts": len({seat.host for seat in timing.seats}),
        "buses": len(trial.grid.buses),
        "meters": len(trial.readings),
        "converged": summary.converged,
        "steps": summary.steps,
        "set_up_seconds": timing.set_up_seconds,
        **_solve_row(timing.fastest),
    }
    seconds = [repeat.summary.seconds for repeat in timing.repeats]
    circumstances = {
        "method": summary.method,
        "options": " ".join(f"{k}={v}" for k, v in trial.method.items() if k != "method"),
        "areas": summary.areas,
        "seed": trial.seed,
        "median_solve_seconds": float(np.median(seconds)),
        "slowest_solve_seconds": max(seconds),
        "peak_memory_mib": max(rank.peak_memory_mib for rank in timing.repeats[-1].efforts),
        "processor": "; ".join(sorted(set(timing.processors))),
        "mpi_library": timing.library,
        "version": __version__,
    }
    repeats, ranks = [], []
    for number, repeat in enumerate(timing.repeats, 1):
        repeats.append(job | {"repeat": number} | _solve_row(repeat))
        ranks += [job | {"repeat": number} | row for row in _rank_rows(timing, repeat)]
    return JobRecord(figures, circumstances, repeats, ranks)


def _solve_row(repeat: Repeat) -> Row:
    summary, traffic = repeat.summary, [rank.traffic for rank in repeat.efforts]
    return {
        "solve_seconds": summary.seconds,
        **{f"stage_{name}_seconds": seconds for name, seconds in summary.stage_seconds.items()},
        "waiting_seconds": float(np.mean([rank.waiting_seconds for rank in traffic])),
        "messages": sum(rank.messages for rank in traffic),
        "bytes": sum(rank.bytes for rank in traffic),
        "imbalance": repeat.imbalance,
    }


def _rank_rows(timing: Timing, repeat: Repeat) -> list[Row]:
    return [
        {
            "rank": rank,
            "host": timing.seats[rank].host,
            "cores": in_ranges(timing.seats[rank].cores),
            "processor": timing.processors[rank],
            "seconds": effort.seconds,
            "processor_seconds": effort.processor_seconds,
            "waiting_seconds": effort.traffic.waiting_seconds,
            "messages": effort.traffic.messages,
            "bytes": effort.traffic.bytes,
            "peak_memory_mib": effort.peak_memory_mib,
        }
        for rank, effort in enumerate(repeat.efforts)
    ]


def job_rows(jobs: Sequence[JobRecord]) -> list[Row]:
    """Of the jobs of one mode, by their ranks."""
    jobs = sorted(jobs, key=lambda job: job.figures["ranks"])
    compared = with_speedup([job.figures for job in jobs])
    return [row | job.circumstances for row, job in zip(compared, jobs, strict=True)]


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
    """A stage that some solves did not reach took them no time."""
    names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    return {name: np.array([row.get(name, 0.0) for row in rows]) for name in names}
