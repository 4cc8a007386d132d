"""Place the points of a graph on a plane."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, depth_first_order, dijkstra

from distlav.core.arrays import Complexes, Floats, Ints

_RELAXATIONS = 40
_GOLDEN_ANGLE = 2.4


def linked_pairs(ends: Ints, size: int) -> tuple[Ints, Ints]:
    """The distinct pairs among `ends`, loops left out, and how often each occurs."""
    low, high = np.minimum(*ends.T).astype(np.int64), np.maximum(*ends.T)
    pairs, count = np.unique((low * size + high)[low != high], return_counts=True)
    return np.column_stack(np.divmod(pairs, size)), count


def lay_out(size: int, links: Ints, lengths: Floats) -> Floats:
    """Place a small graph so that distances on the plane match distances along its links.

    Classical scaling gives a start. Stress majorisation then lowers Σ (‖xi − xj‖ − dij)² / dij².
    """
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    distance = dijkstra(weighted_graph(size, links, lengths), directed=False)
    apart = np.isinf(distance)
    distance[apart] = 1 + 0.6 * distance[~apart].max()  # islands lie just off the shore

    centred = distance**2 - (distance**2).mean(0)
    spread, axes = np.linalg.eigh(-0.5 * (centred - centred.mean(1, keepdims=True)))
    point = axes[:, -1] * np.sqrt(abs(spread[-1])) + 1j * axes[:, -2] * np.sqrt(abs(spread[-2]))
    point += 0.1 * np.exp(
        1j * _GOLDEN_ANGLE * np.arange(size)
    )  # parts twins, which start on one spot

    np.fill_diagonal(distance, np.inf)
    weight = distance**-2.0
    smooth = np.linalg.inv(np.diag(weight.sum(1)) - weight + 1 / size)
    position = np.column_stack([point.real, point.imag])
    for _ in range(_RELAXATIONS):
        across, up = (np.subtract.outer(axis, axis) for axis in position.T)
        push = 1 / (distance * np.sqrt(across**2 + up**2 + 1e-12))
        position = smooth @ (push.sum(1, keepdims=True) * position - push @ position)
    return position @ np.linalg.eigh(position.T @ position)[1][:, ::-1]


def fan_out(point: Complexes, spacing: float) -> Complexes:
    """Part points that lie on one spot, as the seeds of a sunflower lie."""
    order = np.argsort(point, kind="stable")
    turn = np.empty(len(point))
    turn[order] = np.arange(len(point)) - np.searchsorted(point[order], point[order])
    return point + spacing * np.sqrt(turn) * np.exp(1j * _GOLDEN_ANGLE * turn)


def radiate(group: Ints, links: Ints, spacing: float) -> Complexes:
    """Place each group's points around zero, as a tree of its own links whose root is innermost."""
    size = len(group)
    inner = links[np.equal(*group[links].T)]
    piece = connected_components(weighted_graph(size, inner, np.ones(len(inner))), False)[1]
    busiest_first = np.argsort(-np.bincount(inner.ravel(), minlength=size), kind="stable")
    roots = busiest_first[np.unique(piece[busiest_first], return_index=True)[1]]
    # One more point holds all the roots, so that one search covers every tree.
    joined = np.r_[inner, np.column_stack([np.full(len(roots), size), roots])]
    graph = weighted_graph(size + 1, joined, np.ones(len(joined)))
    depth, parent = dijkstra(graph, False, size, return_predecessors=True)
    tree = weighted_graph(size + 1, np.column_stack([parent[:-1], np.arange(size)]), np.ones(size))
    visit = np.argsort(depth_first_order(tree, size, return_predecessors=False)[1:])

    def rank_in_group(key: Floats | Ints) -> Ints:
        order = np.lexsort([key, group])
        return (np.arange(size) - np.searchsorted(group[order], group[order]))[np.argsort(order)]

    turn = rank_in_group(visit) / np.bincount(group)[group]
    return spacing * np.sqrt(rank_in_group(depth[:-1])) * np.exp(2j * np.pi * turn)


def untangle(point: Complexes, links: Ints, length: float) -> Complexes:
    """Let each link of a large graph tend to `length`, while no point strays far from its start.

    x_i ← ½ x_i⁰ + ½ mean over its neighbours j of (x_j + length · (x_i − x_j) / ‖x_i − x_j‖)
    """
    own, other = np.r_[links, links[:, ::-1]].T
    shape = len(point), len(own)
    over_links = sp.csr_array((np.ones(len(own)), (own, np.arange(len(own)))), shape=shape)
    start, count = point, np.maximum(np.bincount(own, minlength=len(point)), 1)
    for _ in range(_RELAXATIONS // 2):
        gap = point[own] - point[other]
        wanted = point[other] + length * gap / (abs(gap) + 1e-12)
        point = (start + point + over_links @ (wanted - point[own]) / count) / 2
    return point


def weighted_graph(size: int, links: Ints, lengths: Floats) -> sp.csr_array:
    return sp.csr_array((lengths, tuple(links.T.astype(np.int32))), shape=(size, size))
