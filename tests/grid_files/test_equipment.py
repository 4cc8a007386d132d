"""Loads, generators, ratings and limits in MATPOWER and RAW files, and what is out of service."""

import numpy as np
import pytest
from grid_samples import MATPOWER, admittance, assert_same_grid, edit, raw, read

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.grid.subgrid import cut_out
from distlav.io.grids import read_grid, write_matpower

pytestmark = pytest.mark.filterwarnings("error::distlav.core.errors.DistlavWarning")

RATED = edit(
    edit(MATPOWER, "0.04\t0\t0\t0", "0.04\t120\t130\t140"),
    "mpc.gen = [\n",
    "mpc.gen = [\n20 7 1 30 -20 1.01 100 1 45 5;\n",
)


def test_a_written_case_keeps_ratings_limits_and_each_generator(tmp_path):
    grid = read(tmp_path, "a.m", RATED)
    write_matpower(grid, tmp_path / "b.m")
    back = read_grid(tmp_path / "b.m")
    assert_same_grid(back, grid)
    branches, units = back.branches, back.generators
    ratings = branches.rating_to, branches.short_term_rating, branches.emergency_rating
    np.testing.assert_allclose(np.array(ratings)[:, :2].T, [[1.2, 1.3, 1.4], [np.nan] * 3])
    assert back.buses.id[units.bus].tolist() == ["20", "10", "20", "40"]
    assert units.in_service.tolist() == [True, True, True, False]
    first = [column[0] for column in (units.p_min, units.p_max, units.q_min, units.q_max)]
    assert first == pytest.approx([0.05, 0.45, -0.2, 0.3])
    assert (back.buses.vm_min[0], back.buses.vm_max[0]) == (0.9, 1.1)
    assert (back.loads.id.tolist(), back.loads.power[0]) == (["30"], 0.9 + 0.3j)


def test_a_cut_keeps_its_own_units_and_nothing_of_the_far_buses(tmp_path):
    grid = read(tmp_path, "a.m", RATED)
    part = cut_out(grid, np.isin(grid.buses.id, ["10", "20"]))
    buses, units = part.grid.buses, part.grid.generators
    assert buses.id.tolist() == ["10", "30", "20"]
    assert part.grid.branches.id.tolist() == ["1", "2", "4"]
    assert buses.id[units.bus].tolist() == ["20", "10", "20"]
    assert (len(part.grid.loads), buses.load[1], buses.passive[1]) == (0, 0, False)


def test_raw_ratings_are_currents_where_the_header_says_so(tmp_path):
    text = edit(raw(), "0.04,0,0,0", "0.04,120,130,140")
    text = edit(edit(text, "1.05,0,3", "1.05,0,3,80"), "100.0, 33", "100.0, 33, 0, 1")
    grid = read(tmp_path, "a.raw", text)
    np.testing.assert_allclose(grid.branches.rating_to, [1.2, np.nan, np.nan, 0.8])
    assert grid.branches.rated_by_current.tolist() == [True, True, True, False]
    assert grid.branches.transformer.tolist() == [False, False, False, True]
    assert (grid.loads.id.tolist(), grid.loads.in_service[1]) == (["30-1", "40-1"], False)


def test_substations_name_and_place_their_buses(tmp_path):
    station = ["7,'Mill',48.1,11.5", "1,'A',20,1", "2,'B',30,1", "0", "0", "0"]
    buses = read(tmp_path, "a.raw", raw(35, substation=station)).buses
    assert buses.station.tolist() == ["", "7", "7", ""]
    assert (buses.x[1], buses.y[2]) == (11.5, 48.1)


def test_revision_36s_own_records(tmp_path):
    more = {
        "droop": ["'D',1,10,0,-9,9,0.99,1.01,0.95,1.05"],
        "rating_set": ["'S','breakers',250,260,270"],
        "switch": ["10,40,'@1',0.0001,'S',1,1,1,2,'CB'", "10,40,'@2',0.0001,'S',0,1,1,2,'CB'"],
        "load_type": ["'RES','homes'"],
    }
    grid = read(tmp_path, "a.raw", raw(36, **more))
    assert grid.conducting[3:5].tolist() == [True, False]
    assert grid.branches.rating_from[3] == 2.5

    heading = "@! I, J,'CKT',R,X,B,'N A M E'," + "RATE," * 12 + "GI,BI,GJ,BJ,STAT,BP,MET\n"
    text = edit(raw(36), "10,20,'1 '", f"{heading}10,20,'1 '")
    with pytest.warns(DistlavWarning, match="bypassed.*10-20-1"):
        grid = read(tmp_path, "a.raw", edit(text, "0,1\n10,-20", "0,1,1,1\n10,-20"))
    assert grid.branches.impedance[:2].tolist() == [0, 0.02 + 0.2j]


@pytest.mark.parametrize(
    "name", ["12' TAP ", "JONES' ", "'A' SUB", "A 'B' 2", "12'/3", "A, B", "O'NEIL'S ", 'SAY "A"']
)
def test_a_name_may_hold_apostrophes(tmp_path, name):
    text = raw().replace("O'Neil/1", name).replace("2,'T',1", f"2,'{name}',1,1,1.0,,,,,,,'YNd1'")
    assert_same_grid(read(tmp_path, "a.raw", text), read(tmp_path, "b.raw", raw()))


@pytest.mark.parametrize("revision", [23, 30, 33])
@pytest.mark.parametrize("titles", ["", "Süd, a 'title\n"])
def test_missing_titles_lose_no_bus(tmp_path, revision, titles):
    with pytest.warns(DistlavWarning, match="title line is missing"):
        grid = read(tmp_path, "a.raw", edit(raw(revision), "Süd, a 'title\n\n", titles))
    assert_same_grid(grid, read(tmp_path, "b.raw", raw(revision)))


def test_a_whole_case_may_be_flagged_as_changes(tmp_path):
    text = edit(raw(35), "0, 100.0, 35", "1, 100.0, 35")
    assert_same_grid(read(tmp_path, "a.txt", text), read(tmp_path, "b.raw", raw(35)))
    with pytest.raises(DistlavError, match="only changes to another case"):
        read(tmp_path, "a.raw", edit(text, "30,40,'1'", "30,41,'1'"))


@pytest.mark.parametrize(
    "section",
    [
        {"branch": ["777,20,'1',0,0.1,0,0,0,0,0,0,0,0,0"]},
        {"load": ["777,'1',0,1,1,5,5"]},
        {"fixed_shunt": ["777,'1',0,1,1"]},
        {"switched_shunt": ["777,1,0,0,1.1,0.9,0,100,' ',-7"]},
        {"generator": ["777,'1',5,5,9,-9,1,0,100,0,1,0,0,1,0"]},
        {"transformer": ["20,777,0,'1',1,1,1,0,0,2,'T',0", "0,0.1,100", "1", "1"]},
        {"dc": ["'L',0,5,20,500", "30,2", "777,2"]},
    ],
)
def test_a_record_out_of_service_may_name_a_bus_that_is_gone(tmp_path, section):
    with pytest.warns(DistlavWarning, match="out of service at an unknown bus"):
        grid = read(tmp_path, "a.raw", raw(**section))
    assert_same_grid(grid, read(tmp_path, "b.raw", raw()))


def test_rows_after_a_stale_one_keep_their_numbers(tmp_path):
    with pytest.warns(DistlavWarning, match="branch table.*left out: 2"):
        grid = read(tmp_path, "a.m", edit(MATPOWER, "10\t20\t0.02", "10\t777\t0.02"))
    assert grid.branches.id.tolist() == ["1", "3", "4"]


@pytest.mark.parametrize(
    ("name", "text", "old", "new"),
    [
        ("a.m", MATPOWER, "40\t1\t0", "40\t4\t0"),
        ("a.raw", raw(), "115,1,2,5,1,0.97", "115,4,2,5,1,0.97"),
    ],
    ids=["matpower", "raw"],
)
def test_a_branch_to_an_isolated_bus_adds_no_charging(tmp_path, name, text, old, new):
    own = admittance(read(tmp_path, name, edit(text, old, new)))[1, 1]
    assert own == pytest.approx(1 / (0.002 + 0.08j) + 0.02 + 0.19j)


def test_a_swing_bus_is_never_passive(tmp_path):
    off = {
        "a.m": edit(MATPOWER, "1.02\t100\t1", "1.02\t100\t0"),
        "a.raw": edit(raw(), "1.02,0,100,0,1,0,0,1,1", "1.02,0,100,0,1,0,0,1,0"),
    }
    for name, text in off.items():
        assert read(tmp_path, name, text).buses.passive.tolist() == [False, False, False, True]


def test_a_dc_line_delivers_what_its_losses_leave(tmp_path):
    grid = read(
        tmp_path, "a.m", MATPOWER + "mpc.dcline = [30 40 1 50 0 0 0 1 1 0 99 0 0 0 0 2 0.1];"
    )
    assert grid.buses.generation[[1, 3]] == pytest.approx([-0.5, 0.43])
    assert grid.generators.id[3:].tolist() == ["dcline1 from", "dcline1 to"]
