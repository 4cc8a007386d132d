"""Random grids and meters for property tests, and the shards that they make."""

import numpy as np
from circuits import SCADA, make_grid, read, some_state
from hypothesis import settings
from hypothesis import strategies as st

from distlav import Estimator, Partition
from distlav.core.arrays import texts
from distlav.parallel.world import World

seeds = st.integers(0, 2**32 - 1)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def random_grid(seed, most=16, whole=False):
    """A mesh with taps, shifts, shunts and parallel branches; unless `whole`, some are open."""
    rng = np.random.default_rng(seed)
    size = rng.integers(3, most + 1)
    ends = [(rng.integers(k), k) for k in range(1, size)]
    ends += [rng.choice(size, 2, replace=False) for _ in range(size // 2)] + [ends[0][::-1]]
    count = len(ends)
    closed_from, closed_to = rng.random((2, count)) > (0 if whole else 0.06)
    tap = rng.uniform(0.95, 1.05, count) * np.exp(1j * rng.uniform(-0.05, 0.05, count))
    return make_grid(
        size,
        ends,
        rng.uniform(0.005, 0.05, count) + 1j * rng.uniform(0.05, 0.3, count),
        buses={"shunt": rng.uniform(0, 0.05, size) + 1j * rng.uniform(-0.1, 0.1, size)},
        shunt_from=1j * rng.uniform(0, 0.03, count),
        shunt_to=(0.1 + 1j) * rng.uniform(0, 0.03, count),
        tap=np.where(rng.random(count) < 0.3, tap, 1),
        closed_from=closed_from,
        closed_to=closed_to,
    )


def random_case(seed, types=SCADA, share=1.0, noise=0.0, **shape):
    """A grid, its state, and a random share of its meters."""
    grid = random_grid(seed, **shape)
    truth = some_state(len(grid.buses), seed)
    readings = read(grid, truth, types, noise, seed)
    kept = np.random.default_rng([seed, 1]).random(len(readings)) < share
    return grid, truth, readings.select(kept)


def scattered(grid, areas, seed):
    """A partition with no regard for the branches: areas are disconnected, or even empty."""
    area = np.random.default_rng([seed, 2]).integers(areas, size=len(grid.buses))
    return Partition(area, texts(range(areas)))


class Cut:
    """This rank's shard of a case, with the bus of each node and the meter of each slot."""

    def __init__(self, grid, readings, partition=None, world=None):
        world, partition = world or World(), partition or scattered(grid, 1, 0)
        estimator = Estimator(grid, readings, comm=world, partition=partition, method="wls")
        holding = estimator._solver.holding
        self.shard, self.keys = holding.shard, world.broadcast(estimator._deal.keys)
        self.bus = holding.at_nodes(estimator._deal.buses).real.astype(int)
        self.meter = np.append(estimator._deal.meters, -1)[holding.meter.clip(-1)]
        self.shard.guests.refresh(world, self.meter)
        self.live = self.shard.filled & self.shard.counted[:, None]
        self.live[self.shard.sites.idle] = False
        self.value = self.in_slots(readings.value * readings.scale)

    def in_slots(self, of_meters):
        return np.append(of_meters, 0)[self.meter]

    def evaluate(self, voltage, linear=0.0):
        """What each slot reads at these bus voltages, and the Jacobian's blocks."""
        sites = self.shard.sites
        out, blocks = np.zeros((len(sites), 2)), np.zeros((len(sites.node), 4))
        sites.evaluate(voltage[self.bus], self.value, np.full(len(sites), linear), out, blocks)
        return out, blocks
