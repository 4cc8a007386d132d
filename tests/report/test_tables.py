"""Sorting, filtering and paging, in headless Chromium."""

import numpy as np
from report.made_up import made_up_comparison, made_up_result

from distlav.core.verdicts import MeterStatus
from distlav.results.tables import result_tables


def place(browser, title):
    return browser.texts("#meter-table th").index(title) + 1


def column(browser, title):
    return browser.texts(f"#meter-table td:nth-child({place(browser, title)})")


def sort_by(browser, title):
    browser.click(f"#meter-table th:nth-child({place(browser, title)}) button")


def visible(browser, selector):
    return browser.evaluate(f"document.querySelector({selector!r}).checkVisibility()")


def test_sorting_and_paging_cover_all_rows(browser, write, result):
    case = result.case
    worst = np.argsort(-abs(case.meters.normalised_residual))[:12]
    browser.open(write(result))
    assert column(browser, "Meter") == list(case.readings.ids(worst))
    assert visible(browser, "#meter-table .order")
    sort_by(browser, "Reading")
    assert not visible(browser, "#meter-table .order")

    browser.evaluate(
        "var choice = document.querySelector('#meter-table select');"
        "choice.selectedIndex = 1; choice.dispatchEvent(new Event('change'))"
    )
    by_reading = list(case.readings.ids()[np.argsort(case.readings.value)])
    assert column(browser, "Meter") == by_reading[:12]
    browser.click("#meter-table [data-turn='1']")
    assert column(browser, "Meter") == by_reading[12:24]
    browser.press(*["Enter"] * 12)
    assert column(browser, "Meter") == by_reading[120:]
    assert browser.evaluate("document.activeElement.ariaLabel") == "Next page"
    sort_by(browser, "Reading")
    assert column(browser, "Meter") == by_reading[::-1][:12]
    sort_by(browser, "Meter")
    assert column(browser, "Meter") == [str(k) for k in range(1, 13)]


def test_a_filter_finds_words_whole_cells_and_places(browser, write, result):
    readings, bad = result.case.readings, result.case.meters.status == MeterStatus.BAD
    south_q = bad & (readings.bus >= 7) & (readings.kind == 3)
    assert 0 < south_q.sum() < 12
    browser.open(write(result))
    browser.type("#meter-table input", 'sOuth "q" bad')
    assert column(browser, "Meter") == list(readings.ids()[south_q])
    browser.type("#meter-table input", "nowhere")
    assert browser.texts("#meter-table output") == ["No match"]
    browser.type("#meter-table input", "bus 1")
    assert column(browser, "Meter") == list(readings.ids()[readings.bus == 0])

    browser.leave_and_return()
    assert browser.evaluate("document.querySelector('#meter-table input').value") == "bus 1"
    assert set(column(browser, "Bus")) == {"1"}


def test_numbers_read_the_same_with_scripts_and_without(browser, write, case14):
    written = {
        245.3: "245.3",
        -1234567.8: "-1,234,600",
        0.000123456: "0.00012346",
        99999.7: "100,000",
        -3e-14: "0",
        2.5e300: "2.50e+300",
        -np.inf: "-∞",
        np.nan: "",
    }
    result = made_up_result(case14)
    tables = result_tables(result)
    tables["measurements"]["status"] = tables["measurements"]["status"].copy()  # it is read-only
    tables["measurements"]["status"][:8] = "bad"
    tables["measurements"]["residual"][:8] = np.nan  # so that they keep their order
    tables["measurements"]["value"][:8] = list(written)
    path = write(result, tables, comparison=made_up_comparison("North"))
    browser.allow_scripts(False)
    try:
        browser.open(path)
        without = browser.texts("td")
    finally:
        browser.allow_scripts(True)
    browser.open(path)
    assert column(browser, "Reading")[:8] == list(written.values())
    assert browser.texts("td") == without
    for heads in browser.evaluate(
        "[...document.querySelectorAll('thead tr')].map(r => [...r.cells].map(c => c.textContent))"
    ):
        assert len(set(heads)) == len(heads)
