"""The block Cholesky against qdldl's refactorisation, and the selected inverse against both."""

from __future__ import annotations

import argparse
import sys

import numpy as np
import qdldl
import scipy.sparse as sp
from common import PEGASE, fastest, load_grid, print_hardware, print_table, solved_problem

from distlav.fit.problem import Problem


def sparse_jacobian(problem: Problem) -> sp.csr_array:
    """Without the columns that the solver pins."""
    sites = problem.shard.sites
    blocks = (
        problem.state.jacobian.reshape(-1, 2, 2),
        sites.node.astype(int),
        sites.start.astype(int),
    )
    whole = sp.bsr_array(blocks, shape=(2 * len(sites), 2 * problem.shard.size)).tocsr()
    return whole[:, np.flatnonzero(~problem.stepper.gain.pinned)]


def compare(name: str, repeats: int) -> list[str]:
    grid = load_grid(name)
    problem = solved_problem(grid)
    gain, jacobian = problem.stepper.gain, sparse_jacobian(problem)
    weight = problem.live / problem.sigma**2
    matrix = jacobian.T @ sp.diags_array(weight.ravel()) @ jacobian
    upper = sp.csc_matrix(sp.triu(matrix))
    library = qdldl.Solver(upper, upper=True)  # its ordering and symbolic analysis are not timed

    force = weight * problem.residual
    gain.factor(problem.state.jacobian, weight)
    ours = gain.solve(problem.state.jacobian, force)[~gain.pinned]
    gap = np.linalg.norm(ours - library.solve(jacobian.T @ force.ravel())) / np.linalg.norm(ours)
    if not gap < 1e-3:  # far above rounding, for a condition number near 1e12
        sys.exit(f"{grid.name}: the two factors' solutions differ by {gap:.1e}.")
    gain.variances()
    seconds = fastest(
        {
            "ours": lambda: gain.factor(problem.state.jacobian, weight),
            "inverse": gain.variances,
            "qdldl": lambda: library.update(upper, upper=True),
        },
        repeats,
    )
    return [
        grid.name,
        f"{1e3 * seconds['ours']:.2f}",
        f"{seconds['qdldl'] / seconds['ours']:.2f}",
        f"{gap:.0e}",
        f"{seconds['inverse'] / seconds['ours']:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[PEGASE, "case_ACTIVSg70k"])
    parser.add_argument("--repeats", type=int, default=15, help="keep the fastest of so many")
    args = parser.parse_args()
    print_hardware()
    title = (
        "Our factorisation's time includes forming JᵀWJ, which qdldl is given. "
        "The inverse's includes the variance of every meter."
    )
    header = "Grid", "Ours, ms", "qdldl / ours", "Solutions differ by", "Selected inverse / ours"
    print_table(title, header, [compare(name, args.repeats) for name in args.cases])


if __name__ == "__main__":
    main()
