"""Which buses bad data leave in doubt."""

from __future__ import annotations

import numpy as np

from distlav.arrays import Mask
from distlav.solvers.method import Fit
from distlav.solvers.problem import Problem
from distlav.solvers.residuals import Scores


def doubtful_nodes(problem: Problem, fit: Fit, scores: Scores) -> Mask:
    """Collective."""
    return np.zeros(problem.shard.size, bool) if fit.contested is None else fit.contested
