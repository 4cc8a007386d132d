import numpy as np

import distlav
from distlav.core.arrays import texts
from distlav.meters.readings import AT_BUS
from distlav.partition.model import Partition
from distlav.simulation import simulate
from distlav.study.alone import compare_alone

GRID = distlav.read_grid("case14")
CLEAN = simulate(GRID).readings


def compare(readings, labels):
    partition = Partition.from_labels(texts(labels))
    together = distlav.Estimator(GRID, readings, partition=partition).solve()
    return compare_alone(together, distlav.estimate)


def gains(comparison):
    return list(zip(*comparison.gains.values(), strict=True))


def with_bus_8_apart():
    """Bus 8, which hangs on bus 7 by one line, is an area of its own."""
    return ["Plant" if bus == 8 else "Rest" for bus in range(1, 15)]


def test_an_area_alone_is_as_sure_as_the_whole_grid_with_only_its_meters():
    areas = compare(CLEAN, ["High"] * 5 + ["Low"] * 9).areas
    own = distlav.estimate(GRID, CLEAN.select(CLEAN.bus < 5))
    np.testing.assert_allclose(
        areas["vm_sigma_alone_pu"][0], np.median(own.buses.vm_sigma[:5]), 1e-3
    )
    assert areas["converged_alone"].all()
    assert (areas["vm_sigma_together_pu"] < 0.9 * areas["vm_sigma_alone_pu"]).all()


def test_a_neighbours_meters_make_a_bus_observable():
    comparison = compare(CLEAN.select(CLEAN.bus != 7), with_bus_8_apart())
    assert gains(comparison) == [("Plant", "bus", "8", "unobservable", "ok")]
    assert comparison.areas["unobservable_alone"].tolist() == [0, 1]
    assert comparison.areas["unobservable_together"].tolist() == [0, 0]


def test_only_the_joint_run_catches_a_meter_that_is_critical_alone():
    value = CLEAN.value.copy()
    voltmeter = np.flatnonzero((CLEAN.bus == 7) & (CLEAN.branch == AT_BUS))[0]
    value[voltmeter] -= 0.1
    comparison = compare(CLEAN.with_values(value), with_bus_8_apart())
    assert gains(comparison) == [("Plant", "meter", str(voltmeter + 1), "critical", "bad")]
    assert comparison.areas["caught_only_together"].tolist() == [0, 1]
