"""A rehearsal runs the real solver, and its clocks find the critical path."""

import numpy as np
import pytest

from distlav import estimate, read_grid, simulate
from distlav.scaling import rehearsal
from distlav.scaling.projection import project
from distlav.scaling.rehearsal import Activity, Network, Rehearsal
from distlav.scaling.trial import Trial
from distlav.simulation import tile


def test_the_critical_path_of_a_program_worked_out_by_hand(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(rehearsal.time, "thread_time", lambda: now[0])

    def program(world):
        with world.doing(Activity.SERIAL if world.is_root else Activity.AREA):
            now[0] += [50, 7, 60, 1][world.rank]
        mine = np.full(5, float(world.rank))
        if world.rank == 0:
            world.exchange(sends=[(1, mine + 10)])
        if world.rank == 1:
            world.exchange(receives=[(0, mine)])
            now[0] += 20
        return world.total(mine[:1])[0], world.path

    for total, path in Rehearsal(4, Network(latency=3, bandwidth=8)).run(program):
        assert total == 0 + 10 + 2 + 3
        # Rank 0 works, sends 40 bytes that both ends handle, rank 1 works, and all add in two hops.
        assert path.tolist() == [20, 0, 50, 3 + 5 + 5, 2 * (3 + 1)]


def test_a_slow_spell_that_does_not_come_again_holds_up_no_rank(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(rehearsal.time, "thread_time", lambda: now[0])

    def program(world):
        totals = []
        for repeat in range(2):
            world.reset_clock(again=repeat > 0)
            for step, usual in enumerate([(1, 5), (3, 2)]):
                now[0] += usual[world.rank] + 100 * (step == repeat == world.rank)
                world.largest(0)
            totals.append(world.path[Activity.AREA])
        return totals

    assert Rehearsal(2, Network(1, 1)).run(program) == [[101 + 3, 5 + 3]] * 2


def test_a_rank_that_fails_ends_the_rehearsal():
    def program(world):
        return world.largest(1 / (world.rank - 2))

    with pytest.raises(ZeroDivisionError):
        Rehearsal(3, Network(1, 1)).run(program)


def test_a_rehearsal_gives_the_estimate_and_accounts_for_every_bus():
    grid = tile(read_grid("case14"), 6)
    readings = simulate(grid, bad=0.05).readings
    projection = project(Trial(grid, readings, repeats=1), 5, Network(1e-6, 1e9))

    assert np.array_equal(projection.voltage, estimate(grid, readings, areas=5).voltage)
    assert sum(area["buses"] for area in projection.areas) == len(grid.buses)
    assert sorted(front["joins_areas"] for front in projection.fronts) == [2, 2, 3, 5]
    interface = sum(area["interface_buses"] for area in projection.areas)
    assert sum(front["eliminated_buses"] for front in projection.fronts) == interface
