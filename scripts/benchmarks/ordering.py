"""Our order of elimination against two libraries', by the work of the factorisation."""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np
import pymetis
import qdldl
import scipy.sparse as sp
from common import PEGASE, fastest, load_grid, print_hardware, print_table

from distlav.core.arrays import Ints
from distlav.elimination.fill import block_updates, with_fill
from distlav.elimination.ordering import minimum_fill
from distlav.grid.topology import Topology


def ours(graph: sp.csr_array) -> Ints:
    return minimum_fill(graph, graph.shape[0])


def minimum_degree(graph: sp.csr_array) -> Ints:
    """qdldl gives its AMD ordering only along with a factor, which is timed too."""
    size = graph.shape[0]
    matrix = sp.triu(graph.astype(float)) + size * sp.eye_array(size)
    return qdldl.Solver(sp.csc_matrix(matrix), upper=True).factors()[2]


def nested_dissection(graph: sp.csr_array) -> Ints:
    upper, index = sp.triu(graph, 1), pymetis.zero_copy_dtype()
    edges = (upper + upper.T).tocsr()
    adjacency = pymetis.CSRAdjacency(edges.indptr.astype(index), edges.indices.astype(index))
    return np.asarray(pymetis.nested_dissection(adjacency=adjacency)[0])


def compare(name: str, repeats: int) -> list[str]:
    grid = load_grid(name)
    topology = Topology.of(grid)
    injections = (topology.graph + sp.eye_array(topology.size)).astype(bool).tocsr()
    graph, size = injections @ injections, topology.size
    rules = {f.__name__: partial(f, graph) for f in (ours, minimum_degree, nested_dissection)}
    work = [block_updates(with_fill(graph, rule(), size)[1], size).sum() for rule in rules.values()]
    seconds = list(fastest(rules, repeats).values())
    ratios = (other / both[0] for both in (work, seconds) for other in both[1:])
    return [grid.name, f"{work[0]:,}", *(f"{ratio:.2f}" for ratio in ratios)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[PEGASE, "case_ACTIVSg70k"])
    parser.add_argument("--repeats", type=int, default=5, help="keep the fastest of so many")
    args = parser.parse_args()
    print_hardware()
    title = "The gain matrix of full metering. qdldl's AMD and METIS's dissection, over ours."
    header = "Grid", "Our block updates", "AMD's", "Dissection's", "AMD's time", "Dissection's time"
    print_table(title, header, [compare(name, args.repeats) for name in args.cases])


if __name__ == "__main__":
    main()
