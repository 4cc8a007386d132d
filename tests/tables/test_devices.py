"""The `device` column stays with its meters."""

from distlav import read_measurements, read_series
from distlav.io.readings import write_measurements

HEADER = "id,type,bus,value,sigma"


def test_devices_survive_joining_selecting_and_writing(tmp_path, grid):
    named, plain = tmp_path / "named.csv", tmp_path / "plain.csv"
    named.write_text(f"{HEADER},device\na,vm,1,1,0.1,RTU 1\nb,vm,2,1,0.1,n/a\nc,p,2,1,1,PMU\n")
    plain.write_text(f"{HEADER}\nd,vm,12,1,0.1\n")
    assert read_measurements(plain, grid).device is None
    readings = read_measurements([plain, named], grid)
    assert readings.device.tolist() == ["", "RTU 1", "", "PMU"]
    write_measurements(tmp_path / "again.csv", grid, readings.select([3, 0, 1]))
    assert read_measurements(tmp_path / "again.csv", grid).device.tolist() == ["PMU", "", "RTU 1"]


def test_a_series_keeps_its_meters_devices(grid):
    table = {"time": [1, 1, 2], "id": ["a", "b", "a"], "type": "vm", "bus": 1, "value": 1.0}
    series = read_series(table | {"sigma": 0.1, "device": ["R 1", "r\u00a01", ""]}, grid)
    assert series.meters.device.tolist() == ["R 1", "R 1"]
