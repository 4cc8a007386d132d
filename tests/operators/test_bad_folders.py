"""One operator's mistake ends the whole job, with a message that names the areas."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from circuits import ieee14, make_grid, read

from distlav import DistlavError, Partition, join, read_grid, split
from distlav.core.arrays import texts
from distlav.grid.columns import grid_tables
from distlav.io.grid_json import write_grid_json

HALVES = Partition((np.arange(14) >= 5).astype(int), texts(["North", "South"]))


@pytest.fixture
def folders(tmp_path):
    grid, truth = ieee14()
    return split(grid, read(grid, truth), tmp_path / "in", partition=HALVES)


def edit_grid(folder, table, column, change):
    """The tie from bus 4 to bus 7 is the first branch of South's grid."""
    content = json.loads((folder / "grid.json").read_text())
    content[table][column] = change(content[table][column])
    (folder / "grid.json").write_text(json.dumps(content))


def edit_table(path, change):
    change(pd.read_csv(path, dtype=str)).to_csv(path, index=False)


def first_is(value, rows=13):
    return lambda column: [
        value,
        *(column[1:] if isinstance(column, list) else [column] * (rows - 1)),
    ]


MISTAKES = {
    "from bus 4 to bus 7 differently: its impedance": lambda south: edit_grid(
        south, "branches", "impedance", lambda z: z | {"im": first_is(0.25)(z["im"])}
    ),
    "from bus 4 to bus 7 differently: one has it open": lambda south: edit_grid(
        south, "branches", "closed_to", first_is(False)
    ),
    "ties from bus 4 of North to bus 7 of South: North has 1, and South has 0": lambda south: (
        edit_grid(south, "branches", "from_bus", first_is(1))
    ),
    r"area South: it has ties to area Nord \(as to bus 4\)": lambda south: edit_table(
        south / "areas.csv", lambda table: table.replace("North", "Nord")
    ),
    "area South: .*areas.csv: no bus lies in area South": lambda south: edit_table(
        south / "areas.csv", lambda table: table.replace("South", "North")
    ),
    "area South: .*areas.csv": lambda south: (south / "areas.csv").unlink(),
    "area South: .*readings.csv, line 2": lambda south: edit_table(
        south / "readings.csv", lambda table: table.assign(bus="99")
    ),
    "area South: meter vm:6 is not at one of its own buses .bus 4 lies in": lambda south: (
        edit_table(south / "readings.csv", lambda table: table[:1].assign(bus="4"))
    ),
    "areas North and South do not match: the readings of North have no times": lambda south: (
        edit_table(south / "readings.csv", lambda table: table.assign(time="2024-01-01"))
    ),
    "area South: .*no file named grid": lambda south: (south / "grid.json").unlink(),
    "area South: .*holds grid.json, grid.m": lambda south: (south / "grid.m").touch(),
    "area South: .*no such folder": shutil.rmtree,
    "area South: .*branches.to_bus is damaged": lambda south: edit_grid(
        south, "branches", "to_bus", first_is(99)
    ),
    "area South: .*buses.id is damaged": lambda south: edit_grid(
        south, "buses", "id", lambda ids: ids[1:]
    ),
    "area South: .*bus 5 is listed twice": lambda south: edit_grid(
        south, "buses", "id", first_is("5")
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_in_one_folder_stops_every_rank(folders, tmp_path, in_threads, message):
    MISTAKES[message](folders[1])

    def attempt(world):
        with pytest.raises(DistlavError, match=message):
            join([folders[world.rank]], tmp_path / "out", comm=world)

    in_threads(2, attempt)
    assert not (tmp_path / "out").exists()


def test_a_missing_neighbour_is_named(folders):
    with pytest.raises(
        DistlavError, match=r"area North: it has ties to area South .* only .* North"
    ):
        join(folders[:1])


def test_two_folders_of_one_name_are_refused(folders, tmp_path, on_ranks):
    twin = shutil.copytree(folders[0], tmp_path / "North")
    with pytest.raises(DistlavError, match="two different folders are named North"):
        on_ranks([folders, [twin]])


def test_results_never_replace_an_areas_own_files(folders):
    with pytest.raises(DistlavError, match=r"areas\.csv: this input has the name of a result"):
        join(folders, folders[0].parent)


def test_split_leaves_earlier_folders_alone_and_keeps_inside_its_own(folders, tmp_path):
    grid, truth = ieee14()
    with pytest.raises(DistlavError, match="already holds the folders North, South"):
        split(grid, read(grid, truth), folders[0].parent, areas=3)
    with pytest.raises(DistlavError, match=r"cannot be named after area '\.\./up'"):
        split(grid, None, tmp_path / "b", partition=Partition(HALVES.area, texts(["a", "../up"])))
    assert sorted(path.name for path in tmp_path.glob("**/*/")) == ["North", "South", "in"]


def test_the_grid_file_gives_back_every_column_to_the_last_digit(tmp_path):
    grid = ieee14()[0]
    grid.generators.q_max[:2], grid.buses.id[0], grid.buses.x[3] = (np.inf, np.nan), 'NaN "é"', 0.1
    write_grid_json(grid, tmp_path / "grid.json")
    json.loads((tmp_path / "grid.json").read_bytes(), parse_constant=pytest.fail)
    found = grid_tables(read_grid(tmp_path / "grid.json"))
    for name, table in grid_tables(grid).items():
        for column in table.__dataclass_fields__:
            np.testing.assert_array_equal(
                getattr(found[name], column), getattr(table, column), strict=True
            )


@pytest.mark.parametrize("buses", [5, 20_000])
def test_a_grid_file_that_another_tool_saved_again_reads_the_same(tmp_path, buses):
    grid, path = make_grid(buses, [(k, k + 1) for k in range(buses - 1)]), tmp_path / "grid.json"
    write_grid_json(grid, path)
    content = json.loads(path.read_text(), parse_int=float)
    path.write_text(json.dumps(content, sort_keys=True, indent=1))
    np.testing.assert_array_equal(
        read_grid(path).branches.to_bus, grid.branches.to_bus, strict=True
    )
    for wrong in (0.5, 2**32 + 1):
        content["branches"]["to_bus"][-1] = wrong
        path.write_text(json.dumps(content))
        with pytest.raises(DistlavError, match=r"branches.to_bus is damaged"):
            read_grid(path)
