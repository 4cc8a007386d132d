"""Statuses, taps and shunts as readings, and meters on loads and generators."""

import pickle

import numpy as np
import pytest

from distlav import DistlavError, DistlavWarning, read_measurements, read_series
from distlav.io.readings import write_measurements, write_series

pytestmark = pytest.mark.filterwarnings("error::distlav.core.errors.DistlavWarning")

HEADER = "type,bus,branch,value,sigma,unit,element\nvm,1,,1,0.1,,\n"
SETTINGS = """\
status,,1,0,,,
status,2,2,Closed,,,
status,,T,1,,,
ratio,12,T,102,,%,
shift,,4,0.5,,rad,
tap,2,T,-1,,,
shunt,12,,300,,kvar,
"""


def in_force(series):
    return [[None if np.isnan(v) else v for v in snapshot.settings.value] for snapshot in series]


def test_settings_stand_beside_the_meters_and_are_written_back(save, station, tmp_path):
    readings = read_measurements(save(HEADER + SETTINGS), station)
    write_measurements(tmp_path / "again.csv", station, readings)
    for found in (
        readings,
        read_measurements([tmp_path / "again.csv"], station),
        read_measurements(readings, station),
    ):
        assert found.value.tolist() == [1]
        assert found.settings.kind.tolist() == [0, 0, 0, 1, 2, 3, 4]
        assert found.settings.bus.tolist() == [-1, 1, -1, -1, -1, -1, 2]
        assert found.settings.branch.tolist() == [0, 1, 2, 3, 5, 2, -1]
        np.testing.assert_allclose(found.settings.value, [0, 1, 1, 1.02, 90 / np.pi, -1, 0.3])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("status,,1,2,,,", "the status is 2. Give 1 closed or 0 open"),
        ("status,1,,1,,,", "a status is of a branch"),
        ("status,,,1,,,", "the branch is missing"),
        ("status,,9,1,,,", "the grid has no branch '9'"),
        ("status,12,1,1,,,", "has no end at bus 12"),
        ("ratio,,T,1,,,", "several windings .* Give the bus too"),
        ("ratio,,4,102,,,", "the ratio 102 is far from the grid file's 1"),
        ("tap,2,T,0.5,,,", "no tap position 0.5. Give a whole number from -1 to 1"),
        ("tap,,4,1,,,", "numbers no tap positions for branch 4. Use the type ratio"),
        ("shunt,1,1,5,,,", "a shunt is of a bus"),
        ("shunt,1,,5,,MW,", "'MW' is not a unit of shunt"),
        ("p,1,,5,1,,load 2", "no single load '2' at bus 1"),
        ("p,12,,5,1,,load 3", "Use one of 12-1, 12-2, or write `load` alone"),
    ],
)
def test_a_bad_row(row, cause, save, station):
    with pytest.raises(DistlavError, match=f"line 3: .*{cause}"):
        read_measurements(save(f"{HEADER}{row}\n"), station)


def test_a_setting_has_one_value_at_a_time(save, station):
    with pytest.raises(DistlavError, match="status of branch 1 is given as 0 and as 1"):
        read_measurements(save("type,branch,value\nstatus,1,0\nstatus,1,1\n"), station)


def test_a_setting_holds_until_it_changes(save, station, tmp_path):
    meters = {"time": [10, 20, 30, 40], "type": "vm", "bus": 1, "value": 1, "sigma": 1}
    events = "time,type,branch,value,quality\n20,ratio,4,1.1,\n25,status,1,0,\n40,status,1,1,bad\n"
    initial = save("type,branch,value\nstatus,1,1\n", "initial.csv")
    series = read_series([initial, meters, save(events)], station)
    assert series.times == ["10", "20", "30", "40"]
    assert in_force(series) == [[1, None], [1, 1.1], [0, 1.1], [0, 1.1]]
    assert series.snapshot(2).settings.value[0] == 0
    assert in_force(pickle.loads(pickle.dumps(series))) == in_force(series)

    other = read_series([initial, meters, save(events.replace("25", "35"))], station)
    assert other.fingerprint != series.fingerprint
    snapshots = (
        (s.time, type(series.meters)(**series.meters.columns(), settings=s.settings))
        for s in series
    )
    write_series(tmp_path / "again.parquet", station, snapshots)
    assert in_force(read_series(tmp_path / "again.parquet", station)) == in_force(series)


POINTS = {
    "tag": ["V", "CB", "OPEN"],
    "type": ["vm", "status", "status"],
    "bus": [1, None, None],
    "branch": [None, 1, 2],
    "sigma": [1, None, None],
    "scale": [1, 1, -1],
    "offset": [0, 0, 1],
}


def test_settings_in_a_wide_export(save, station):
    export = save("time,V,CB,OPEN\n1,1,CLOSED,0\n2,1,,TRUE\n3,1,Open,No Data\n4,1,1,closed\n")
    with pytest.warns(DistlavWarning, match="No Data"):
        series = read_series(export, station, points=POINTS)
    assert in_force(series) == [[1, 1], [1, 0], [0, 0], [1, 1]]


def test_on_a_common_clock_a_scanned_status_is_the_nearest_and_an_event_waits(save, station):
    rows = ["10:00:01,OPEN,0", "10:15:20,OPEN,1", "10:45:00,OPEN,Bad Input"]
    for minute, closed in zip((0, 15, 30, 45), (1, 0, 0, 1), strict=True):
        rows += [f"10:{minute:02}:02,V,1", f"10:{minute:02}:03,CB,{closed}"]
    export = save("\n".join(["time,tag,value", *rows, ""]))
    with pytest.warns(DistlavWarning, match="Bad Input"):
        series = read_series(export, station, points=POINTS, every="15min", max_age="30s")
    assert in_force(series) == [[1, 1], [0, 1], [0, 0], [1, 0]]


def test_meters_on_loads_and_generators(save, station, tmp_path):
    rows = ["p,12,load", "q,12,Load 2", "p,12,load:12-1", "p,,load 7", "p,1,generator 1"]
    rows += ["q,12,generator 0", "p,12,gen", "p,12,", "vm,12,load"]
    table = "type,bus,element,value,sigma\n" + "".join(f"{row},5,1\n" for row in rows)
    readings = read_measurements(save(table), station)
    write_measurements(tmp_path / "again.csv", station, readings)
    timed = "time," + table.replace("\n", "\n1,").removesuffix("1,")
    again = read_measurements(tmp_path / "again.csv", station)
    for found in (readings, again, read_series(save(timed), station).meters):
        assert found.element.tolist() == [1, 1, 1, 1, 2, 2, 2, 0, 0]
        assert found.injector.tolist() == [-1, 1, 0, 2, 0, 1, -1, -1, -1]
        assert found.bus.tolist() == [2, 2, 2, 1, 0, 2, 2, 2, 2]
        np.testing.assert_allclose(found.value * found.scale, [-0.05] * 4 + [0.05] * 4 + [5])
        assert (found.sigma == 1).all()


@pytest.mark.parametrize("other", [["load", "line"], [3, 4], ["Feeder 1", "load"]])
def test_an_element_column_with_another_meaning_is_ignored(other, station):
    table = {"type": "p", "bus": [1, 2], "value": 5, "sigma": 1, "element": other}
    with pytest.warns(DistlavWarning, match="`element` is ignored"):
        readings = read_measurements(table, station)
    assert readings.element is None
    assert readings.scale.tolist() == [0.01, 0.01]
