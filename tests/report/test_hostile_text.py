"""Users' text stays text, wherever the page puts it."""

import dataclasses

from report.made_up import made_up_comparison, made_up_result, made_up_series

from distlav.core.arrays import texts
from distlav.results.diagnoses import Diagnosis

HOSTILE = (
    """<\\/script></script></title><!--<img src=x onerror="window.hit=1">'&amp;#=%zz+$^$\u2028é"""
)


def named(count):
    return texts(f"{HOSTILE}{k}" for k in range(count))


def test_hostile_names_stay_text_and_can_be_looked_up(browser, write, case14):
    grid = dataclasses.replace(
        case14,
        name=HOSTILE,
        buses=dataclasses.replace(case14.buses, id=named(14)),
        branches=dataclasses.replace(case14.branches, id=named(20)),
    )
    result = made_up_result(grid, bad=0.2, areas=named(2), doubtful=[2], ids=named(122))
    name = named(4)[3]
    series = made_up_series(named(5), name, failed=[1])
    diagnosis = Diagnosis("branch", name, "open", "likely", 1, 2, 3, 4, 5, HOSTILE, name, name)
    result = dataclasses.replace(
        result, summary=dataclasses.replace(result.summary, diagnoses=(diagnosis,))
    )
    comparison, sources = made_up_comparison(name), ['<img src=x onerror="window.hit=1">']
    browser.open(write(result, series=series, comparison=comparison, sources=sources))
    browser.click("#meter-table th button")
    assert browser.texts("h1") == [HOSTILE]
    assert browser.texts("#ranking td")[0] == browser.texts("#gains td")[0] == name
    assert set(browser.texts("#meter-table td:first-child")) < set(named(122))
    for kind in ("Bus", "Branch", "Meter"):
        browser.look_up(f"{kind} {name}")
        assert browser.texts("#found h3")[0].startswith(f"{kind} {name}")
    browser.focus("#found .plot")
    assert browser.texts("#found .readout b") == [f"{HOSTILE}0"]
    browser.click("#ranking td:nth-child(4) a")
    assert browser.texts("#found h3")[0].startswith(f"Bus {name}")
    browser.click("#cause-table a")
    assert browser.texts(".remark")[0] == HOSTILE
    assert browser.evaluate("[document.images.length, 'hit' in window]") == [0, False]
