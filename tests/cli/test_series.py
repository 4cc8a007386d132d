import functools
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from distlav.estimator import Estimator
from distlav.io.grids import read_grid
from distlav.io.readings import write_series
from distlav.simulation import simulate_series

FAULTS = {"15": "stuck", "18": "reversed", "21": "scaled:1.5", "57": "biased:20"}
ESTIMATE = "estimate case14 day.csv --areas 2"


def write_day(snapshots, change=lambda k, value: None, **simulation):
    """Write day.csv, in which `change` may alter each snapshot's values; return the truths."""
    grid = read_grid("case14")
    day = list(simulate_series(grid, snapshots, minutes=24 * 60 / snapshots, **simulation))
    for k, snapshot in enumerate(day):
        change(k, snapshot.readings.value)
    write_series("day.csv", grid, ((str(k), s.readings) for k, s in enumerate(day)))
    return np.array([snapshot.truth for snapshot in day])


def stop_while_writing(snapshot, signal):
    """A prelude that sends rank 0 a signal when it has written a part of one snapshot."""
    return (
        "import os, signal\n"
        "from distlav.study.journal import Journal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "append = Journal.append\n"
        "def append_and_stop(journal, name, content):\n"
        "    append(journal, name, content)\n"
        f"    if name == 'branches.csv' and journal.state.get('done') == {snapshot}:\n"
        f"        os.kill(os.getpid(), signal.{signal})\n"
        "Journal.append = append_and_stop"
    )


def tables_in(folder):
    """The bytes of every table but the one with the times taken."""
    paths = [path for path in Path(folder).glob("*.csv") if path.stem != "snapshots"]
    assert len(paths) >= 9
    return {path.name: path.read_bytes() for path in paths}


def test_ranks_each_kind_of_fault_among_passing_errors(distlav, rows):
    truth = write_day(24, faults=FAULTS, bad=0.02)
    done = distlav(f"{ESTIMATE} --out out")
    assert done.code == 0
    assert "24 of 24 snapshots converged" in done.out
    assert "24/24" in done.err
    found = {row["id"]: row["fault"] for row in rows("out/ranking.csv")}
    assert found == {meter: fault.partition(":")[0] for meter, fault in FAULTS.items()}
    magnitudes = np.array([float(row["vm_pu"]) for row in rows("out/buses.csv")])
    np.testing.assert_allclose(magnitudes.reshape(truth.shape), abs(truth), atol=0.006)
    warm = [row["warm_start"] == "true" for row in rows("out/snapshots.csv")]
    assert not warm[0]
    assert sum(warm) >= 20
    assert not Path("out/unfinished").exists()


def test_a_failed_snapshot_is_marked_and_the_run_goes_on(distlav, rows):
    def fall_silent(k, value):
        value[: {1: 1, 2: len(value), 4: len(value)}.get(k, 0)] = np.nan

    write_day(5, fall_silent, faults={"1": "biased:50"})
    done = distlav(f"{ESTIMATE} --out out --compare-alone")
    assert done.code == 3
    snapshots = rows("out/snapshots.csv")
    assert [row["time"] for row in snapshots if row["converged"] == "false"] == ["2", "4"]
    assert snapshots[2]["failure"]
    assert {row["vm_pu"] for row in rows("out/buses.csv") if row["time"] == "2"} == {""}
    worst = rows("out/ranking.csv")[0]
    assert (worst["id"], worst["bad_snapshots"], worst["reported_snapshots"]) == ("1", "2", "2")
    summary = json.loads(Path("out/summary.json").read_text())
    expected = {"converged": False, "failed_snapshots": 2, "shown_time": "3"}
    assert summary.items() >= expected.items()


def test_each_snapshot_starts_from_the_last_good_one(distlav, monkeypatch):
    starts, voltages, solve = [], [], Estimator.solve

    def watch(estimator, *args, start, **keywords):
        result = solve(estimator, *args, start=start, **keywords)
        starts.append(start and start.voltage)
        voltages.append(result.voltage)
        return result

    monkeypatch.setattr(Estimator, "solve", watch)
    write_day(4, lambda k, value: value.fill(np.nan) if k == 2 else None)
    distlav(f"{ESTIMATE} --out out --no-report")
    assert starts[0] is None
    np.testing.assert_array_equal(starts[1:], [voltages[0], voltages[1], voltages[1]])


@pytest.mark.parametrize(("signal", "ranks"), [("SIGKILL", 2), ("SIGINT", None)])
def test_resuming_gives_the_results_of_an_unbroken_run(distlav, job, rows, signal, ranks):
    on_those_ranks = distlav if ranks is None else functools.partial(job, ranks=ranks)
    write_day(8, faults=FAULTS, bad=0.02)
    on_those_ranks(f"{ESTIMATE} --out whole --no-report")
    distlav(f"{ESTIMATE} --out cut --no-report --seed 1")
    earlier = Path("cut/buses.csv").read_bytes()

    stopped = job(f"{ESTIMATE} --out cut", ranks=ranks, prelude=stop_while_writing(5, signal))
    assert stopped.code != 0
    assert "Traceback" not in stopped.err
    assert Path("cut/buses.csv").read_bytes() == earlier
    assert len(rows("cut/unfinished/snapshots.csv")) == 5
    assert rows("cut/unfinished/buses.csv")[: 5 * 14] == rows("whole/buses.csv")[: 5 * 14]
    if signal == "SIGINT":
        assert "5 of 8 snapshots are kept" in stopped.err
        assert len(rows("cut/unfinished/buses.csv")) == 5 * 14

    refused = distlav(f"{ESTIMATE} --out cut --resume --seed 2")
    assert refused.code == 2
    assert "options" in refused.err
    resumed = on_those_ranks(f"{ESTIMATE} --out cut --resume")
    assert resumed.code == 0
    assert "5/8" in resumed.err
    assert "0/8" not in resumed.err
    assert tables_in("cut") == tables_in("whole")


def test_any_number_of_groups_gives_the_same_results_also_when_resumed(distlav, job, rows):
    write_day(80, faults=FAULTS, bad=0.02)
    line = f"{ESTIMATE} --no-report"
    assert distlav(f"{line} --out one --groups 1").code == 0
    cold = [row["time"] for row in rows("one/snapshots.csv") if row["warm_start"] == "false"]
    assert {"0", "20", "40", "60"} <= set(cold)
    assert len(cold) < 20

    for snapshot, resume in ((20, ""), (30, "--resume")):  # in each group's block
        kill = stop_while_writing(snapshot, "SIGKILL")
        assert job(f"{line} --out two --groups 2 {resume}", 2, kill).code != 0
    assert distlav(f"{line} --out two --resume").code == 2
    assert "2 groups of 1 rank" in distlav(f"{line} --out two --resume --groups 2").err
    resumed = job(f"{line} --out two --resume --groups 3", ranks=3)
    assert resumed.code == 0
    assert "30/80" in resumed.err
    assert tables_in("two") == tables_in("one")


def test_resume_and_groups_are_harmless_on_a_single_snapshot(distlav, meters):
    done = distlav("estimate case14 meters.csv --out out --resume --groups 1 --no-report")
    assert (done.code, done.err) == (0, "")


def test_a_run_that_fails_at_its_report_resumes_without_a_snapshot_left(distlav, monkeypatch, rows):
    def full_disk(*args, **keywords):
        raise OSError(28, "No space left on device")

    write_day(3)
    with monkeypatch.context() as patch:
        patch.setattr("distlav.report.page.write_report", full_disk)
        assert distlav(f"{ESTIMATE} --out out").code == 2
    assert distlav(f"{ESTIMATE} --out out --resume").code == 0
    assert len(rows("out/buses.csv")) == 3 * 14


def test_nothing_is_kept_of_a_finished_snapshot(distlav, monkeypatch):
    from distlav.study.recorder import Recorder

    held, add = [], Recorder.add

    def add_and_weigh(recorder, entries):
        failures = add(recorder, entries)
        if recorder.done == 5:
            tracemalloc.start()
        if recorder.done in (8, 20):
            arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
            traces = tracemalloc.take_snapshot().filter_traces([arrays]).traces
            held.append(sum(trace.size for trace in traces))
        return failures

    monkeypatch.setattr(Recorder, "add", add_and_weigh)
    write_day(20)
    try:
        distlav(f"{ESTIMATE} --out out --no-report")
    finally:
        tracemalloc.stop()
    one_voltage_vector = 14 * 16
    assert held[1] - held[0] < 12 * one_voltage_vector / 2
