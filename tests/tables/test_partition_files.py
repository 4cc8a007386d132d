import pytest

from distlav.core.errors import DistlavError
from distlav.io.partitions import read_partition, write_partition

CLEAN = "bus,area\n1,North\n2,North\n12,=South\nSüd,3\n12000,3\n"
UNTIDY = (
    "Areas\r\nArea;Bus;Note\r\nNorth;1.0\r\n\r\nNORTH;2;x\r\n=South;12\r\n3,0;Süd\r\n3;12000\r\n"
)


RESPELLED = CLEAN.replace("1,North", "1,NORTH.") + "2,North\n"


@pytest.mark.parametrize("content", [CLEAN, RESPELLED, UNTIDY.encode("cp1252")])
def test_areas_are_named_and_a_star_point_follows_its_first_winding(content, save, grid):
    partition = read_partition(save(content), grid)
    assert partition.names.tolist() == ["North", "=South", "3"]
    assert partition.area.tolist() == [0, 0, 1, 2, 2, 0]


def test_a_written_partition_is_safe_and_reads_back(save, grid, tmp_path):
    path = tmp_path / "areas.csv"
    write_partition(path, grid, read_partition(save(CLEAN), grid))
    assert path.read_text("utf-8") == CLEAN.replace("=", "'=")
    assert read_partition(path, grid).names[1] == "=South"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "7,North\n", "line 7: the grid has no bus '7'"),
        (CLEAN + "2,East\n", "line 7: bus 2 is in area East, but in North on line 3"),
        (CLEAN.replace("2,North", "2,"), "line 3: the area is missing"),
        (CLEAN.replace("2,North\n", ""), "no area is given for bus 2"),
        ("bus,area\n", "no rows"),
        ("bus,area\n7,North\n", "line 2: the grid has no bus"),
        ("bus,zone\n1,1\n", "no column is named area"),
    ],
)
def test_bad_partitions(content, cause, save, grid):
    with pytest.raises(DistlavError, match=cause):
        read_partition(save(content), grid)
