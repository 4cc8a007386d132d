"""A minimiser of the paper's loss that uses all that release 0.1.0 offers to authors of methods."""

from dataclasses import dataclass

import numpy as np

from distlav.solvers import lav
from distlav.solvers.method import Method, option
from distlav.solvers.phases import Limits


@dataclass(frozen=True)
class Options:
    steps: int = option(60, "most steps")


def solve(problem, options):
    problem.exact.enforcing = True
    sites = problem.shard.sites
    assert problem.value.shape == sites.norm.shape == problem.sigma.shape == (len(sites), 2)
    assert sites.coefficient.dtype == problem.voltage.dtype == complex

    def prepare(loss):
        assert isinstance(loss, lav.Loss)

        def advance(number):
            rows, residual = loss.jacobian(), loss.residual()[loss.rows]
            assert rows.shape == (loss.size, len(problem.voltage))
            matrix = np.hstack([rows.real.toarray(), -rows.imag.toarray()])
            root = np.sqrt(loss.weight[loss.rows] / np.maximum(abs(residual), 0.1 / 2**number))
            step = np.linalg.lstsq(matrix * root[:, None], residual * root, rcond=1e-10)[0]
            magnitude, angle = step.reshape(2, -1)
            problem.voltage = problem.voltage * np.exp(magnitude + 1j * (angle - angle[0]))
            problem.evaluate()
            return float(np.sqrt(np.mean(step**2))), loss.value()

        return advance

    return lav.minimise(problem, "norm", Limits(options.steps, 1e-6), "reweight", prepare)


METHOD = Method("reweighted least squares, dense", Options, solve, distributed=False)
