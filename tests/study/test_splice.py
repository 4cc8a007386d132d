import io

import numpy as np
import polars as pl
import pytest

import distlav
from distlav.io.readings import write_series
from distlav.output.splice import splice
from distlav.output.thrift import packed_struct, read_struct
from distlav.simulation import simulate_series
from distlav.study.journal import Journal
from distlav.study.long_tables import ParquetTables


def frame(rows, seed):
    rng = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "id": rng.integers(0, 10**6, rows).astype(str),
            "status": pl.Series(rng.choice(["ok", "bad", ""], rows)).replace("", None),
            "value": pl.Series(rng.normal(size=rows)).fill_nan(None),
            "count": rng.integers(-5, 5, rows),
            "closed": rng.random(rows) < 0.5,
        }
    )


def packed(table, **options):
    content = io.BytesIO()
    table.write_parquet(content, **options)
    return content.getvalue()


@pytest.mark.parametrize("statistics", [False, True])
@pytest.mark.parametrize("sizes", [[5], [3000, 0, 1, 700], [10] * 200])
def test_spliced_files_read_as_their_rows_in_order(sizes, statistics):
    frames, whole = [frame(rows, seed) for seed, rows in enumerate(sizes)], io.BytesIO()
    splice((packed(f, statistics=statistics, row_group_size=500) for f in frames), whole)
    assert pl.read_parquet(whole.getvalue()).equals(pl.concat(frames))


def test_a_footer_is_packed_again_to_the_byte():
    content = packed(frame(3000, 0), statistics=True, row_group_size=100)
    footer = content[-8 - int.from_bytes(content[-8:-4], "little") : -8]
    assert packed_struct(read_struct(io.BytesIO(footer))) == footer


def test_a_series_is_the_same_spliced_or_encoded_again(tmp_path, monkeypatch):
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
