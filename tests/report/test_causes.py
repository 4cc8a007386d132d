"""Diagnoses and violations lead the page, and lead to their evidence. In headless Chromium."""

import dataclasses

import numpy as np
from report.made_up import made_up_result

from distlav import estimate, simulate


def test_violations_come_worst_first_with_their_place(browser, write, case14):
    rating = np.full(20, np.nan)
    rating[[0, 2]] = 1.5, 0.5  # these branches carry 158 and 73 MVA
    grid = dataclasses.replace(
        case14,
        buses=dataclasses.replace(case14.buses, vm_max=np.full(14, 1.08)),
        branches=dataclasses.replace(case14.branches, rating_from=rating, rating_to=rating),
    )
    browser.open(write(made_up_result(grid, bad=0.02)))
    assert browser.texts("#look li a")[:3] == ["Branch 3", "Branch 1", "Bus 8"]
    assert browser.texts("#look li")[2] == "Bus 8 has high voltage: 1.09 pu, against 1.08."
    browser.click(".pins [href='#branch=3'] path")
    (remark,) = browser.texts(".remark")
    assert remark.startswith("An overload: 73.") and remark.endswith("MVA, against 50")

    browser.open(write(made_up_result(grid, converged=False)))
    assert browser.texts("#causes") == []


def test_a_diagnosis_leads_to_its_evidence_and_its_place(browser, write, case14):
    case = simulate(case14, faults={"branch:4": "open", "station:12": "dead"})
    result = estimate(case.grid, case.readings)
    browser.open(write(result))
    assert browser.texts("#look li")[1].startswith("Branch 4 reads zero at both ends")
    assert sorted(browser.texts(".pins a:has(.cause) title")) == [
        "branch 4: open",
        "station 12: dead",
    ]
    browser.click("#look [href='#cause=2']")
    assert browser.texts(".bay.chosen .label")[0] == "branch 4likely: openopen"
    assert browser.evaluate("[...document.querySelectorAll('.halo')].map(e => e.dataset.bus)") == [
        *"24"
    ]
    browser.click("#cause-table [href='#cause=1']")
    at_station = case.readings.ids()[case.readings.bus == 11]
    assert browser.texts(".evidence td:first-child") == list(at_station)
    browser.click(".evidence td a")
    assert browser.texts(".remark") == ["Likely cause: station 12 dead"]
