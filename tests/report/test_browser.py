"""The page as headless Chromium shows it."""

import dataclasses

import numpy as np
import pytest
from report.made_up import made_up_comparison, made_up_result, made_up_series

from distlav.cli import main
from distlav.core.arrays import texts
from distlav.core.verdicts import MeterStatus

HOSTILE = """</script></title><!--<img src=x onerror="window.hit=1">'&amp;$^$\u2028é"""


@pytest.fixture
def result(case14):
    return made_up_result(
        case14, bad=0.25, areas=("North", "South"), doubtful=[3], unobservable=[7]
    )


def column(browser, number):
    return browser.texts(f"#suspects td:nth-child({number})")


def test_first_screen_holds_the_answers_and_nothing_is_fetched(browser, write, result):
    path = write(result)
    browser.open(path, 1280, 720)
    assert browser.texts("#overview strong") == ["Yes", "Except at 2 buses"]
    assert browser.evaluate("document.querySelector('#look').getBoundingClientRect().bottom") < 720
    assert len(browser.texts(".map .doubtful")) == len(browser.texts(".map .unobservable")) == 1
    at_bad = result.case.readings.bus[result.case.meters.status == MeterStatus.BAD]
    ringed = browser.texts(".map g:has(.arc) text")
    assert sorted(ringed) == sorted(set(result.case.grid.buses.id[at_bad]))
    assert browser.requests() == [path.resolve().as_uri()]
    assert browser.complaints() == []


def test_a_phone_need_not_scroll_sideways(browser, write, result):
    browser.open(write(result), 390, 800)
    assert browser.evaluate("document.documentElement.scrollWidth") <= 390


def test_sorting_and_paging_cover_all_rows(browser, write, result):
    case = result.case
    listed = (case.meters.status == MeterStatus.BAD) | (abs(case.meters.normalised_residual) > 3)
    worst = np.argsort(-abs(case.meters.normalised_residual))[:12]
    browser.open(write(result))
    assert column(browser, 1) == list(case.readings.ids(worst))

    by_reading = list(case.readings.ids()[listed][np.argsort(case.readings.value[listed])])
    browser.click("#suspects th:nth-child(7) button")
    assert column(browser, 1) == by_reading[:12]
    browser.click("#suspects [data-turn='1']")
    assert column(browser, 1) == by_reading[12:24]
    browser.click("#suspects th:nth-child(7) button")
    assert column(browser, 1) == by_reading[::-1][:12]
    browser.click("#suspects th:nth-child(1) button")
    assert column(browser, 1) == sorted(by_reading, key=int)[:12]
    assert browser.complaints() == []


def test_search_finds_words_and_whole_cells(browser, write, result):
    case = result.case
    bad = case.meters.status == MeterStatus.BAD
    south_q = bad & (case.readings.bus >= 7) & (case.readings.kind == 3)
    browser.open(write(result))
    browser.type("#suspects input", 'sOuth "q" bad')
    assert sorted(column(browser, 1)) == sorted(case.readings.ids()[south_q])
    assert 0 < south_q.sum() < 12
    browser.type("#suspects input", "nowhere")
    assert column(browser, 1) == []
    assert browser.texts("#suspects output") == ["No match"]


def test_hostile_names_stay_text(browser, write, case14):
    def named(count):
        return texts(f"{HOSTILE}{k}" for k in range(count))

    grid = dataclasses.replace(
        case14,
        name=HOSTILE,
        buses=dataclasses.replace(case14.buses, id=named(14)),
        branches=dataclasses.replace(case14.branches, id=named(20)),
    )
    result = made_up_result(grid, bad=0.2, areas=named(2), doubtful=[2], ids=named(122))
    series = made_up_series(named(5), HOSTILE, failed=[1])
    browser.open(write(result, series=series, comparison=made_up_comparison(HOSTILE)))
    browser.click("#suspects th button")
    assert browser.texts("h1") == [HOSTILE]
    assert browser.texts("#ranking td")[0] == browser.texts("#gains td")[0] == HOSTILE
    assert set(column(browser, 1)) < set(named(122))
    assert len(column(browser, 1)) == 12
    assert browser.evaluate("[document.images.length, 'hit' in window]") == [0, False]
    assert browser.complaints() == []


def test_a_failed_solve_with_nothing_known_still_makes_a_page(browser, write, case14):
    result = made_up_result(
        case14, bad=0.1, unobservable=range(14), converged=False, failure="nothing is observable"
    )
    series = made_up_series(["a", "b"], failed=[0, 1])
    browser.open(write(dataclasses.replace(result, history=()), series=series))
    assert browser.texts("#overview strong") == ["In 0 of 2 snapshots", "No"]
    assert browser.complaints() == []


def test_a_simulated_day_names_its_faulty_meters(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = "--snapshots 12 --minutes 120 --fault 15=stuck --fault 17=reversed"
    assert main(f"simulate case14 {series} --out day.csv".split()) == 0
    assert main(["estimate", "case14", "day.csv", "--areas", "2", "--out", "out"]) == 0
    browser.open(tmp_path / "out" / "report.html")
    first, second = browser.texts("#look li")[:2]
    assert first.startswith("Meter 17 ") and first.endswith("reversed.")
    assert second.startswith("Meter 15 ") and second.endswith("stuck.")
    assert len(browser.texts("#trends .chart")) == 4
    assert browser.complaints() == []
