"""Stage 1: each area sweeps its own mini-batches, then takes its neighbours' boundary voltages."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.fit.problem import Problem


def sweep(problem: Problem, number: int, step_of: Callable[[Ints], Floats | float]) -> float:
    """Run sweep `number` on the loaded batches, and return the change in voltage. Collective.

    `step_of` gives μ for each batch, from how many batches its area has applied with it.
    """
    shard, batches, seed = problem.shard, problem.workspace.batches, problem.workspace.seed
    *firsts, total = batches.first_colour.tolist()
    colours, steps = np.empty(total, np.int64), np.empty(total)
    for area, first, count in zip(shard.areas, firsts, batches.colours.tolist(), strict=True):
        colours[first : first + count] = first + _shuffled(count, seed, area, number)
        steps[first : first + count] = step_of(
            np.arange(number * count + 1, (number + 1) * count + 1)
        )
    before = problem.voltage.copy()
    batches.sweep(problem.voltage, colours, steps, problem.workspace.threads)
    shard.refresh(problem.voltage)
    return problem.state.distance(before)


@lru_cache(maxsize=1024)
def _shuffled(count: int, *seeds: int) -> Ints:
    """Kept for the next snapshot, since seeding a generator takes half as long as a small sweep."""
    return np.random.default_rng(seeds).permutation(count)


def sweep_with_falling_step(problem: Problem, sweeps: int, first: float, last: float) -> None:
    """Sweep the normalised data with a step that falls geometrically. Collective."""
    problem.workspace.batches.load(
        problem.value, (problem.snapshot.usable & ~problem.waiting).astype(float)
    )
    for number in range(sweeps):
        step = first * (last / first) ** (number / max(sweeps - 1, 1))
        problem.log.record(sweep(problem, number, lambda _, step=step: step))  # type: ignore[misc]
    problem.workspace.after_sweeps()
    problem.evaluate()
