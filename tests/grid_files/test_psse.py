"""RAW files, against their twins, physical units, PSS/E's own solution, and PowSyBl."""

import itertools
import re

import numpy as np
import pytest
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
from distlav.grid.admittance import closed_switches, two_ports
from distlav.io.grids import read_grid

pytestmark = pytest.mark.filterwarnings("error::distlav.core.errors.DistlavWarning")

CODINGS = list(itertools.product((1, 2, 3), (1, 2, 3), (1, 2)))
NAMES = ("branches.id", "branches.circuit", "generators.id")

# One transformer's nameplate. Its windings are at buses 10, 40 and 50.
BUS_KV, NOMINAL_KV, TAP_KV, DEGREES = (
    (230, 115, 13.8),
    (220, 121, 13.2),
    (231, 118, 13.5),
    (30, 0, -5),
)
PAIR_MVA, PAIR_Z = (250, 60, 80), (0.003 + 0.12j, 0.004 + 0.07j, 0.005 + 0.1j)  # on its own base
MAGNETISING = 0.0004 - 0.003j  # on its own base
TERTIARY = ["50,'T',13.8,1,1,1,1,1,0"]


def transformer(windings, cw=1, cz=1, cm=1, status=1):
    on_system_base = MAGNETISING * 2.5 * (230 / 220) ** 2
    mag = {1: (on_system_base.real, on_system_base.imag), 2: (1e5, abs(MAGNETISING))}[cm]
    pairs = [
        {
            1: (z.real * 100 / mva, z.imag * 100 / mva, mva),
            2: (z.real, z.imag, mva),
            3: (z.real * mva * 1e6, abs(z), mva),
        }[cz]
        for z, mva in zip(PAIR_Z, PAIR_MVA, strict=True)
    ]
    third = 50 if windings == 3 else 0
    return [
        f"10,40,{third},'X',{cw},{cz},{cm},{mag[0]},{mag[1]},2,'T',{status},1,1.0",
        ",".join(str(x) for pair in pairs[: 3 if third else 1] for x in pair),
        *(
            f"{TAP_KV[k] / (BUS_KV[k], 1, NOMINAL_KV[k])[cw - 1]},{NOMINAL_KV[k]},{DEGREES[k]}"
            for k in range(windings)
        ),
    ]


def nameplate_admittance(windings):
    """Between the transformer's buses, from its short-circuit tests and without a star point."""
    z12, z23, z31 = (z * 100 / mva for z, mva in zip(PAIR_Z, PAIR_MVA, strict=True))
    mutual = (z12 + z31 - z23) / 2
    loops = np.array([[z12, mutual], [mutual, z31]])[: windings - 1, : windings - 1]
    ratio = (np.divide(TAP_KV, BUS_KV) * np.exp(1j * np.radians(DEGREES)))[:windings]
    drops = np.array([[1, -1, 0], [1, 0, -1]])[: windings - 1, :windings] / ratio
    y = drops.conj().T @ np.linalg.inv(loops) @ drops
    y[0, 0] += MAGNETISING * 250 / 220**2 * 230**2 / 100  # through siemens
    return y


def without_stars(grid):
    y, star = admittance(grid), grid.buses.internal & grid.buses.in_service
    real = ~grid.buses.internal
    return y[real][:, real] - y[real][:, star] @ np.linalg.solve(y[star][:, star], y[star][:, real])


@pytest.mark.parametrize("separator", [",", " ", " ,\t"])
@pytest.mark.parametrize("revision", [23, *range(29, 37)])
def test_every_revision_gives_the_matpower_twin(tmp_path, revision, separator):
    grid = read(tmp_path, "a.raw", raw(revision).replace(",", separator))
    absent = ("buses.vm_min", "buses.vm_max") * (revision < 33)
    assert_same_grid(grid, read(tmp_path, "a.m", MATPOWER), but=NAMES + absent)
    assert grid.branches.id.tolist() == ["10-20-1", "10-20-B", "30-40-1", "20-30-1"]
    assert grid.branches.circuit.tolist() == ["1", "B", "1", "1"]


@pytest.mark.parametrize("revision", [29, 30])
def test_an_unstated_revision_is_inferred(tmp_path, revision):
    text = "0, 100\n" + raw(revision).partition("\n")[2]
    assert_same_grid(read(tmp_path, "a.raw", text), read(tmp_path, "b.raw", raw(32)))


@pytest.mark.parametrize("windings", [2, 3])
@pytest.mark.parametrize(("cw", "cz", "cm"), CODINGS)
def test_every_coding_gives_the_nameplate(tmp_path, windings, cw, cz, cm):
    grid = read(tmp_path, "a.raw", raw(bus=TERTIARY, transformer=transformer(windings, cw, cz, cm)))
    added = without_stars(grid) - admittance(read(tmp_path, "b.raw", raw(bus=TERTIARY)))
    at = [0, 3, 4][:windings]
    np.testing.assert_allclose(added[at][:, at], nameplate_admittance(windings), rtol=1e-11)


@pytest.mark.parametrize(("cw", "cz", "cm"), [(1, 1, 1), (2, 2, 2), (3, 3, 2)])
def test_powsybl_reads_the_same_transformer(tmp_path, cw, cz, cm):
    powsybl = pytest.importorskip("pypowsybl")
    text = raw(transformer=transformer(2, cw, cz, cm)).replace("O'Neil/1", "B")
    text = text.replace("0, 100.0, 33", "0, 100.0, 33, 0, 0, 60").replace("0,'NONE'\n", "")
    ports = two_ports(read(tmp_path, "a.raw", text))
    network = powsybl.network.load(str(tmp_path / "a.raw"))
    network.per_unit = True
    table = network.get_2_windings_transformers(all_attributes=True)
    [row] = table[table.index.str.startswith("T-10-40")].itertuples()
    series = 1 / complex(row.r_at_current_tap, row.x_at_current_tap)
    shunt, ratio = (
        complex(row.g_at_current_tap, row.b_at_current_tap),
        row.rho * np.exp(1j * row.alpha),
    )
    expected = (
        (series + shunt) * abs(ratio) ** 2,
        -series * ratio.conjugate(),
        -series * ratio,
        series,
    )
    assert [port[-1] for port in ports] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("status", "closed"), [(0, "000"), (1, "111"), (2, "101"), (3, "110"), (4, "011")]
)
def test_three_windings_share_an_id_and_open_one_by_one(tmp_path, status, closed):
    grid = read(tmp_path, "a.raw", raw(bus=TERTIARY, transformer=transformer(3, status=status)))
    assert grid.branches.id[4:].tolist() == ["10-40-50-X"] * 3
    assert grid.branches.from_bus[4:].tolist() == [0, 3, 4]
    assert grid.branches.to_bus[4:].tolist() == [5] * 3
    assert grid.buses.internal.tolist() == [False] * 5 + [True]
    assert grid.conducting[4:].tolist() == [flag == "1" for flag in closed]
    assert grid.buses.in_service[5] == (status != 0)


@pytest.mark.parametrize(
    ("revision", "control", "table", "factor"),
    [
        (33, "0,0,0,1,0,2,1,2,1,9,7", ["7, 1.0,1.0, 1.1,1.4, 0,0"], 1.2),
        (33, "0,0,0,-3,0,2,1,2,1,9,7", ["7, -30,2, 0,1, 30,2"], 1.1),
        (34, "0," * 12 + "1,0,2,1,2,1,9,7", ["7, 1.0,1,0, 1.1,1.4,0.2, 0,0,0"], 1.2 + 0.1j),
        (35, "0," * 12 + "3,0,0,2,1,2,1,9,7", ["7, -30,2,0", "0.0,1,0, 30,2,0, 0,0,0"], 1.1),
    ],
)
def test_impedance_correction(tmp_path, revision, control, table, factor):
    text = edit(raw(revision, correction=table), "1.05,0,3", f"1.05,0,3,{control}")
    impedance = read(tmp_path, "a.raw", text).branches.impedance[3]
    assert impedance == pytest.approx((0.002 + 0.08j) * factor)


def test_line_shunts_sit_at_the_buses(tmp_path):
    line = "10,20,'1',0,0.5,0,0,0,0,1.1,0,0.1,0.2,0.3,0.4,1"
    grid = read(tmp_path, "a.raw", raw(23, branch=[line]))
    ports = two_ports(grid)
    assert (ports.ff[-1], ports.tt[-1]) == pytest.approx((-2j / 1.21 + 0.1 + 0.2j, 0.3 - 1.6j))
    assert grid.branches.id[-1] == "10-20-1#2"


def test_switching_devices(tmp_path):
    devices = [f"10,40,'@{state}',0.0001,{'0,' * 12}{state},1,1,2,'CB'" for state in range(3)]
    grid = read(tmp_path, "a.raw", raw(35, switch=devices))
    assert grid.branches.id[closed_switches(grid)].tolist() == ["10-40-@1", "10-40-@2"]


def test_loads_are_taken_at_the_stored_voltage(tmp_path):
    grid = read(tmp_path, "a.raw", raw(34, load=["40,'2',1,,,1,2,10,20,100,-200,1,1,0,5,6,1"]))
    assert grid.buses.load[3] * 100 == pytest.approx((1 + 2j) * (1 + 9.7 + 100 * 0.97**2))
    assert grid.buses.generation[3] == pytest.approx(0.05 + 0.06j)


@pytest.mark.parametrize(
    "section",
    [
        {"dc": ["'L',1,5,20,500", "30,2", "40,2"]},
        {"dc": ["'L',2,5,40,500", "30,2", "40,2"]},
        {"vsc": ["'L',1,0.7", "30,2,1,-20", "40,1,1,150"]},
    ],
)
def test_dc_lines_are_injections(tmp_path, section):
    buses = read(tmp_path, "a.raw", raw(**section)).buses
    assert buses.generation[[1, 3]] == pytest.approx([-0.2, 0.2])
    assert not buses.passive[3]


@pytest.mark.parametrize(
    ("section", "name"),
    [
        ({"mtdc": ["'M',2,1,1,1", "30,2", "40,2", "1,30", "1,2,'1'"]}, "DC line M"),
        ({"facts": ["'F',30,40,1", "'OFF',10,0,0"]}, "FACTS device F"),
        ({"gne": ["'G','M',1,40,11,1,0", "1,1,1", "0," * 10, "0.5", "0"]}, "GNE device G"),
        ({"machine": ["40,'7',1"]}, "machine 7 at bus 40"),
    ],
)
def test_other_devices_are_warned_of_by_name(tmp_path, section, name):
    with pytest.warns(DistlavWarning, match=rf"{name}\.$"):
        assert not read(tmp_path, "a.raw", raw(**section)).buses.passive[3]


def test_an_open_switch_in_a_substation_is_warned_of(tmp_path):
    station = ["1,'Mill'", "1,'A',10,1", "2,'B',10,1", "0", "1,2,'1','S',2,0", "0", "0"]
    with pytest.warns(DistlavWarning, match="substations: Mill"):
        read(tmp_path, "a.raw", raw(35, substation=station))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0, 100.0, 33", "0, 100.0, 37", "revision 37"),
        ("0, 100.0, 33", "0, 0, 33", "base power"),
        ("30,40,'1',0.03,0.15", "30,41,'1',0.03,0.15", "bus 41"),
        ("30,40,'1',0.03,0.15", "30,40,'1',0.03,x", "X in this branch record is 'x'"),
        ("30,40,'1',0.03,0.15", "30,40,'1',0.03,", "is missing"),
        ("30,40,'1',0.03,0.15", "30,40,'1,0.03,0.15", "quote"),
        ("20,'O'", "10,'O'", "bus 10 is listed twice"),
        ("'1',1,1,1,0,0,2", "'1',4,1,1,0,0,2", "CW"),
        ("1,0\n0 / END OF TRANS", "0 / END OF TRANS", "winding line"),
    ],
)
def test_bad_records_are_refused_by_line(tmp_path, old, new, cause):
    with pytest.raises(DistlavError, match=f"line {line_of(raw(), old)}: .*{cause}"):
        read(tmp_path, "a.raw", edit(raw(), old, new))


@pytest.mark.parametrize(("written", "stated"), [(33, 30), (30, 33), (33, 35), (35, 33), (35, 34)])
def test_a_wrong_revision_is_refused(tmp_path, written, stated):
    with pytest.raises(DistlavError, match="revision"):
        read(tmp_path, "a.raw", edit(raw(written), f"100.0, {written}", f"100.0, {stated}"))


@pytest.mark.parametrize(
    "name",
    [
        "gridpack/IEEE14",
        "gridpack/IEEE14_PTIv33",
        "powsybl/IEEE_14_bus",
        "powsybl/IEEE_14_bus_rev35",
        "powsybl/IEEE_14_bus_nodeBreaker_rev35",
        "powsybl/IEEE_14_bus_whitespaceAsDelimiter",
        "powermodels/frankenstein_00",
        "powermodels/case7_tplgy",
    ],
)
def test_public_files_give_their_twins(name):
    path = shared_file(f"{name}.raw")
    twin = read_grid("case14" if "14" in name else path.with_suffix(".m"))
    np.testing.assert_allclose(admittance(read_grid(path)), admittance(twin), atol=1e-13)


def test_public_files_without_twins():
    grid = read_grid(shared_file("powermodels", "case5.raw"))
    assert len(set(grid.branches.id)) == 9
    assert grid.conducting[-4:].tolist() == [True, True, False, False]
    grid = read_grid(shared_file("powermodels", "case4_3wtf_vnom0_cw2.raw"))
    assert grid.branches.tap == pytest.approx([400 / 380, 120 / 110, np.exp(-1j * np.pi / 6)])
    assert grid.branches.impedance[:2].sum() == pytest.approx((0.0026 + 0.209984j) / 3.5)
    with pytest.warns(DistlavWarning, match="3-3-1"):
        assert len(read_grid(shared_file("powsybl", "ExampleVersion32.raw")).buses) == 8
    grid = read_grid(shared_file("powsybl", "TwoWindingsTransformerPhase.raw"))
    assert grid.branches.tap == pytest.approx([0.978 * np.exp(2j * np.pi / 180)])


@pytest.mark.parametrize("name", ["t_psse_case2", "t_case9_save2psse"])
def test_matpowers_files_give_their_twins(name):
    grid, twin = (read_grid(matpower_file("lib", "t", name + suffix)) for suffix in (".raw", ".m"))
    np.testing.assert_allclose(admittance(grid), admittance(twin), atol=1e-13)
    np.testing.assert_allclose(grid.buses.generation, twin.buses.generation, atol=1e-13)


def test_psses_sample_case_gives_its_twin_but_for_what_matpower_drops(tmp_path):
    path = matpower_file("lib", "t", "t_psse_case3.raw")
    text = re.sub(r"(',1,1,1),[^,]+,[^,]+", r"\1,0,0", path.read_text())  # magnetising admittances
    text = re.sub(
        r"(?s)(BEGIN IMPEDANCE CORRECTION DATA\n).*?( 0 /)", r"\1 1,0,1\n 2,0,1\n\2", text
    )
    with pytest.warns(DistlavWarning, match="FACTS"):
        grid = read(tmp_path, "a.raw", text)
    twin = read_grid(path.with_suffix(".m"))
    np.testing.assert_allclose(admittance(grid), admittance(twin), rtol=1e-8)


def test_psses_own_solution_needs_what_matpower_drops():
    path = matpower_file("lib", "t", "t_psse_case3.raw")
    with pytest.warns(DistlavWarning, match="FACTS"):
        grid = read_grid(path)
    buses, v = grid.buses, grid.buses.stored_voltage
    # At corrected or magnetised transformers, and away from converters.
    at = [buses.position[bus] for bus in ("101", "102", "152", "201", "202", "3002", "3018")]
    ours, twins = (
        abs(v * (admittance(model) @ v).conj() - buses.generation + buses.load)[at]
        for model in (grid, read_grid(path.with_suffix(".m")))
    )
    assert (ours < twins / 10).all()
