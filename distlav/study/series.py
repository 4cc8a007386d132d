"""Estimate a series of snapshots on one set-up, each starting from the last good one."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from distlav.core.errors import DistlavWarning

if TYPE_CHECKING:
    from distlav.estimator import Estimator
    from distlav.parallel.world import World
    from distlav.result import Result
    from distlav.study.recorder import Recorder


def run_series(
    estimator: Estimator,
    recorder: Recorder | None,
    snapshots: range,
    world: World,
    after_each: Callable[[int, Result], None],
) -> Result:
    """Solve and record the snapshots, and return the result of the one to show. Collective.

    Only rank 0 has a recorder.
    """

    def solve(snapshot: int) -> Result:
        problem = world.on_root(lambda: recorder and recorder.problem(snapshot))
        readings, start = problem or (None, None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DistlavWarning)  # the record marks what failed
            return estimator.solve(
                None if readings is None else readings.value,
                sigmas=None if readings is None else readings.sigma,
                start=start,
                interchange=True,
            )

    def solve_and_record(snapshot: int) -> Result:
        result = solve(snapshot)
        world.on_root(lambda: recorder.add(result) if recorder else None)
        after_each(snapshot, result)
        return result

    last = None
    for snapshot in snapshots:
        last = solve_and_record(snapshot)
    shown = world.broadcast(recorder.shown if recorder else 0)
    # A solve depends only on its readings and its start, so an earlier one can be had again.
    return last if last is not None and shown == snapshots[-1] else solve(shown)
