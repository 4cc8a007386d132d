"""`distlav check`."""

import pytest
from circuits import ieee14, read
from support import shared_file

from distlav.io.readings import write_measurements

# Three islands: buses 1 to 3, buses 4 and 5 behind a switch, and the isolated bus 6.
SPLIT = """function mpc = split
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 110 1 1.1 0.9;
           3 1 9 0 0 0 1 1 0 110 1 1.1 0.9; 4 1 9 0 0 0 1 1 0 110 1 1.1 0.9;
           5 1 9 0 0 0 1 1 0 110 1 1.1 0.9; 6 1 9 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 9 0 99 -99 1 100 1 99 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360; 2 3 0 0.1 0 0 0 0 0 0 1 -360 360;
              4 5 0 0 0 0 0 0 0 0 1 -360 360; 3 6 0 0.1 0 0 0 0 0 0 0 -360 360];
"""


def squeezed(text):
    return " ".join(text.split())


@pytest.fixture
def thin(in_empty_folder):
    """Bus 8 has no meter, and buses 12 and 13 are metered only between themselves."""
    grid, truth = ieee14()
    lines = "1,2,3,4,5,6,7,8,9,10,11,15,16,17,18,19"
    write_measurements("thin.csv", grid, read(grid, truth, f"vm:1,2,12 pf:{lines} qf:{lines}"))


def test_a_grid_alone(distlav, tmp_path, rows):
    (tmp_path / "split.m").write_text(SPLIT)
    code, out, _ = distlav("check split.m --buses buses.csv")
    assert code == 0
    assert "1: 3 buses, with bus 1 as reference 2: 2 buses, with bus 4 as" in squeezed(out)
    assert "Isolated buses 1 (6) Open branches 1 (4) Closed switches 1 (3)" in squeezed(out)
    assert [row["island"] for row in rows("buses.csv")] == ["1", "1", "1", "2", "2", ""]


def test_dead_islands_and_zero_injections(distlav, tmp_path):
    (tmp_path / "split.m").write_text(SPLIT)
    (tmp_path / "few.csv").write_text(
        "type,bus,branch,value,sigma\nvm,1,,1,0.01\np,1,1,9,1\nq,1,1,0,1\nvm,4,,0,0.01\n"
    )
    assert "Unobservable buses 3 (3, 4, 5)" in squeezed(distlav("check split.m few.csv").out)
    out = squeezed(distlav("check split.m few.csv --zero-injections").out)
    assert "Dead buses 2 (4, 5)" in out and "Unobservable buses 2 (4, 5)" in out
    assert "Meters to add" not in out


def test_findings_with_readings(distlav, thin, rows, tmp_path):
    code, out, _ = distlav("check case14 thin.csv --buses buses.csv --meters meters.csv")
    assert code == 0
    assert "2: 2 buses (12, 13), with no angle to the reference" in squeezed(out)
    assert "Unobservable buses 3 (8, 12, 13)" in squeezed(out)
    pieces = {row["bus"]: (row["observable_island"], row["status"]) for row in rows("buses.csv")}
    assert [pieces[bus] for bus in ("1", "8", "13")] == [
        ("1", "ok"),
        ("", "unobservable"),
        ("2", "unobservable"),
    ]
    meters = rows("meters.csv")
    critical = {row["id"] for row in meters if row["finding"] == "critical"}
    assert critical == {"vm:12", "pf:17", "qf:17", "pf:19", "qf:19"}

    added = [row for row in meters if row["finding"] == "add"]
    assert len(added) == 3
    with (tmp_path / "new.csv").open("w") as file:
        file.write("type,bus,branch,value,sigma\n")
        file.writelines(f"{row['type']},{row['bus']},{row['branch']},1,1\n" for row in added)
    assert "Unobservable buses none" in squeezed(distlav("check case14 thin.csv new.csv").out)


def test_two_ranks_say_it_once(distlav, job, thin):
    code, out, _ = job("check case14 thin.csv", ranks=2)
    assert (code, out) == (0, distlav("check case14 thin.csv").out)


def test_the_published_unobservable_set(distlav):
    out = distlav(f"check case14 {shared_file('textbook', 'mxse14_unobservable.csv')}").out
    assert "Unobservable buses 3 (8, 10, 14)" in squeezed(out)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check missing.m", "missing.m"),
        ("check case14 --meters out.csv", "needs readings"),
        ("check case14 thin.csv --meters thin.csv", "names this file twice"),
        ("check case14 thin.csv --buses thin.csv/buses.csv", "buses.csv"),
    ],
)
def test_bad_input(distlav, thin, line, message):
    code, out, err = distlav(line)
    assert (code, out) == (2, "") and message in err
