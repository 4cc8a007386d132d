import numpy as np
import pytest

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.study.journal import Journal

SETTINGS = {"grid": "a", "readings": "b"}


def open_journal(folder, resume, settings=SETTINGS):
    return Journal(folder, settings, earlier=None, resume=resume)


@pytest.fixture
def rows(tmp_path):
    """The file of a journal that was killed halfway through its second row."""
    journal = open_journal(tmp_path, resume=False)
    journal.append("rows.csv", b"first\n")
    journal.commit({"done": np.array(1)})
    journal.close()
    path = journal.folder / "rows.csv"
    path.write_bytes(b"first\nsec")
    return path


def test_resuming_drops_what_follows_the_checkpoint(tmp_path, rows):
    journal = open_journal(tmp_path, resume=True)
    assert journal.state == {"done": 1}
    journal.append("rows.csv", b"second\n")
    journal.commit({"done": np.array(2)})
    journal.append("rows.csv", b"thi")
    journal.close()
    assert rows.read_bytes() == b"first\nsecond\n"


def test_other_settings_cannot_resume(tmp_path, rows):
    with pytest.raises(DistlavError, match=r"differs .* in its readings\."):
        open_journal(tmp_path, resume=True, settings=SETTINGS | {"readings": "c"})
    assert rows.read_bytes().startswith(b"first\n")


@pytest.mark.parametrize(
    ("name", "keep", "problem"),
    [
        ("rows.csv", 3, "cut off"),
        ("checkpoint.npz", 100, "damaged"),
        ("checkpoint.npz", 0, "damaged"),
    ],
)
def test_a_damaged_journal_is_refused(tmp_path, rows, name, keep, problem):
    path = rows.with_name(name)
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(DistlavError, match=problem):
        open_journal(tmp_path, resume=True)


@pytest.mark.parametrize("saved", [b"first\r\n", b"\xef\xbb\xbffirst\n", b"fjrst\n"])
def test_a_file_that_was_saved_again_is_refused_and_left_alone(tmp_path, rows, saved):
    rows.write_bytes(saved)
    with pytest.raises(DistlavError, match=r"rows\.csv: it has changed"):
        open_journal(tmp_path, resume=True)
    assert rows.read_bytes() == saved


def test_starting_again_warns_and_spares_results_linked_to_the_journal(tmp_path, rows):
    published = tmp_path / "rows.csv"
    published.hardlink_to(rows)
    with pytest.warns(DistlavWarning, match="--resume was not given"):
        journal = open_journal(tmp_path, resume=False)
    journal.close()
    assert (journal.state, rows.exists()) == ({}, False)
    assert published.read_bytes() == b"first\nsec"


def test_a_second_run_is_kept_out(tmp_path):
    first = open_journal(tmp_path, resume=False)
    with pytest.raises(DistlavError, match="another run"):
        open_journal(tmp_path, resume=True)
    first.remove()
    assert not list(tmp_path.iterdir())


def test_a_users_folder_of_the_same_name_is_left_alone(tmp_path):
    theirs = tmp_path / "unfinished" / "rows.csv"
    theirs.parent.mkdir()
    theirs.write_text("mine")
    with pytest.raises(DistlavError, match="did not make this"):
        open_journal(tmp_path, resume=False)
    assert theirs.read_text() == "mine"
