"""A remote unit serves all phases of its bus, and bad meters that meet by chance are no station."""

import numpy as np
import pytest

import distlav
from distlav.core.verdicts import MeterStatus

FEEDER = distlav.read_grid("feeder")


def long_feeder(folder, buses):
    pytest.importorskip("dss")
    lines = ["New Circuit.long basekv=20 bus1=b0 MVAsc3=500 MVAsc1=500"]
    for k in range(1, buses):
        lines.append(f"New Line.l{k} bus1=b{max(k - 1 - k % 3, 0)} bus2=b{k} length=0.3 units=km")
        lines += [
            f"New Load.d{k}{p} bus1=b{k}.{p} phases=1 kv=11.5 kw={5 + (7 * k + p) % 20} pf=0.95"
            for p in (1, 2, 3)
        ]
    (folder / "long.dss").write_text("\n".join([*lines, "Set VoltageBases=[20]", "CalcV"]))
    return distlav.read_grid(folder / "long.dss")


@pytest.mark.parametrize("fault", ["frozen", "dead"])
def test_a_faulty_station_is_one_cause_on_all_its_phases(fault):
    case = distlav.simulate(FEEDER, faults={"station:mill": fault}, state="flow", seed=1)
    at_mill = FEEDER.buses.id[case.readings.bus] == "mill"
    assert case.bad[at_mill].all()
    result = distlav.estimate(FEEDER, case.readings, areas=2)
    assert [(row.element, row.fault, row.status) for row in result.diagnoses] == [
        ("station", fault, "likely")
    ]
    np.testing.assert_array_equal(result.case.meters.status == MeterStatus.BAD, case.bad)


def test_many_lone_bad_meters_are_not_taken_for_frozen_stations(tmp_path):
    grid, named = long_feeder(tmp_path, 150), []
    for seed in range(4):
        types = ["vm", "p", "q", "pf", "qf"]
        case = distlav.simulate(grid, types=types, bad=0.05, model="subtle", seed=seed)
        named += distlav.estimate(grid, case.readings).diagnoses
    assert [row for row in named if row.element == "station"] == []
