"""Colours, and the packed sweep against the paper's update."""

import itertools

import networkx
import numba
import numpy as np
import pytest
from circuits import PMU, SCADA, make_grid, read, some_state
from hypothesis import given
from hypothesis import strategies as st
from random_cases import Cut, examples, random_case, scattered, seeds

from distlav.meters.sites import POWER
from distlav.sweeps.batches import Batches


def assert_colours_share_no_bus(shard):
    batches, sites = Batches(shard), shard.sites
    meters_and_buses = networkx.Graph()
    for meter, site in enumerate(batches.slot // 2):
        nodes = sites.node[sites.start[site] : sites.start[site + 1]]
        meters_and_buses.add_edges_from((meter, f"bus {node}") for node in nodes)
    conflicts = networkx.projected_graph(meters_and_buses, range(len(batches.slot)))
    assert all(batches.colour[a] != batches.colour[b] for a, b in conflicts.edges)
    assert sorted(set(batches.colour)) == list(range(batches.colours.sum()))
    return batches


@examples(25)
@given(seeds, st.integers(1, 4))
def test_no_colour_shares_a_bus(seed, areas):
    grid, _, readings = random_case(seed, f"{SCADA} {PMU}", share=0.6)
    assert_colours_share_no_bus(Cut(grid, readings, scattered(grid, areas, seed)).shard)


def test_a_hub_needs_more_colours_than_one_word_holds():
    grid = make_grid(30, [(0, k) for k in range(1, 30)])
    batches = assert_colours_share_no_bus(Cut(grid, read(grid, some_state(30))).shard)
    assert batches.colours[0] == 1 + 2 * 30 + 4 * 29  # all the meters that touch the hub


def plain_update(v, form, reading, step):
    """v + clip(r / ‖2Hv‖², ±μ) 2Hv, on data divided by ‖H‖₂."""
    norm = np.linalg.norm(form, 2)
    gradient, residual = 2 * form @ v / norm, (reading - np.vdot(v, form @ v).real) / norm
    return v + np.clip(residual / np.vdot(gradient, gradient).real, -step, step) * gradient


@examples(8)
@given(seeds, st.sampled_from([1e-3, 10.0]))
def test_the_packed_sweep_is_the_papers_update(seed, step):
    grid, truth, readings = random_case(seed, share=0.8, noise=3, whole=True)
    cut, rng = Cut(grid, readings), np.random.default_rng(seed)
    batches, sites = Batches(cut.shard), cut.shard.sites
    weight, colours = rng.choice([0, 0.5, 1], cut.value.shape), rng.permutation(batches.colours[0])
    packed = some_state(len(truth), seed + 1)
    plain = packed.copy()
    batches.load(cut.value, weight)
    batches.sweep(packed, colours, np.full(len(colours), step))

    for colour in colours:
        for site, slot in map(divmod, batches.slot[batches.colour == colour], itertools.repeat(2)):
            entries, form = (
                slice(*sites.start[site : site + 2]),
                np.zeros((len(truth),) * 2, complex),
            )
            form[sites.anchor[site], sites.node[entries]] = 1j**slot * sites.coefficient[entries]
            reading = cut.value[site, slot] ** (1 if sites.form[site] == POWER else 2)
            plain = plain_update(
                plain, (form + form.conj().T) / 2, reading, step * weight[site, slot]
            )
    np.testing.assert_allclose(packed, plain, rtol=0, atol=1e-12)


def test_sweeps_over_phasors_reach_the_truth():
    grid, truth, readings = random_case(3, PMU, whole=True)
    cut, voltage = Cut(grid, readings), np.ones(len(truth), complex)
    batches = Batches(cut.shard)
    batches.load(cut.value, cut.live.astype(float))
    colours = np.tile(np.arange(batches.colours[0]), 50)
    batches.sweep(voltage, colours, np.ones(len(colours)))
    np.testing.assert_allclose(voltage, truth[cut.bus], rtol=0, atol=1e-10)


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
def test_two_threads_give_the_result_of_one():
    size = 5000  # smaller colours are not shared out
    grid = make_grid(size, [(k, k + 1) for k in range(size - 1)])
    cut = Cut(grid, read(grid, some_state(size), "vm pf qf"))
    batches, voltages = Batches(cut.shard), np.ones((2, size), complex)
    batches.load(cut.value, cut.live.astype(float))
    colours = np.arange(batches.colours[0])
    for threads, voltage in enumerate(voltages, 1):
        batches.sweep(voltage, colours, np.full(len(colours), 0.01), threads)
    assert (voltages[0] != 1).all()
    np.testing.assert_array_equal(*voltages)
