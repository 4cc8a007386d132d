"""A day with an outage, tap moves, an island and a coupler, through the command."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from substations import opened, statuses, with_coupler, without

from distlav import estimate_series, read_grid, read_series, simulate
from distlav.io.readings.write import write_series
from distlav.simulation import oracle, relative_error, simulate_series

GRID = read_grid("case118")
FAULTS = {"branch:104": "open@08:00-16:00", "branch:36": "tap:1.03@06:00-12:00,tap:0.98@12:00-"}
TIMES = [f"2024-03-01T{hour:02}:00:00" for hour in range(0, 24, 2)]


def write_day(reported, **faults):
    day = list(simulate_series(GRID, 12, minutes=120, faults=FAULTS | faults, statuses=reported))
    write_series("day.csv", GRID, zip(TIMES, (case.readings for case in day), strict=True))
    return day


def voltages(folder):
    buses = pd.read_csv(f"{folder}/buses.csv")
    voltage = buses.vm_pu * np.exp(1j * np.radians(buses.va_deg))
    return voltage.to_numpy().reshape(buses.time.nunique(), -1)


def test_with_statuses_each_snapshot_is_as_good_as_the_oracles(distlav, rows):
    day = write_day(reported=True)
    assert distlav("estimate case118 day.csv --areas 4 --out out --no-report").code == 0
    for case, voltage in zip(day, voltages("out"), strict=True):
        best = relative_error(oracle(GRID, case), case.truth)
        assert relative_error(voltage, case.truth) < 1.05 * best
    off = [(r["time"], r["branch"]) for r in rows("out/branches.csv") if r["in_service"] == "false"]
    assert off == [(time, "104") for time in TIMES[4:8]]
    assert rows("out/events.csv") == rows("out/ranking.csv") == []


def test_without_statuses_the_events_name_the_branch_and_its_hours(distlav, rows):
    write_day(reported=False)
    assert distlav("estimate case118 day.csv --areas 4 --out out --no-report").code == 0
    names = "element", "id", "fault", "first_time", "last_time"
    assert [tuple(row[name] for name in names) for row in rows("out/events.csv")] == [
        ("branch", "36", "tap", TIMES[3], TIMES[5]),
        ("branch", "104", "open", TIMES[4], TIMES[7]),
        ("branch", "36", "tap", TIMES[6], TIMES[-1]),
    ]
    assert rows("out/ranking.csv") == []


class Cut(Exception):
    pass


def test_a_day_of_islands_couplers_and_gaps_resumes_and_ranks_only_its_bad_meter():
    grid = with_coupler(read_grid("case30"), "6", ["9", "10", "11"])
    meters = without(simulate(grid).readings, grid, "30")
    states = [(), ("C",), ("C", "35", "36"), ("35", "36"), ("13",), ("C",), (), ()]
    day = [simulate(opened(grid, *off), metering=meters, state="flow") for off in states]
    readings = []
    for off, case in zip(states, day, strict=True):
        case.readings.value[40] += 25
        reported = statuses(grid, {name: name not in off for name in ("C", "13", "35", "36")})
        readings.append(replace(case.readings, settings=reported))
    write_series("day.csv", grid, zip(TIMES, readings, strict=False))
    series, settings = read_series("day.csv", grid), {"areas": 3, "pseudo": "case", "report": False}
    whole = estimate_series(grid, series, "whole", **settings).to_dataframes()

    def cut(snapshot, failure):
        if snapshot == 2:
            raise Cut

    with pytest.raises(Cut):
        estimate_series(grid, series, "cut", callback=cut, **settings)
    resumed = estimate_series(grid, series, "cut", resume=True, **settings).to_dataframes()
    for name in ("buses", "branches", "measurements", "ranking", "events"):
        pd.testing.assert_frame_equal(resumed[name], whole[name], check_exact=True)
    assert whole["ranking"][["id", "bad_snapshots"]].to_numpy().tolist() == [[meters.ids()[40], 8]]
    status = whole["buses"].set_index("bus").status
    assert list(status["30"]) == ["pseudo"] * 8 and list(status["11"]).count("isolated") == 1
    for case, voltage in zip(day, voltages("whole"), strict=True):
        assert np.nanmax(abs(abs(voltage) - abs(case.truth))) < 5e-3
