"""The order of elimination, and the work that a partition balances."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from circuits import make_grid, read, some_state
from hypothesis import given
from hypothesis import strategies as st
from random_cases import examples, seeds

from distlav import Estimator
from distlav.elimination.fill import block_updates, with_fill
from distlav.elimination.ordering import minimum_fill
from distlav.linalg.pattern import analyse


def matrix(graph):
    return sp.csr_array(nx.to_scipy_sparse_array(graph, dtype=bool))


def fill_by_hand(graph, order):
    """The edges that playing the elimination game adds."""
    graph, added = nx.convert_node_labels_to_integers(graph), 0
    for node in order:
        missing = list(nx.non_edges(graph.subgraph(graph[node])))
        graph.add_edges_from(missing)
        graph.remove_node(node)
        added += len(missing)
    return added


@examples(60)
@given(seeds, st.integers(1, 40), st.sampled_from([0.03, 0.1, 0.3, 1]), st.floats(0, 1))
def test_each_node_goes_once_and_the_boundary_stays_last(seed, size, density, share):
    graph, eliminated = nx.gnp_random_graph(size, density, seed), round(share * size)
    with_diagonal = matrix(graph) + sp.eye_array(size, dtype=bool, format="csr")
    for pattern in (matrix(graph), with_diagonal @ with_diagonal):
        order = minimum_fill(pattern, eliminated)
        assert sorted(order[:eliminated]) == list(range(eliminated))
        assert order[eliminated:].tolist() == list(range(eliminated, size))


@examples(20)
@given(seeds, st.integers(2, 30))
def test_the_factor_has_the_entries_of_the_elimination_game(seed, size):
    graph = nx.gnp_random_graph(size, 0.15, seed)
    order, _, row = with_fill(matrix(graph), minimum_fill(matrix(graph), size), size)
    assert len(row) == size + len(graph.edges) + fill_by_hand(graph, order)


@pytest.mark.parametrize("graph", [nx.star_graph(30), nx.path_graph(30), nx.balanced_tree(3, 3)])
def test_a_tree_does_not_fill_in(graph):
    assert fill_by_hand(graph, minimum_fill(matrix(graph), len(graph))) == 0


def test_a_front_is_analysed_in_that_order():
    star = matrix(nx.star_graph(30)) + sp.eye_array(31, dtype=bool, format="csr")
    _, pattern = analyse(star, 31)
    assert len(pattern.row) == 31 + 30  # with its hub first, it would be dense


def test_a_lattice_stays_within_the_bound_of_nested_dissection():
    """George (1973): k² nodes take 829 k³ / 84 products, against k⁴ / 2 row by row."""
    k = 80
    graph = matrix(nx.grid_2d_graph(k, k))
    start = with_fill(graph, minimum_fill(graph, k * k), k * k)[1]
    assert block_updates(start, k * k).sum() < 829 * k**3 / 84


def test_a_meshed_area_gets_fewer_meters_than_a_radial_one():
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(25, 25))
    ends = [*lattice.edges, *((k, k + 1) for k in range(624, 3599))]  # too long to halve as well
    grid = make_grid(3600, ends)
    estimator = Estimator(grid, read(grid, some_state(3600), "vm p q pf qf"), areas=2)
    meshed, radial = np.array(estimator.area_statistics())[estimator.partition.area[[0, -1]]]
    # Balancing the rows alone would make these equal, to the 3% that METIS allows.
    assert meshed.row_entries < 0.75 * radial.row_entries
