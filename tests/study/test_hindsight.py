"""Events, the ranking and the meters' statistics of a series, against the faults put in."""

import dataclasses

import numpy as np
import pandas
import polars as pl
import pytest

import distlav
from distlav.io.readings import write_series
from distlav.simulation import simulate_series
from distlav.study.chance import spells
from distlav.study.events import diagnosed_events

GRID = distlav.read_grid("case14")
BIASED, NOISY, DRIFTING, STUCK = [17, 44, 70, 101], 25, 90, 15  # positions


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("day")


@pytest.fixture(scope="module")
def series(folder):
    rng, day = np.random.default_rng(0), list(simulate_series(GRID, 96, bad=0.01))
    for k, snapshot in enumerate(day):
        value, sigma = snapshot.readings.value, snapshot.readings.sigma
        value[BIASED] += 2 * sigma[BIASED]
        value[NOISY] += np.sqrt(3**2 - 1) * sigma[NOISY] * rng.standard_normal()
        value[DRIFTING] += 3 * sigma[DRIFTING] * (k / 95 - 0.5)
        value[STUCK] = 0 if 40 <= k < 46 else value[STUCK]
    write_series(folder / "day.csv", GRID, ((str(k), s.readings) for k, s in enumerate(day)))
    return distlav.read_series(folder / "day.csv", GRID)


@pytest.fixture(scope="module")
def result(folder, series):
    return distlav.estimate_series(GRID, series, folder / "out", areas=2, report=False)


def test_a_short_fault_is_an_event_and_chance_rejections_are_not_ranked(result):
    tables = result.to_dataframes()
    rejections = tables["measurements"].query("status == 'bad'").id.value_counts()
    assert (rejections > 1).sum() > 20
    assert set(tables["ranking"].id) - {str(NOISY + 1)} == {str(STUCK + 1)}
    event = tables["events"].set_index("id").loc[str(STUCK + 1)]
    assert list(event[:5]) == ["meter", "stuck", "40", "45", 6]
    history = result.trends.histories[str(STUCK + 1)]
    assert (history.value[40:46] == 0).all()
    assert history.bad[40:46].all()
    assert (history.estimate[40:46] > 50).all()


def test_the_statistics_find_a_bias_a_drift_and_a_wrong_sigma(result):
    stats = result.to_dataframes("meter_stats")["meter_stats"]
    sureness = abs(stats.bias / stats.bias_sigma)
    assert set(sureness.nlargest(len(BIASED)).index) == set(BIASED)
    np.testing.assert_allclose((stats.bias / stats.sigma)[BIASED], 2, atol=0.6)
    assert (stats.drift / stats.drift_sigma).idxmax() == DRIFTING
    assert stats.drift[DRIFTING] / stats.sigma[DRIFTING] == pytest.approx(3, abs=1)
    factor = stats.suggested_sigma / stats.sigma
    assert factor[NOISY] == pytest.approx(3, rel=0.2)
    assert factor.median() == pytest.approx(1, abs=0.1)
    assert factor.min() > 0.7
    assert "Biased" in str(result)


def test_suggested_sigmas_fed_back_mend_the_fit(folder, series, result):
    sigmas = folder / "out" / "meter_stats.csv"
    again = distlav.estimate_series(GRID, series, folder / "again", sigmas=sigmas, report=False)
    np.testing.assert_allclose(
        again.shown.case.readings.sigma, result.trends.meter_stats["suggested_sigma"]
    )
    before, after = (r.trends.snapshots["chi_squared_passed"].mean() for r in (result, again))
    assert before < 0.9 < 0.95 < after


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ({"id": ["1", "1.0"], "suggested_sigma": [1, 2]}, "meter 1.0 has an earlier row"),
        ({"id": ["1"], "suggested_sigma": [-1]}, "needs a sigma above 0"),
        ({"id": ["x"], "suggested_sigma": [1]}, "none of its meters"),
        ({"id": ["1"], "sigma": [1]}, "no column is named suggested_sigma"),
    ],
)
def test_bad_suggestions_are_refused(tmp_path, series, table, problem):
    with pytest.raises(distlav.DistlavError, match=problem):
        distlav.estimate_series(GRID, series, tmp_path / "out", sigmas=table)
    assert not list(tmp_path.iterdir())


def test_parquet_holds_what_csv_does_also_when_resumed(folder, series, result):
    def interrupt(snapshot, failure):
        if snapshot == 50:
            raise KeyboardInterrupt

    settings = {"areas": 2, "report": False, "format": "parquet"}
    with pytest.raises(KeyboardInterrupt):
        distlav.estimate_series(GRID, series, folder / "packed", callback=interrupt, **settings)
    packed = distlav.estimate_series(GRID, series, folder / "packed", resume=True, **settings)
    assert {path.suffix for path in packed.folder.iterdir()} == {".parquet", ".json"}
    ours, theirs = packed.to_dataframes(), result.to_dataframes()
    assert ours.keys() == theirs.keys()
    for name, table in ours.items():
        assert list(table) == list(theirs[name])
        assert len(table) == len(theirs[name])
        known = [c for c in table if c != "seconds" and (theirs[name][c] != "").any()]
        pandas.testing.assert_frame_equal(table[known], theirs[name][known], check_dtype=False)


def test_an_exchange_is_known_at_both_ends(result):
    ((pair, exchange),) = result.trends.exchanges.items()
    rows = result.to_dataframes("interchange")["interchange"].set_index("from_area")
    np.testing.assert_array_equal(exchange.sent, rows.p_mw[pair[0]])
    np.testing.assert_array_equal(exchange.received_sigma, rows.p_sigma_mw[pair[1]])
    np.testing.assert_array_equal(exchange.received, -rows.p_mw[pair[1]])
    assert (exchange.received > 0).all()


def test_the_log_gives_the_same_in_small_pieces(folder, series, result, monkeypatch):
    monkeypatch.setattr("distlav.study.meter_log._READINGS_AT_ONCE", 96 * 7)
    pieces = distlav.estimate_series(GRID, series, folder / "pieces", areas=2, report=False)
    for name in ("ranking", "events", "meter_stats"):
        ours, theirs = (dataclasses.asdict(r.trends)[name] for r in (pieces, result))
        pandas.testing.assert_frame_equal(pandas.DataFrame(ours), pandas.DataFrame(theirs))


def test_spells_bridge_short_gaps_and_leave_out_lone_rejections():
    at = np.r_[3, 20:30, 33:40, 60, 200:206]
    found = [(at[spell][0], at[spell][-1]) for spell in spells(at, 0.01, 10**5)]
    assert found == [(20, 39), (200, 205)]


def test_a_diagnosis_is_one_event_across_a_miss_and_failed_snapshots():
    seen = [2, 3, 5, 10, 11, 30]
    rows = [("branch", "7", "open", "likely", k) for k in seen]
    rows += [("branch", "8", "tap", "possible", 4)]
    frame = pl.DataFrame(rows, ["element", "id", "fault", "status", "snapshot"], orient="row")
    frame = frame.with_columns(filed=None, estimate=None, sigma=None)
    events = diagnosed_events(frame, ~np.isin(np.arange(40), [6, 7, 8, 9]))
    assert [(e.id, e.first, e.last, e.snapshots) for e in events] == [
        ("7", 2, 11, 5),
        ("7", 30, 30, 1),
    ]


def test_a_dead_station_and_each_step_of_a_tap_are_one_event(tmp_path):
    faults = {"station:13": "dead@4-12", "branch:10": "tap:0.97@8-16,tap:1.01@16-"}
    day = simulate_series(GRID, 24, minutes=60, faults=faults)
    write_series(tmp_path / "day.csv", GRID, ((str(k), s.readings) for k, s in enumerate(day)))
    result = distlav.estimate_series(GRID, tmp_path / "day.csv", tmp_path / "out", report=False)
    tables = result.to_dataframes("events", "ranking")
    assert tables["events"].iloc[:, :5].to_numpy().tolist() == [
        ["station", "13", "dead", "4", "11"],
        ["branch", "10", "tap", "8", "15"],
        ["branch", "10", "tap", "16", "23"],
    ]
    assert tables["ranking"].empty
