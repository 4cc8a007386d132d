import errno
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.output.folder import check_folder, replacing_results


def publish(folder, text, *names):
    with replacing_results(folder, {"run": text}) as draft:
        for name in names:
            (draft / name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_stale_results_go_and_other_files_stay(tmp_path):
    publish(tmp_path, "old", "buses.csv", "ranking.csv")
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "gains.csv").write_text("mine, though under a result's name")
    publish(tmp_path, "new", "buses.csv")
    found = contents(tmp_path)
    assert set(found) == {"buses.csv", "summary.json", "notes.txt", "gains.csv"}
    assert found["buses.csv"] == "new"


def test_a_summary_cannot_have_other_files_deleted(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "summary.json").write_text('{"format": 1, "files": ["notes.txt"]}')
    publish(tmp_path, "new", "buses.csv")
    assert (tmp_path / "notes.txt").exists()


@pytest.mark.parametrize("name", ["areas.csv", "report.html", "summary.json"])
def test_a_users_file_under_a_results_name_is_kept(tmp_path, name):
    first, second = name.replace(".", ".kept."), name.replace(".", ".kept2.")
    (tmp_path / first).write_text("older")
    (tmp_path / name).write_text('{"files": []}')
    with pytest.warns(DistlavWarning, match=f"kept as {second}"):
        publish(tmp_path, "new", "areas.csv", "report.html")
    publish(tmp_path, "newer", "areas.csv", "report.html")
    found = contents(tmp_path)
    assert (found.pop(first), found.pop(second)) == ("older", '{"files": []}')
    assert set(found) == {"areas.csv", "report.html", "summary.json"}


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_no_draft_outlives_a_request_to_end_or_the_run_after_a_kill(tmp_path, ending):
    publish(tmp_path, "old", "buses.csv")
    program = (
        "import pathlib, signal, sys\n"
        "from distlav.output.folder import replacing_results\n"
        "with replacing_results(pathlib.Path(sys.argv[1]), {}) as draft:\n"
        "    (draft / 'buses.csv').write_text('new')\n"
        f"    signal.raise_signal({int(ending)})"
    )
    assert subprocess.run([sys.executable, "-c", program, tmp_path]).returncode == -ending
    assert (tmp_path / "buses.csv").read_text() == "old"
    if ending == signal.SIGKILL:
        publish(tmp_path, "new", "buses.csv")
    assert set(contents(tmp_path)) == {"buses.csv", "summary.json"}


def test_the_draft_of_a_live_run_is_left_alone(tmp_path):
    with replacing_results(tmp_path, {}) as draft:
        publish(tmp_path, "other", "buses.csv")
        assert draft.exists()


def test_a_full_disk_leaves_no_folder(tmp_path):
    with pytest.raises(DistlavError, match="No space"), replacing_results(tmp_path / "a/b", {}):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("failing", range(6))
def test_a_fault_at_any_rename_restores_the_earlier_results(tmp_path, monkeypatch, failing):
    publish(tmp_path, "old", "buses.csv", "ranking.csv")
    before, calls, replace = contents(tmp_path), iter(range(100)), Path.replace

    def faulty(source, target):
        if next(calls) == failing:
            raise OSError(errno.EIO, "Input/output error")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", faulty)
    with pytest.raises(DistlavError):
        publish(tmp_path, "new", "buses.csv", "ties.csv")
    assert contents(tmp_path) == before


def test_an_interrupt_waits_until_all_files_are_in_place(tmp_path, monkeypatch):
    publish(tmp_path, "old", "buses.csv", "ties.csv")
    replace = Path.replace

    def interrupted(source, target):
        signal.raise_signal(signal.SIGINT)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            publish(tmp_path, "new", "buses.csv", "ties.csv")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert all("new" in text for text in contents(tmp_path).values())


def test_the_summary_is_strict_json(tmp_path):
    with replacing_results(tmp_path, {"fit": {"p": float("nan")}}):
        pass
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary == {"format": 1, "fit": {"p": None}, "files": []}


def test_an_input_is_never_replaced_by_a_result(tmp_path):
    readings = tmp_path / "measurements.csv"
    readings.write_text("id")
    with pytest.raises(DistlavError, match="would replace it"):
        check_folder(tmp_path, ["case14", readings])


def test_a_file_is_not_a_folder(tmp_path):
    (tmp_path / "out").write_text("")
    with pytest.raises(DistlavError, match="not a folder"):
        check_folder(tmp_path / "out" / "day")
