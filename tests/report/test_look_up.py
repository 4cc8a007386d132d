"""Finding a bus, a branch or a meter, in headless Chromium."""

import dataclasses

import numpy as np
import pytest
from report.made_up import made_up_result

from distlav import estimate, read_grid, simulate
from distlav.cli import main
from distlav.core.verdicts import MeterStatus, Unused
from distlav.results.tables import result_tables
from distlav.simulation import tile


def heading(browser):
    return browser.evaluate("document.querySelector('#found h3').firstChild.data")


def ringed(browser):
    return browser.evaluate("[...document.querySelectorAll('.halo')].map(e => e.dataset.bus)")


def shows(browser, selector):
    """Whether the middle of an element lies within the picture."""
    box, frame = browser.box(selector), browser.box(".map")
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    return frame["left"] < x < frame["right"] and frame["top"] < y < frame["bottom"]


def test_a_healthy_bus_is_shown_with_its_neighbours_readings_and_flows(browser, write, case14):
    result = made_up_result(case14)
    browser.open(write(result))
    browser.look_up("Bus 5")
    assert heading(browser) == "Bus 5"
    assert 0 <= browser.box("#found")["top"] < 100
    assert sorted(browser.texts(".neighbour a")) == ["bus 1", "bus 2", "bus 4", "bus 6"]
    assert len(browser.texts(".chip")) == 3 + 4 * 4
    assert len(browser.texts(".rings")) == 1  # the transformer to bus 6
    assert len(browser.texts(".arrow.back")) == 2  # power comes from buses 1 and 2
    voltmeter = (result.case.readings.bus == 4) & (result.case.readings.kind == 0)
    (reading,) = result.case.readings.value[voltmeter]
    assert browser.texts(".own .chip")[0] == f"vm{reading:.5g} puest. 1.02ok"
    assert ringed(browser) == ["5"]

    browser.click(".neighbour a[href='#bus=6']")
    assert (heading(browser), ringed(browser)) == ("Bus 6", ["6"])
    browser.back()
    assert heading(browser) == "Bus 5"
    browser.click("#found .close")
    assert (browser.texts("#found h3"), ringed(browser)) == ([], [])


def test_one_search_offers_all_that_bears_an_id(browser, write, case14):
    browser.open(write(made_up_result(case14)))
    browser.type("#search input", "12")
    offered = browser.evaluate("[...document.querySelectorAll('#matches a')].map(a => a.hash)")
    assert offered[:4] == ["#bus=12", "#branch=12", "#meter=12", "#meter=120"]
    browser.press("ArrowDown", "Enter")
    assert (heading(browser), ringed(browser)) == ("Branch 12", ["6", "12"])
    assert browser.texts(".bay.chosen .label a") == ["branch 12"] * 2
    browser.type("#search input", "bus 15")
    assert browser.texts("#matches li") == ["No match. "]


def test_an_address_can_be_mailed_and_an_unused_meter_says_why(browser, write, case14):
    result = made_up_result(case14)
    result.case.meters.status[30] = MeterStatus.UNUSED
    result.case.meters.reason[30] = Unused.DID_NOT_REPORT
    result.case.readings.value[30] = np.nan
    browser.open(write(result), address="#meter=31")
    assert browser.texts(".remark") == ["Did not report"]
    assert browser.texts(".chip.chosen .reading") == ["no reading"]
    assert "31unuseddid not report" in browser.texts("#meter-table tbody")[0]


def test_a_finding_links_to_its_bus(browser, write, result):
    browser.open(write(result), 1280, 720)
    assert browser.box("#look")["bottom"] < 720
    browser.click("#look a[href='#bus=4']")
    assert browser.texts("#found h3 [data-status]") == ["doubtful"]


def test_a_doubtful_bus_gives_its_reason_with_links(browser, write, result):
    tables = result_tables(result)
    reason = "meters 3, 4 and 5 more at bus 7 disagree, or branch 99 is open"
    tables["buses"]["reason"] = np.where(np.arange(14) == 3, reason, "").astype(object)
    browser.open(write(result, tables), address="#bus=4")
    assert browser.texts(".remark") == [reason.capitalize()]
    linked = browser.evaluate("[...document.querySelectorAll('.remark a')].map(a => a.hash)")
    assert linked == ["#meter=3", "#meter=4", "#bus=7"]
    assert reason in browser.texts("#bus-table tbody tr")[0]


def test_the_picture_marks_trouble_and_zooms(browser, write, result):
    browser.open(write(result))
    assert browser.texts(".overview a:has(.doubtful) .name") == ["4"]
    assert browser.texts(".overview a:has(.unobservable) .name") == ["8"]
    at_bad = result.case.readings.bus[result.case.meters.status == MeterStatus.BAD]
    assert set(browser.texts(".overview a:has(.arc) .name")) == set(map(str, at_bad + 1))

    def left(bus):
        return browser.box(f".overview [href='#bus={bus}'] .bus")["x"]

    apart = left(1) - left(14)
    browser.click("[aria-label='Zoom in']")
    assert left(1) - left(14) == pytest.approx(2 * apart, rel=0.01)
    browser.point(".map")
    before = left(1)
    browser.drag(50)
    assert left(1) == pytest.approx(before + 50, abs=1)
    browser.focus(".map")
    browser.press("-")
    assert left(1) - left(14) == pytest.approx(apart, rel=0.01)
    browser.click(".overview [href='#bus=9'] .bus")
    assert heading(browser) == "Bus 9"


def test_the_picture_uses_coordinates_and_places_a_bus_without(browser, write, case14):
    x, y = 1000.0 * (np.arange(14) % 5), 1000.0 * (np.arange(14) // 5)
    x[7] = np.nan  # bus 8, which hangs on bus 7
    grid = dataclasses.replace(case14, buses=dataclasses.replace(case14.buses, x=x, y=y))
    browser.open(write(made_up_result(grid)))
    boxes = [browser.box(f".overview [href='#bus={k}'] .bus") for k in range(1, 15)]
    drawn = np.array([box["x"] - 1j * box["y"] for box in boxes])
    drawn = 1000 * (drawn - drawn[0]) / abs(drawn[1] - drawn[0])
    np.testing.assert_allclose(np.delete(drawn, 7), np.delete(x + 1j * y, 7), atol=10)
    assert 0 < abs(drawn[7] - drawn[6]) < 300


def test_a_large_grid_counts_its_doubtful_buses_and_shows_single_ones(browser, write, case14):
    grid = tile(case14, 100)
    browser.open(write(made_up_result(grid, doubtful=[*range(76), 900])))
    counts = list(map(int, browser.texts(".overview .count")))
    assert sum(counts) == 77
    widths = browser.evaluate(
        "[...document.querySelectorAll('.overview .doubtful')]"
        ".map(e => e.getBoundingClientRect().width)"
    )
    assert widths[np.argmax(counts)] > 1.3 * widths[np.argmin(counts)]
    name = grid.buses.id[1200]
    browser.look_up(f"bus {name}")
    assert ringed(browser) == [name]
    assert shows(browser, ".halo")
    assert name in browser.texts(".detail .name")


def test_a_page_too_small_for_all_keeps_the_trouble_and_says_so(
    browser, write, case14, monkeypatch
):
    monkeypatch.setattr("distlav.report.page.MOST_ROWS", 1000)
    grid = tile(case14, 100)
    result = made_up_result(grid, bad=0.002, doubtful=[900])
    browser.open(write(result))
    assert "of 1,400 buses" in browser.texts("#left-out")[0]
    worst = np.argmax(abs(result.case.meters.normalised_residual))
    for bus in (900, result.case.readings.bus[worst]):
        browser.look_up(f"bus {grid.buses.id[bus]}")
        branches = np.flatnonzero((grid.branches.from_bus == bus) | (grid.branches.to_bus == bus))
        assert len(browser.texts(".chip")) == 3 + 4 * len(branches)
        assert len(browser.texts(".neighbour a")) == len(branches)
    held = result_tables(result)["buses"]["bus"]
    missing = browser.evaluate(
        f"Sheet.in(document.querySelector('#bus-table'))"
        f".then(sheet => {held.tolist()}.findLast(id => !sheet.rowsWhere('bus', id).length))"
    )
    browser.type("#search input", f"bus {missing}")
    assert "The rest are left out" in browser.texts("#matches")[0]


def test_an_operators_page_shows_its_ties_and_no_more(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    areas = [f"{bus},{'West' if bus < 6 else 'East'}" for bus in range(1, 15)]
    (tmp_path / "areas.csv").write_text("\n".join(["bus,area", *areas]))
    for command in (
        "simulate case14 --out meters.csv",
        "split case14 meters.csv --partition areas.csv --out own",
        "join own/West own/East --out out",
    ):
        assert main(command.split()) == 0
    browser.open(tmp_path / "out" / "West" / "report.html", address="#bus=6")
    assert browser.texts("h1") == ["Area West"]
    assert browser.texts("#found p") == ["It lies in another area, at the far end of branch 10."]
    browser.click("#found p a")
    assert ringed(browser) == ["5"]
    assert len(browser.texts(".bay.chosen .chip")) == 2  # its own end's P and Q


def test_a_feeders_bus_is_one_dot_and_shows_each_phase(browser, write):
    grid = read_grid("feeder")
    browser.open(write(estimate(grid, simulate(grid).readings)))
    buses = grid.buses.id[~grid.buses.internal].tolist()
    assert len(browser.texts(".overview .bus")) == len(set(buses))
    bus = next(name for name in buses if buses.count(name) == 3)
    browser.look_up(f"bus {bus}")
    assert [line[:2] for line in browser.texts("figcaption div")] == ["a:", "b:", "c:"]
    assert {"vm a", "p b", "q c"} <= set(browser.texts(".own .type"))
