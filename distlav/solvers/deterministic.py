"""The paper's deterministic prox-linear method, with ADMM for each subproblem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distlav.core.arrays import Complexes, Floats
from distlav.fit.problem import Problem
from distlav.solvers.lav import Loss, minimise, weights_option
from distlav.solvers.method import Fit, Method, option
from distlav.solvers.phases import Advance, Limits

_MU_PER_METER = 4.0


@dataclass(frozen=True)
class Options:
    mu: float | None = option(None, "the step μ; 4 M for M meters if not given")
    rho: float = option(100.0, "ADMM's penalty ρ")
    inner_iterations: int = option(150, "ADMM iterations for each subproblem")
    multipliers: str = option(
        "keep",
        "carry ADMM's multipliers to the next subproblem, or reset them as the paper does",
        choices=("keep", "reset"),
    )
    weights: str = weights_option()
    max_iterations: int = option(100, "most iterations")
    tolerance: float = option(1e-10, "change in voltage at which to stop")


class Admm:
    """Minimises Σ weight |Re(A w) − c| + ‖w‖² / 2 over complex w."""

    def __init__(self, shape: tuple[int, int], rho: float) -> None:
        self._rho = rho
        self._nu, self._lambda = np.zeros(shape[0], complex), np.zeros(shape[1], complex)

    def solve(self, a: sp.csr_array, c: Floats, weight: Floats, iterations: int) -> Complexes:
        """Start from w = 0 and the last multipliers, which are scaled by ρ."""
        from scipy.sparse.linalg import splu

        rho, nu, lam = self._rho, self._nu, self._lambda
        w, u = np.zeros_like(lam), np.zeros_like(nu)
        if not len(w):
            return w
        adjoint = a.conj().T.tocsr()
        normal = (sp.eye_array(len(w)) + adjoint @ a).tocsc()
        factor = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        reach = weight / rho  # the paper's 1 / 2ρ belongs to half of this objective
        for _ in range(iterations):
            w_copy = rho / (1 + rho) * (w - lam)
            u_copy = u - nu
            u_copy -= np.clip(u_copy.real - c, -reach, reach)  # c + shrink(Re(u − ν) − c)
            w = factor.solve(w_copy + lam + adjoint @ (u_copy + nu))  # project onto A w = u
            u = a @ w
            lam, nu = lam + w_copy - w, nu + u_copy - u
        self._nu, self._lambda = nu, lam
        return w


def solve(problem: Problem, options: Options) -> Fit:
    def prepare(loss: Loss) -> Advance:
        scale = options.mu / loss.size if options.mu else _MU_PER_METER
        shape = int(loss.rows.sum()), problem.shard.size
        admm = Admm(shape, options.rho)

        def advance(_: int) -> tuple[float, float]:
            # A = (2μ/M) vᴴH acts on w = v δ, and c = (μ/M) (z − vᴴHv)
            a = loss.jacobian() @ sp.diags_array(scale / problem.voltage)
            c = scale * loss.residual()[loss.rows]
            inner = admm if options.multipliers == "keep" else Admm(shape, options.rho)
            before = problem.voltage.copy()
            step = inner.solve(a, c, loss.weight[loss.rows], options.inner_iterations)
            problem.state.move_to(before + step)
            return problem.state.distance(before), loss.value()

        return advance

    limits = Limits(options.max_iterations, options.tolerance)
    return minimise(problem, options.weights, limits, "prox-linear", prepare)


METHOD = Method(
    "least absolute value by prox-linear steps and ADMM",
    Options,
    solve,
    distributed=False,
    phases=False,
)
