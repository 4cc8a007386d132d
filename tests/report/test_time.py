"""A series' events and charts, in headless Chromium."""

import dataclasses

import numpy as np
import pytest
from report.made_up import made_up_result, made_up_series

from distlav.cli import main

DAY = [f"2026-01-05T{hour:02}:00:00" for hour in range(24)]


@pytest.fixture
def day(browser, write, case14):
    series = made_up_series(DAY, failed=[3], unfit=[20], onset=6)
    browser.open(write(made_up_result(case14), series=series))
    return browser


def test_the_timeline_shows_when_faults_and_failures_were(day):
    track = day.box(".track")
    bars = day.evaluate(
        "[...document.querySelectorAll('.track i')].map(e => e.getBoundingClientRect().toJSON())"
    )
    hours = [
        [24 * (bar[s] - track["x"]) / track["width"] for s in ("left", "right")] for bar in bars
    ]
    np.testing.assert_allclose(hours, [[6, 24], [20, 21], [3, 4]], atol=0.05)
    names = ["meter 7 stuck", "1 failed the chi-squared test", "1 did not converge"]
    assert day.texts(".timeline > span")[:3] == names


def test_an_event_leads_to_the_meters_readings_and_when_they_went_wrong(day):
    day.click(".timeline a")
    assert day.texts(".remark") == ["Meter 7 stuck, from 2026-01-05 06:00 to 2026-01-05 23:00"]
    assert day.texts("#found .caption") == ["bad from 2026-01-05 06:00"]
    day.point("#found .plot", across=9.5 / 24)
    expected = ["2026-01-05 09:00: bad", "reading: 3", f"estimate: {np.sin(1):.5g}"]
    assert day.texts("#found .readout div") == expected


def test_the_keyboard_reads_both_ends_of_an_interchange_and_its_band(day):
    chart = ".plot[aria-label^=Interchange]"
    day.focus(chart)
    assert day.texts(f"{chart} .readout div") == [
        *("2026-01-05 00:00", "leaves area 7: 40 ± 0.98", "reaches area South: 38 ± 0.98")
    ]
    day.press("ArrowRight", "ArrowRight", "ArrowRight")
    assert day.texts(f"{chart} .readout div") == ["2026-01-05 03:00: did not converge"]
    day.press("End", "PageUp")
    assert day.texts(f"{chart} .readout b") == ["2026-01-05 20:00: failed the chi-squared test"]
    assert len(day.texts(f"{chart} .band")) == 2


def test_a_long_series_loses_no_peak(browser, write, case14):
    series = made_up_series([f"t{k}" for k in range(7000)])
    series.snapshots["losses_mw"][6995] = 99
    browser.open(write(made_up_result(case14), series=series))
    browser.focus(".plot[aria-label^=Losses]")
    browser.press("End")
    heading, values = browser.texts(".plot[aria-label^=Losses] .readout div")
    assert heading == "t6990 to t6999" and values.endswith(" to 99")


def test_a_failed_solve_with_nothing_known_still_makes_a_page(browser, write, case14):
    result = made_up_result(
        case14, bad=0.1, unobservable=range(14), converged=False, failure="nothing is observable"
    )
    series = made_up_series(["a", "b"], failed=[0, 1])
    browser.open(write(dataclasses.replace(result, history=()), series=series), address="#bus=2")
    assert browser.texts("#overview strong") == ["In 0 of 2 snapshots", "No"]


def test_a_simulated_day_names_its_files_and_its_faulty_meters(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = "--snapshots 12 --minutes 120 --fault 15=stuck --fault 17=reversed"
    assert main(f"simulate case14 {series} --out day.csv".split()) == 0
    readings = str(tmp_path / "day.csv")
    assert main(["estimate", "case14", readings, "--areas", "2", "--out", "out"]) == 0
    browser.open(tmp_path / "out" / "report.html")
    assert browser.texts("#origin")[0].endswith(", from case14, day.csv")
    assert browser.texts("#look li a")[:2] == ["Meter 17 reversed", "Meter 15 stuck"]
    assert len(browser.texts("#events .chart")) == 2
    assert len(browser.texts("#trends .chart")) == 4
