import io
import struct

import numpy as np
import polars as pl
import pytest

import distlav
from distlav.io.readings import write_series
from distlav.io.tables.write import to_frame
from distlav.simulation import simulate_series
from distlav.study.journal import Journal
from distlav.study.long_tables import ParquetTables


def table(rows, seed):
    rng = np.random.default_rng(seed)

    def words(count):
        return np.array(["", *(f"é{k}" for k in range(count))], object)[
            rng.integers(count + 1, size=rows)
        ]

    return {
        **{f"of {count}": words(count) for count in (0, 1, 2, 3, 9, 200, 300)},
        "id": np.array([str(k) for k in range(rows)], object),
        "same": np.full(rows, "ok"),
        "equal": np.array([f"a{k % 2}" for k in range(rows)], object),
        "value": rng.normal(size=2 * rows)[::2],
        "gaps": np.where(rng.random(rows) < 0.3, np.nan, rng.normal(size=rows)),
        "sigma": rng.choice([0.8, np.inf, np.nan], rows),
        "unknown": np.full(rows, np.nan),
        "count": rng.integers(-5, 5, rows),
        "closed": rng.random(rows) < 0.5,
    }


def published(folder, records):
    journal, tables = Journal(folder, {}, earlier=None, resume=False), ParquetTables()
    for time, rows in enumerate(records):
        if isinstance(rows, bytes):
            journal.append("buses.records", rows)
        else:
            tables.append(journal, "buses", tables.encode("buses", str(time), rows))
    journal.commit({})
    for _ in range(2):  # as when a run is cut off while it writes its results
        (folder / "buses.parquet").unlink(missing_ok=True)
        tables.publish(journal, "buses", folder)
    journal.close()
    return pl.read_parquet(folder / "buses.parquet")


@pytest.mark.parametrize("sizes", [[5], [3000, 0, 1, 700, 700], [70_000], [10] * 20])
def test_a_table_reads_as_its_snapshots_in_order(tmp_path, sizes):
    parts = [table(rows, seed) for seed, rows in enumerate(sizes)]
    frames = [to_frame({"time": np.full(len(t["id"]), str(k))} | t) for k, t in enumerate(parts)]
    found, expected = published(tmp_path, parts), pl.concat(frames)
    assert found.schema == expected.schema
    assert found.equals(expected)


def test_a_column_that_is_edited_in_place_is_encoded_again(tmp_path):
    def edited(rows):
        yield rows
        rows["id"][0], rows["value"][0] = "new", 7.0
        yield rows

    found = published(tmp_path, edited(table(200, 0)))
    assert (
        found.select("id", "value").row(200) == ("new", 7.0) != found.select("id", "value").row(0)
    )


def packed(frame, **options):
    content = io.BytesIO()
    frame.write_parquet(content, **options)
    return content.getvalue()


def test_a_journal_that_an_earlier_version_began_is_published_whole(tmp_path):
    rows = table(200, 0)
    first = to_frame({"time": np.full(200, "0")} | rows)
    record = struct.pack("<QQI", len(packed(first)), 200, 1) + packed(first)
    assert published(tmp_path / "a", [record]).equals(first)
    both = pl.concat([first, first.with_columns(time=pl.lit("1"))])
    assert published(tmp_path / "b", [record, rows]).equals(both)


def test_a_series_is_the_same_joined_or_encoded_again(tmp_path, monkeypatch):
    grid = distlav.read_grid("case14")
    day = ((str(k), s.readings) for k, s in enumerate(simulate_series(grid, 3, bad=0.05)))
    write_series(tmp_path / "day.csv", grid, day)
    series, tables = distlav.read_series(tmp_path / "day.csv", grid), []
    for fewest in (1, 1000):
        monkeypatch.setattr("distlav.study.long_tables._FEWEST_ROWS", fewest)
        distlav.estimate_series(grid, series, tmp_path / "out", format="parquet", report=False)
        tables.append(pl.read_parquet(tmp_path / "out" / "measurements.parquet"))
    assert len(tables[0]) == 3 * 122
    assert tables[0].equals(tables[1])


def test_a_table_that_gains_a_column_is_published_whole(tmp_path):
    journal, tables = Journal(tmp_path, {}, earlier=None, resume=False), ParquetTables()
    ids = np.array(["=a", "007"], object)
    for time, table in (
        ("1", {"id": ids}),
        ("2", {"id": ids[:0]}),
        ("3", {"id": ids[::-1], "later": np.array([1.5, np.nan])}),
    ):
        tables.append(journal, "buses", tables.encode("buses", time, table))
    tables.publish(journal, "buses", tmp_path)
    journal.remove()
    assert pl.read_parquet(tmp_path / "buses.parquet").rows() == [
        *(("1", "=a", None), ("1", "007", None), ("3", "007", 1.5), ("3", "=a", None))
    ]
