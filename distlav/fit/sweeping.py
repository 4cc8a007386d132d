"""Stage 1: each area sweeps its own mini-batches, then takes its neighbours' boundary voltages."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.fit.problem import Problem


def sweep(problem: Problem, number: int, step_of: Callable[[Ints], Floats | float]) -> float:
    """Run sweep `number` on the loaded batches, and return the change in voltage. Collective.

    `step_of` gives μ for each batch, from how many batches its area has applied with it.
    """
    shard, batches = problem.shard, problem.workspace.batches
    colours, steps = (
        np.empty(batches.first_colour[-1], np.int64),
        np.empty(batches.first_colour[-1]),
    )
    for area, first, count in zip(shard.areas, batches.first_colour, batches.colours, strict=False):
        shuffle = np.random.default_rng([problem.workspace.seed, area, number]).permutation(count)
        colours[first : first + count] = first + shuffle
        steps[first : first + count] = step_of(number * count + np.arange(1, count + 1))
    before = problem.voltage.copy()
    batches.sweep(problem.voltage, colours, steps, problem.workspace.threads)
    shard.refresh(problem.voltage)
    return problem.state.distance(before)


def sweep_with_falling_step(problem: Problem, sweeps: int, first: float, last: float) -> None:
    """Sweep the normalised data with a step that falls geometrically. Collective."""
    problem.workspace.batches.load(
        problem.value, (problem.snapshot.usable & ~problem.waiting).astype(float)
    )
    for number, step in enumerate(np.geomspace(first, last, sweeps).tolist()):
        problem.log.record(sweep(problem, number, lambda _, step=step: step))  # type: ignore[misc]
    problem.workspace.after_sweeps()
    problem.evaluate()
