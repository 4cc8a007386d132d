"""What crosses a border, as docs/operators.md lists it: every message of a job is recorded."""

import pickle
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from circuits import make_grid, read

from distlav import Partition, join, split
from distlav.core.arrays import texts
from distlav.grid.admittance import two_ports

NAMES = ["West", "Middle", "East"]


def ladder(rungs):
    """Three areas in a row, each a ladder of so many rungs. Every number in it is unique."""
    size, rng = 6 * rungs, np.random.default_rng(0)
    ends = [(k, k + 2) for k in range(size - 2)] + [(k, k + 1) for k in range(0, size, 2)]
    impedance = rng.uniform(0.01, 0.02, len(ends)) + 1j * rng.uniform(0.05, 0.1, len(ends))
    grid = make_grid(size, ends, impedance, buses={"id": [f"bus-{k}." for k in range(size)]})
    truth = rng.uniform(0.98, 1.02, size) * np.exp(1j * rng.uniform(-0.02, 0.02, size))
    readings = read(grid, truth, noise=0.3)
    readings = replace(readings, id=texts(f"meter-{k}." for k in range(len(readings))))
    return grid, readings, Partition(np.arange(size) // (2 * rungs), texts(NAMES))


def recording(world, log):
    """Note the bytes that a rank hands over, under whom they are for. Collectives are for all."""
    send_item, exchange = world.send_item, world.exchange

    def to_all(method):
        def call(item, *rest):
            log["all"].append(
                item.tobytes() if isinstance(item, np.ndarray) else pickle.dumps(item)
            )
            return method(item, *rest)

        return call

    def send(item, rank):
        log[NAMES[rank]].append(pickle.dumps(item))
        send_item(item, rank)

    def swap(sends=(), receives=()):
        for rank, buffer in sends:
            log[NAMES[rank]].append(buffer.tobytes())
        exchange(sends, receives)

    world.send_item, world.exchange = send, swap
    for name in ("broadcast", "all_gather", "_reduce"):
        setattr(world, name, to_all(getattr(world, name)))
    return world


@pytest.fixture
def sent_by_west(tmp_path, in_threads):
    def run(grid, readings, partition):
        folder = tmp_path / str(len(grid.buses))
        split(grid, readings, folder, partition=partition)
        logs = [defaultdict(list) for _ in NAMES]

        def program(world):
            return join([folder / NAMES[world.rank]], comm=recording(world, logs[world.rank]))

        return in_threads(3, program)[0]["West"], logs[0]

    return run


def test_only_what_lies_at_a_tie_leaves_an_area_and_only_for_that_neighbour(sent_by_west):
    grid, readings, partition = ladder(8)
    result, log = sent_by_west(grid, readings, partition)
    assert result.converged and result.summary.meters["bad"] == 0

    def leaked(items, *to):
        sent = b"".join(message for addressee in to or log for message in log[addressee])
        forms = (item.encode() if isinstance(item, str) else item.tobytes() for item in items)
        return {k for k, form in enumerate(forms) if form in sent}

    # West has buses 0 to 15. Its ties leave from 14 and 15, whose inner neighbours are 12 and 13.
    f, t = grid.branches.from_bus, grid.branches.to_bus
    on_tie = np.append((f < 16) & (t >= 16), False)[readings.branch]
    injection = (readings.branch < 0) & (readings.kind >= 2)
    reaching = np.isin(readings.bus, [14, 15]) & (on_tie | injection)
    reaching |= (readings.kind == 0) & np.isin(readings.bus, [12, 13, 14, 15])  # as the start
    values = readings.value * readings.scale
    admittances = two_ports(grid).ft.imag
    at_border = np.flatnonzero(np.isin(f, [14, 15]) | np.isin(t, [14, 15]))

    assert leaked(grid.buses.id) == {14, 15, 16, 17}
    assert leaked(readings.id) == set()
    assert leaked(values) == set(np.flatnonzero(reaching))
    assert leaked(admittances) == set(at_border)
    assert {14, 15} <= {1 + k for k in leaked(result.voltage.imag[1:16])} <= {12, 13, 14, 15}
    for items in (grid.buses.id, values, admittances):
        assert leaked(items, "all", "East") == set()


def test_no_message_grows_with_an_areas_size(sent_by_west):
    small, large = (sent_by_west(*ladder(rungs))[1] for rungs in (8, 400))
    for addressee, messages in large.items():
        assert max(map(len, messages)) <= 1.1 * max(map(len, small[addressee]))


@pytest.mark.parametrize("bus", [0, 200])
def test_a_bad_meter_draws_only_the_rows_around_it_across_a_border(sent_by_west, bus):
    """West has the buses 0 to 199. Flows are wrong far inside it, or just beyond it."""
    grid, readings, partition = ladder(100)
    flows = np.flatnonzero((readings.bus == bus) & (readings.branch >= 0) & (readings.kind == 2))
    readings.value[flows] += 40
    _, log = sent_by_west(grid, readings, partition)
    sent = b"".join(message for messages in log.values() for message in messages)
    values = readings.value * readings.scale
    first = min(
        at for at, value in zip(readings.bus, values, strict=True) if value.tobytes() in sent
    )
    assert first == 196 if bus == 0 else 200 - 96 <= first < 196
