"""The results' own Parquet, as other programs read it."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from distlav import estimate, read_grid, simulate
from distlav.meters.ids import packed_ids
from distlav.output import parquet
from distlav.output.files import write_result
from distlav.output.folder import write_table


def with_polars(path):
    return pl.read_parquet(path).to_dict(as_series=False)


def with_arrow(path):
    return pytest.importorskip("pyarrow.parquet").read_table(path).to_pydict()


@pytest.mark.parametrize("read", [with_polars, with_arrow])
@pytest.mark.parametrize("rows", [0, 1, 9, 10_001])
def test_each_kind_of_column_comes_back(tmp_path, monkeypatch, read, rows):
    monkeypatch.setattr(parquet, "_GROUP_ROWS", 5000)
    rng = np.random.default_rng(rows)

    def among(*choices, dtype=object):
        return np.array(choices, dtype)[rng.integers(len(choices), size=rows)]

    table = {
        "id": among(0, 9, 10, 2**31 - 1, dtype=np.int32),
        "real": np.where(rng.random(rows) < 0.1, np.nan, rng.random(rows)),
        "repeated": among(0.1, -0.0, np.inf, np.nan, 5, dtype=float),
        "constant": np.full(rows, 7, np.int32),
        "whole": rng.integers(-(2**40), 2**40, rows),
        "flag": among(True, False, dtype=bool),
        "equal texts": np.array([f"bus {k % 700}" for k in range(rows)], object),
        "odd texts": among("", None, "Zürich", "水", "a\0b", "x" * 300),
        "one text": among("", "only"),
        "no text": np.broadcast_to(np.array("", object), rows),
    }
    write_table(table, tmp_path / "t.parquet", numerals="id")
    expected = {
        name: [None if cell != cell or cell == "" else cell for cell in column.tolist()]
        for name, column in table.items()
    }
    assert read(tmp_path / "t.parquet") == expected | {"id": list(map(str, expected["id"]))}


@pytest.mark.parametrize("odd", ["0", "10", "007", "+7", "-7", "-0", "7.0", "2147483648", "m1"])
def test_packed_ids_keep_their_spelling(odd):
    ids = ["1", "99", "2147483647", odd]
    assert list(map(str, packed_ids(pl.Series(ids)).tolist())) == ids


@pytest.mark.parametrize("first", [None, np.int32(0), np.int32(-3), np.int64(2**40)])
def test_numbered_meters_have_their_ids_as_text(tmp_path, first):
    grid = read_grid("case14")
    readings = simulate(grid).readings
    ids = None if first is None else first + np.arange(len(readings), dtype=np.int32)
    result = estimate(grid, replace(readings, id=ids), method="wls")
    write_result(tmp_path, result, report=False, table_format="parquet")
    expected = range(1, len(readings) + 1) if ids is None else ids.tolist()
    assert with_polars(tmp_path / "measurements.parquet")["id"] == list(map(str, expected))
