"""From a historian's export to estimates, in one command."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest


@pytest.fixture
def export(meters):
    """meters.csv as a point map and two scans stored in thousandths, with one tag lost."""
    table = pl.read_csv("meters.csv").with_columns(tag=pl.format("T{}", pl.int_range(pl.len())))
    table.drop("value", "id", strict=False).with_columns(scale=1e-3).write_csv("points.csv")
    lines = ["time,tag,value,quality", "01/02/2024 10:00:00,SPARE,1,fine"]
    for minute in (0, 15):
        for k, (tag, value) in enumerate(table.select("tag", "value").rows()):
            stored, quality = (0, "lost!") if (k, minute) == (3, 15) else (1000 * value, "fine")
            lines.append(f"01/02/2024 10:{minute:02}:{k % 9:02},{tag},{stored},{quality}")
    Path("export.csv").write_text("\n".join(lines).replace("02/2024 ", "02/2024_") + "\n")
    return (
        "case14 export.csv --points points.csv --time-format %d/%m/%Y_%H:%M:%S "
        "--timezone Europe/Paris --quality fine=good,lost!=bad"
    )


def test_an_export_gives_the_estimate_of_its_tidy_rows(export, distlav, rows):
    outcome = distlav(f"estimate {export} --every 15min --max-age 30s --out day --no-report")
    assert outcome.code == 0
    assert "lacks the tag SPARE" in outcome.err
    assert distlav("estimate case14 meters.csv --out tidy --no-report").code == 0
    buses = rows("day/buses.csv")
    assert [row["time"] for row in buses[::14]] == ["2024-02-01T09:00:00Z", "2024-02-01T09:15:00Z"]
    day, tidy = ([float(row["vm_pu"]) for row in of] for of in (buses[:14], rows("tidy/buses.csv")))
    np.testing.assert_allclose(day, tidy, atol=1e-9)
    lost = [row["value"] for row in rows("day/measurements.csv") if row["id"] == "T3"]
    assert lost[0] and not any(lost[1:])


def test_check_lists_the_tags_and_keeps_the_map(export, distlav, rows):
    outcome = distlav(f"check {export} --tags tags.csv")
    assert outcome.code == 0
    assert "look unsynchronised" in outcome.err
    assert rows("tags.csv") == [{"tag": "SPARE", "missing_from": "points"}]
    assert distlav(f"check {export} --tags points.csv").code == 2
