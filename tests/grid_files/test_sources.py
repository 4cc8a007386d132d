"""Telling sources apart, decoding them, and the checks that all of them share."""

from dataclasses import replace

import numpy as np
import pytest
from grid_samples import GRIDPACK, MATPOWER, assert_same_grid, matpower_file, raw, read
from support import shared_file

import distlav
from distlav.core.errors import DistlavError
from distlav.io import cases
from distlav.io.grids import read_case, read_grid
from distlav.io.limits import MAX_LINE_CHARS
from distlav.io.validation import validate_grid

SAMPLES = pytest.mark.parametrize(
    ("suffix", "text"),
    [(".m", MATPOWER), (".raw", raw(23)), (".raw", raw(35))],
    ids=["m", "23", "35"],
)


@SAMPLES
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_however_it_was_saved(tmp_path, suffix, text, encoding, line_end):
    saved = read(tmp_path, f"A{suffix.upper()}", text.replace("\n", line_end).encode(encoding))
    assert_same_grid(saved, read(tmp_path, f"b{suffix}", text))


@SAMPLES
def test_the_content_tells_where_the_suffix_does_not(tmp_path, suffix, text):
    assert_same_grid(read(tmp_path, "a.txt", text), read(tmp_path, f"a{suffix}", text))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.m", "", "empty"),
        ("a.m", "\n\n", "no `bus` data"),
        ("a.raw", "PK\3\4\0\0", "binary"),
        ("a.m", "\n%" + "x" * MAX_LINE_CHARS, "line 2: .*longer than the limit"),
        ("a.csv", "type,bus,value\n", "not a known kind of grid file"),
        ("a.p", "cos\nsystem", "pickle"),
        ("a.json", '{"a": 1}', "neither"),
        ("a.xml", GRIDPACK, "GridPACK readings"),
        ("a.mat", "MATLAB 7.3 MAT-file" + " " * 200, "-v7"),
    ],
    ids=lambda value: value[:12],
)
def test_wrong_files_are_named(tmp_path, name, text, message):
    with pytest.raises(DistlavError, match=f"{name}.*{message}"):
        read(tmp_path, name, text)


@pytest.mark.parametrize("source", [None, 14, "", "no/such.m", "x" * 5000], ids=range(5))
def test_wrong_sources(source):
    with pytest.raises(DistlavError):
        read_grid(source)


def test_a_misspelt_case_gets_a_suggestion():
    matpower_file()
    assert read_grid("CASE_activsg200").name == "case_ACTIVSg200"
    with pytest.raises(DistlavError, match="Did you mean case9241pegase"):
        read_grid("case9241")


def test_without_the_cases_only_case14_opens(monkeypatch):
    monkeypatch.setattr(cases, "case_files", dict)
    assert len(read_grid("case14").branches) == 20
    with pytest.raises(DistlavError, match=r"distlav\[cases\]"):
        read_grid("case118")


def test_a_folder_does_not_hide_a_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case14").mkdir()
    assert len(read_grid("case14").buses) == 14


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("buses", "id", "1", "bus 1 is listed twice"),
        ("buses", "shunt", np.nan, "shunt of bus 3"),
        ("branches", "reverse_impedance", np.inf, "impedance of branch 3"),
        ("branches", "tap", 0, "branch 3 has a ratio of zero"),
        ("branches", "to_bus", 14, "branch 3 ends at a bus that is not"),
    ],
)
def test_validation_names_the_fault(table, column, value, message):
    grid = read_grid("case14")
    getattr(getattr(grid, table), column)[2] = value
    with pytest.raises(DistlavError, match=message):
        validate_grid(replace(grid), "a.json")


def test_a_pandapower_net_and_its_json_find_their_reader(tmp_path):
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    a, b = (pandapower.create_bus(net, 20, index=index) for index in (7, 3))
    pandapower.create_ext_grid(net, a)
    pandapower.create_line_from_parameters(net, a, b, 1, 0.1, 0.2, 0, 1)
    pandapower.create_measurement(net, "v", "bus", 1.0, 0.01, a)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    for source in (net, tmp_path / "net.json"):
        grid, readings = read_case(source)
        assert sorted(grid.buses.id) == ["3", "7"]
        assert len(readings) == 1


def test_power_grid_model_input_finds_its_reader():
    grid, readings = read_case(shared_file("power-grid-model", "1os2msr", "input.json"))
    assert (~grid.buses.internal).sum() == 3
    assert len(readings) > 0


def test_a_cases_name_stands_for_its_grid():
    rows = {"type": ["vm"], "bus": [14], "value": [1.0], "sigma": [0.01]}
    assert distlav.read_measurements(rows, "case14").bus.tolist() == [13]
    assert len(distlav.read_series(rows | {"time": [1]}, "case14")) == 1
    assert len(distlav.read_partition({"bus": range(1, 15), "area": ["a"] * 14}, "case14")) == 1
    with pytest.raises(DistlavError, match="read_grid"):
        distlav.simulate("case14")
