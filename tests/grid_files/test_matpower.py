"""MATPOWER's formats, against figures worked out by hand and those that the cases publish."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from grid_samples import (
    MATPOWER,
    admittance,
    assert_same_grid,
    edit,
    line_of,
    matpower_file,
    raw,
    read,
)
from support import shared_file

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.io.cases import case_files
from distlav.io.grids import read_grid, write_matpower
from distlav.io.matpower.plain import plain_table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def sample(tmp_path):
    return read(tmp_path, "sample.m", MATPOWER)


def tables():
    bodies = re.findall(r"mpc\.(\w+) = \[\n(.*?)\];", MATPOWER, re.DOTALL)
    return {"baseMVA": 100} | {n: np.loadtxt(b.replace(";", "").splitlines()) for n, b in bodies}


def test_every_column_arrives(sample):
    buses, branches = sample.buses, sample.branches
    assert buses.id.tolist() == ["10", "30", "20", "40"]
    assert buses.load == pytest.approx([0, 0.9 + 0.3j, 0, 0])
    assert buses.generation == pytest.approx([0.5 + 0.05j, 0, 0.4 - 0.03j, 0])
    assert buses.shunt == pytest.approx([0, 0.02 + 0.19j, 0, -0.07j])
    assert buses.passive.tolist() == [False, False, False, True]
    assert buses.regulated.tolist() == [True, False, True, False]
    assert buses.reference.tolist() == [True, False, False, False]
    assert buses.stored_voltage[1] == pytest.approx(0.98 * np.exp(-4j * np.pi / 180))
    assert (buses.area[1], buses.zone[1], buses.base_kv[1]) == ("2", "5", 115)
    assert branches.id.tolist() == ["1", "2", "3", "4"]
    assert sample.conducting.tolist() == [True, False, True, True]
    y, tap = 1 / (0.002 + 0.08j), 1.05 * np.exp(3j * np.pi / 180)
    assert admittance(sample)[2] == pytest.approx(
        [-1 / (0.01 + 0.1j), -y / tap.conjugate(), 1 / (0.01 + 0.1j) + 0.02j + y / 1.05**2, 0]
    )


def test_flat_voltages_give_way_to_set_points(tmp_path):
    grid = read(tmp_path, "flat.m", MATPOWER + "mpc.bus(:, 8) = 1;")
    assert abs(grid.buses.stored_voltage) == pytest.approx([1.02, 1, 1.01, 1])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("180/2", 90),
        ("100 - 10", 90),
        ("100-10", 90),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 64),
        ("(1 -3)*2", -4),
        ("2*sqrt(9)+1", 7),
        ("1.5D1", 15),
        ("3./2", 1.5),
        ("... more\n 7", 7),
        ("mpc.baseMVA", 100),
    ],
)
def test_arithmetic_in_a_cell(tmp_path, cell, value):
    grid = read(tmp_path, "a.m", edit(MATPOWER, "90\t30", f"{cell} -30"))
    assert grid.buses.load[1] * 100 == pytest.approx(value - 30j)


@pytest.mark.parametrize(
    ("statements", "mva"),
    [
        ("define_constants; mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;", 0.09 + 0.03j),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus;\nmpc.bus(2, P) = sin(acos(0.6));", 0.8 + 30j),
        ("mpc.bus(2:end, 3:4) = mpc.bus(2:end, 3:4) .* [2 1; 1 1; 1 1];", 180 + 30j),
        ("old = mpc.bus; mpc.bus(2, 3) = 1; mpc.bus(2, 4) = old(2, 3);", 1 + 90j),
        ("if 0\n if f(x), y(end) = 1; end\nelse\n mpc.bus(2, 3) = 5;\nend", 5 + 30j),
        ("if 1\n mpc.bus(2, 3) = 6;\nelse\n mpc.bus(2, 3) = 5;\nend", 6 + 30j),
        ("%{\nmpc.bus(2, 3) = 5;\n%}\nmpc.bus(2, 4) = 1;", 90 + 1j),
        ("return\nmpc.bus(2, 3) = 5;", 90 + 30j),
    ],
)
def test_statements(tmp_path, statements, mva):
    assert read(tmp_path, "a.m", MATPOWER + statements).buses.load[1] * 100 == pytest.approx(mva)


@pytest.mark.parametrize(
    "statement",
    [
        "system('echo');",
        "mpc = scale_load(2, mpc);",
        "for k = 1:4",
        "if mpc.baseMVA > 1",
        "mpc.bus(:, 3) = rand(4, 1);",
        "mpc.bus(2, :) = [];",
        "mpc.bus(5, 3) = 1;",
        "mpc.bus(7) = 1;",
        "mpc.bus(:, 3) += 1;",
        "mpc.bus = mpc.bus';",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.baseMVA = mpc.bus_name;",
        "mpc.baseMVA = 0;",
        "x = 1:1e12;",
        "x = [1 1];" + " x = [x x];" * 60,
        "x = " + "(" * 5000,
    ],
    ids=lambda statement: statement[:30],
)
def test_other_statements_are_refused_by_line(tmp_path, statement):
    line = MATPOWER.count("\n") + 1
    with pytest.raises(DistlavError, match=rf"a\.m, line {line}: "):
        read(tmp_path, "a.m", f"{MATPOWER}{statement}\n")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.03\t0.15", "0.03\tabc", "'abc' is not a number"),
        ("0.03\t0.15", "0.03\t0.1.5", "cannot be read"),
        ("0.03\t0.15", "0.03\tNaN", "BR_X nan"),
        ("0.03\t0.15", "0,03\t0.15", "12 columns"),
        ("30\t40\t0.03", "30\t41\t0.03", "T_BUS 41 .* not in the bus table"),
        ("20\t2\t0", "30\t2\t0", "30 .* listed twice"),
        ("20\t2\t0", "20.5\t2\t0", "not a whole number"),
        ("20\t2\t0", "20\t7\t0", "BUS_TYPE 7"),
        ("-4\t115", "-4\t-115", "base voltage of bus 30"),
    ],
)
def test_bad_rows_are_refused_by_line(tmp_path, old, new, cause):
    with pytest.raises(DistlavError, match=f"line {line_of(MATPOWER, old)}: .*{cause}"):
        read(tmp_path, "a.m", edit(MATPOWER, old, new))


def test_format_1(tmp_path, sample):
    text = edit(MATPOWER, "mpc = ", "[baseMVA, bus, gen, branch] = ").replace("mpc.", "")
    assert_same_grid(read(tmp_path, "old.m", text), sample)


def test_dc_lines_storage_and_switches(tmp_path):
    extras = f"""
    mpc.dcline = [10 40 1 10 9 2 3; 20 30 0 5 5 0 0];
    mpc.storage = [30 4 1 {"0 " * 13} 1];
    mpc.switch = [10 40 0 0 1 9 1; 10 30 0 0 0 9 1; 20 40 0 0 1 9 0];
    mpc.convdc = [1 2 3];
    """
    with pytest.warns(DistlavWarning, match="left out: convdc"):
        grid = read(tmp_path, "a.m", MATPOWER + extras)
    assert grid.buses.generation * 100 == pytest.approx([40 + 7j, -4 - 1j, 40 - 3j, 9 + 3j])
    assert not grid.buses.passive.any()
    assert grid.branches.id[4:].tolist() == ["switch1", "switch2", "switch3"]
    assert grid.conducting[4:].tolist() == [True, False, False]
    assert not grid.branches.impedance[4:].any()


def test_three_phase_tables_are_refused(tmp_path):
    with pytest.raises(DistlavError, match=r"three-phase .* bus3p"):
        read(tmp_path, "a.m", MATPOWER + "mpc.line3p = [];\nmpc.bus3p = [1 1];")


def test_a_branch_from_a_bus_to_itself_becomes_its_shunt(tmp_path):
    with pytest.warns(DistlavWarning, match="join a bus to itself.*: 3"):
        grid = read(tmp_path, "a.m", edit(MATPOWER, "30\t40\t0.03", "40\t40\t0.03"))
    assert not grid.conducting[2]
    assert admittance(grid)[3, 3] == pytest.approx(0.01j - 0.07j)


@pytest.mark.parametrize(
    "row", ["1\t2", "1\t2\t3\t4", "1\t\t3", "1\t2.2.\t3", "1\t2x\t3", "1\t-\t3"]
)
def test_a_large_table_with_one_bad_row_is_not_taken_as_plain(row):
    good = "\t1\t-2.5e-1\tInf;\n" * 10_000
    assert (plain_table(good) == [1, -0.25, np.inf]).all()
    assert plain_table(f"{good}\t{row};\n{good}") is None


def test_pypower_dict(sample):
    case = tables() | {"version": "2"}
    assert_same_grid(read_grid(case), sample)
    assert all(np.array_equal(case[name], table) for name, table in tables().items())
    with pytest.raises(DistlavError, match="`bus` is not a table"):
        read_grid(case | {"bus": [[1, 2], [3]]})


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("struct", ["mpc", "results", None])
def test_mat_file(tmp_path, sample, struct, compress):
    case = tables() | {"version": "2", "bus_name": np.array(["a", "b"], object), "order": {"a": 1}}
    file = io.BytesIO()
    scipy.io.savemat(file, {struct: case} if struct else case, do_compression=compress)
    assert_same_grid(read(tmp_path, "a.mat", file.getvalue()), sample)


def test_mat_files_that_matlab_wrote_read_as_in_scipy():
    from distlav.io.matpower.matfile import read_variables

    path = matpower_file("lib", "t", "soln9_opf.mat")
    ours, theirs = read_variables(path), scipy.io.loadmat(path)
    for name in ("bus_soln", "gen_soln", "branch_soln", "f_soln"):
        assert np.array_equal(ours[name], theirs[name])


def test_all_public_cases_open():
    matpower_file()
    totals = {}
    for name in case_files():
        grid = read_grid(name)
        totals[name] = grid.buses.load.real.sum() * grid.base_mva
    assert len(totals) >= 78
    assert totals["case33bw"] == pytest.approx(3.715)
    assert totals["case141"] == pytest.approx(11.9446, abs=5e-5)


def test_public_conversions():
    matpower_file()
    ohms = read_grid("case33bw").branches.impedance[0] * 12.66**2 / 10
    assert ohms == pytest.approx(0.0922 + 0.047j)  # Baran and Wu's first line
    grid = read_grid("case533mt_hi")
    assert (grid.base_mva, grid.buses.base_kv[0]) == pytest.approx((50 / 3, 135 / 3**0.5))


def test_large_tables_read_as_small_ones_do(tmp_path):
    path = matpower_file("data", "case2869pegase.m")
    assert_same_grid(read(tmp_path, "a.m", path.read_text().replace("\t", "  ")), read_grid(path))


def test_the_built_in_case_is_matpowers():
    assert_same_grid(read_grid("case14"), read_grid(matpower_file("data", "case14.m")))


def test_matpowers_own_test_cases():
    def case(name):
        return read_grid(matpower_file("lib", "t", f"{name}.m"))

    assert_same_grid(case("t_case9_pf"), case("t_case9_pfv2"))
    assert case("t_case9_dcline").buses.generation[8] == pytest.approx(0.02 + 0.095)
    with pytest.warns(DistlavWarning, match="xrows"):
        grid = case("t_case_ext")
    assert grid.buses.id[~grid.buses.in_service].tolist() == ["20"]


def test_odd_files_of_powermodels():
    def case(name):
        return read_grid(shared_file("powermodels", f"{name}.m"))

    assert case("case5").buses.id[-1] == "10"
    assert case("case5_sw").conducting[5:].tolist() == [True, False, False]
    with pytest.warns(DistlavWarning, match="branch_limit"):
        assert not case("case3").buses.reference.any()


def test_a_written_case_reads_back(tmp_path, sample):
    z = sample.branches.impedance / 3
    thirds = replace(sample.branches, impedance=z, reverse_impedance=z)
    for grid in (replace(sample, branches=thirds), read_grid("case14")):
        write_matpower(grid, tmp_path / "1 copy.m")
        back = read_grid(tmp_path / "1 copy.m")
        assert_same_grid(back, grid)
        assert np.array_equal(back.branches.impedance, grid.branches.impedance)


def test_what_the_format_cannot_hold_is_not_written(tmp_path, sample):
    named = replace(sample, buses=replace(sample.buses, id=sample.buses.id + "a"))
    with pytest.raises(DistlavError, match="bus ids, not 10a"):
        write_matpower(named, tmp_path / "out.m")
    uneven = read(tmp_path, "a.raw", raw(branch=["10,40,'1',0,0.1,0,0,0,0,0,0.2"]))
    with pytest.raises(DistlavError, match=r"unequal shunts.*10-40-1"):
        write_matpower(uneven, tmp_path / "out.m")
    assert not (tmp_path / "out.m").exists()
