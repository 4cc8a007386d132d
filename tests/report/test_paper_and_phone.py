"""The page printed on A4, and on a small screen."""

import re
import shutil
import subprocess

import pytest
from report.made_up import made_up_comparison, made_up_result, made_up_series

from distlav.core.arrays import texts
from distlav.results.tables import result_tables
from distlav.simulation import tile

NUMBER = r"-?[\d,]+\.?\d*"


@pytest.fixture
def wide(write, case14):
    """A page whose table of meters is long, and wider than the paper; and its rows."""
    grid = tile(case14, 3)
    count = 3 * len(grid.buses) + 4 * len(grid.branches)
    ids = texts(f"Umspannwerk_Süd_Feld_{k}_Wirkleistung_Abgang_Nord" for k in range(count))
    result = made_up_result(grid, bad=0.3, areas=["Nordwestliches Netzgebiet", "Süd"], ids=ids)
    series = made_up_series([f"2026-01-{day:02}T00:00:00" for day in range(1, 20)], ids[0])
    path = write(result, series=series, comparison=made_up_comparison("Süd"))
    return path, result_tables(result)["measurements"]


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext, from poppler")
def test_print_clips_no_number_drops_no_row_and_strands_no_heading(browser, wide, tmp_path):
    path, meters = wide
    browser.open(path)
    headings = set(browser.texts("h2, h3, .lead"))
    browser.print_to_a4(tmp_path / "report.pdf")
    text = subprocess.check_output(
        ["pdftotext", "-layout", tmp_path / "report.pdf", "-"], text=True
    )

    # A row's last four numbers: reading, estimate, sigmas off and normalised residual.
    ending = rf"({NUMBER}) +({NUMBER}) +(?:MW|MVAr|pu) +({NUMBER}) +({NUMBER})$"
    printed = {
        tuple(float(number.replace(",", "")) for number in row)
        for row in re.findall(ending, text, re.MULTILINE)
    }
    bad = meters["status"] == "bad"
    assert bad.sum() > 100
    for value, estimate, off in zip(
        *(meters[name][bad] for name in ("value", "estimate", "normalised_residual")), strict=True
    ):
        rounded = float(f"{value:.5g}"), round(float(f"{estimate:.5g}"), 8)
        assert (*rounded, round(abs(off), 1), round(off, 1)) in printed

    for page in text.split("\f")[:-1]:
        assert page.strip().splitlines()[-1].strip() not in headings
        assert "Reading" in page or not re.search(ending, page, re.MULTILINE)
    assert len(browser.texts("#meter-table tbody tr")) == 12  # the screen is as it was


def test_a_phone_gets_legible_labels_and_a_hint_at_more_columns(browser, wide):
    browser.open(wide[0], 400, 800, address="#branch=2")
    assert browser.evaluate("document.documentElement.scrollWidth") <= 400
    sizes = browser.evaluate(
        "[...document.querySelectorAll('.chart text')].filter(e => e.checkVisibility())"
        ".map(e => parseFloat(getComputedStyle(e).fontSize) * e.getScreenCTM().a)"
    )
    assert min(sizes) >= 12
    hint = "document.querySelector('#meter-table .sideways')"
    hinted = hint + ".checkVisibility({visibilityProperty: true})"
    assert browser.evaluate(hinted)
    browser.evaluate("document.querySelector('#meter-table .scroll').scrollLeft = 9999")
    browser.press()
    assert not browser.evaluate(hinted)
