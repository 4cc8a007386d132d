"""Read the tables of a folder of results back."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

import pandas
import polars as pl

from distlav.core.errors import DistlavError, name_some
from distlav.io.tables.formulas import unguard
from distlav.output.folder import REPORT, SUMMARY

# Text that may look like numbers, as the id 007 does.
_NAMES = r"^(id|circuit|device|phase|(.*_)?(time|bus|branch|area))$"


def load_tables(folder: Path, names: Sequence[str] = ()) -> dict[str, pandas.DataFrame]:
    """The named tables, or all that the summary lists."""
    files = json.loads((folder / SUMMARY).read_bytes())["files"]
    paths = {Path(name).stem: folder / name for name in files if name != REPORT}
    if unknown := [name for name in names if name not in paths]:
        raise DistlavError(f"{folder} has no table {name_some(unknown)}. Use {', '.join(paths)}.")
    return {name: _load(paths[name]) for name in names or paths}


def _load(path: Path) -> pandas.DataFrame:
    if path.suffix == ".parquet":
        frame = pl.read_parquet(path, glob=False)
    else:
        header = pl.read_csv(path, n_rows=0, infer_schema=False, glob=False)
        text = dict(header.select(pl.col(_NAMES)).schema)
        frame = pl.read_csv(path, schema_overrides=text, infer_schema_length=None, glob=False)
        frame = frame.with_columns(
            unguard(pl.col(name)).alias(name) for name in frame.select(pl.col(pl.String)).columns
        )
    frame = frame.with_columns(pl.col(pl.String).fill_null(""))
    return pandas.DataFrame({name: frame[name].to_numpy() for name in frame.columns})
