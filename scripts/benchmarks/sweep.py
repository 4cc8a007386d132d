"""A sweep against a plain compiled loop over CSR rows, and on one thread against two."""

from __future__ import annotations

import argparse
import sys
from typing import NamedTuple

import numba
import numpy as np
from common import PEGASE, against, fastest, load_grid, print_hardware, print_table, solved_problem

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.fit.problem import Problem
from distlav.meters.sites import POWER

SWEEPS, STEP = 10, 2e-3


class Rows(NamedTuple):
    """A row a meter, which reads Re(conj(v[a]) (c · v)), with a first."""

    start: Ints
    node: Ints
    coefficient: Complexes
    rest: Floats  # Σ_{k≠a} |c[k]|²
    value: Floats


def csr_rows(problem: Problem, slots: Ints) -> Rows:
    """The plain loop gets its rows normalised, and stored in the order in which it uses them."""
    site, is_q = np.divmod(slots, 2)
    sites, value = problem.shard.sites.select(site), problem.value.ravel()[slots]
    norm = problem.shard.sites.norm.ravel()[slots]
    coefficient = sites.coefficient * np.repeat(np.where(is_q, 1j, 1) / norm, sites.lengths)
    squares = abs(coefficient) ** 2
    squares[sites.start[:-1]] = 0
    rest = np.add.reduceat(squares, sites.start[:-1].astype(int))
    value = np.where(sites.form == POWER, value / norm, value**2)
    return Rows(sites.start, sites.node, coefficient, rest, value)


@numba.njit(error_model="numpy", fastmath=True)
def plain_sweep(rows: Rows, step: float, v: Complexes) -> None:
    """v ← v + clip(r / ‖g‖², ±μ) g, where g[k] = conj(c[k]) v[a], plus c · v at k = a."""
    start, node, c, rest, value = rows
    for meter in range(len(value)):
        first, end = start[meter], start[meter + 1]
        own, current = v[node[first]], 0j
        for k in range(first, end):
            current += c[k] * v[node[k]]
        g = c[first].conjugate() * own + current
        size = g.real**2 + g.imag**2 + (own.real**2 + own.imag**2) * rest[meter]
        residual = value[meter] - (own.real * current.real + own.imag * current.imag)
        t = min(max(residual / size, -step), step)
        v[node[first]] += complex(t * g.real, t * g.imag)
        pull = complex(t * own.real, t * own.imag)
        for k in range(first + np.uint32(1), end):
            v[node[k]] += c[k].conjugate() * pull


def compare(name: str, repeats: int) -> list[str]:
    grid = load_grid(name)
    problem = solved_problem(grid)
    batches = problem.workspace.batches
    rows = csr_rows(problem, batches.slot)
    by_colour = csr_rows(problem, batches.slot[np.argsort(batches.colour, stable=True)])
    batches.load(problem.value, problem.shard.filled.astype(float))
    colours = np.arange(batches.first_colour[-1])
    steps = np.full(len(colours), STEP)

    def ours(threads: int) -> Complexes:
        voltage = np.ones(problem.shard.size, complex)
        for _ in range(SWEEPS):
            batches.sweep(voltage, colours, steps, threads)
        return voltage

    def plain(rows: Rows) -> Complexes:
        voltage = np.ones(problem.shard.size, complex)
        for _ in range(SWEEPS):
            plain_sweep(rows, STEP, voltage)
        return voltage

    gap = abs(ours(1) - plain(by_colour)).max()
    if not gap < 1e-9:
        sys.exit(
            f"{grid.name}: the two loops end {gap:.1e} pu apart. They do not do the same work."
        )
    if not np.array_equal(ours(1), ours(2)):
        sys.exit(f"{grid.name}: two threads change the result.")
    seconds = fastest(
        {
            "plain": lambda: plain(rows),
            "coloured": lambda: plain(by_colour),
            "one": lambda: ours(1),
        },
        repeats,
    )
    seconds |= fastest({"two": lambda: ours(2)}, repeats)  # apart, as idle threads spin for a while
    return [
        grid.name,
        f"{1e9 * seconds['one'] / SWEEPS / len(rows.value):.1f}",
        *against(seconds["plain"] / seconds["one"], least=2.5),
        f"{seconds['coloured'] / seconds['one']:.2f}",
        f"{gap:.0e}",
        f"{seconds['one'] / seconds['two']:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", default=[PEGASE, "case_ACTIVSg70k"], help="'NAME*30' is 30 copies"
    )
    parser.add_argument("--repeats", type=int, default=15, help="keep the fastest of so many")
    args = parser.parse_args()
    print_hardware()
    header = (
        "Grid",
        "ns a meter",
        "Plain loop / sweep",
        "Target",
        "Plain loop in colour order / sweep",
        "Gap, pu",
        "1 thread / 2",
    )
    title = f"{SWEEPS} sweeps from a flat start. Two threads give the same bits as one."
    print_table(title, header, [compare(name, args.repeats) for name in args.cases])


if __name__ == "__main__":
    main()
