"""CGMES, XIIDM and UCTE files, against PowSyBl's own load flow."""

import gzip
import sys
import zipfile

import numpy as np
import pypowsybl
import pytest
from interop.truth import with_star_points
from pypowsybl import loadflow
from pypowsybl import network as networks

from distlav.core.errors import DistlavError
from distlav.grid.admittance import bus_admittance
from distlav.grid.flows import power_flows
from distlav.io.powsybl import read_powsybl

UCTE = """##C 2007.05.01
##N
##ZFR
FALPHA11              0 3 405.00 100.000 20.0000 -500.00 0.00000 9000.00 -9000.0 9000.00 -9000.0
FBRAVO11              0 0        150.000 30.0000 0.00000 0.00000
FBRAVO12              0 0        50.0000 10.0000 0.00000 0.00000
FBRAVO21              0 0        120.000 25.0000 0.00000 0.00000
##ZXX
XBORDR11              0 0        80.0000 10.0000 0.00000 0.00000
##L
FALPHA11 FBRAVO11 1 0 1.0000 10.000 200.0000   2000
FALPHA11 FBRAVO12 1 0 1.5000 14.000 100.0000   2000
FBRAVO11 FBRAVO12 1 2 0.0000 0.0000 0.000000   2000
FBRAVO11 XBORDR11 1 0 0.5000 6.0000 90.00000   2000
##T
FBRAVO21 FBRAVO11 1 0 225.0 400.0 500.0 0.2000 12.000 -10.0000 2.0000   2000
"""

EVERY_ISLAND = (
    {"component_mode": loadflow.ComponentMode.ALL_CONNECTED}
    if hasattr(loadflow, "ComponentMode")  # which the lowest version lacks
    else {"connected_component_mode": loadflow.ConnectedComponentMode.ALL}
)


def write(name, folder):
    if name == "ucte":
        (folder / "grid.uct").write_text(UCTE)
        return folder / "grid.uct"
    example, form = name.split(".")
    network = getattr(networks, f"create_{example}")()
    if example == "ieee14":
        network.update_lines(id="L1-5-1", connected2=False)
    if example.startswith("four"):
        network.open_switch("S1VL2_LD2_BREAKER")
    path = folder / f"grid.{form}"
    network.save(path, "CGMES" if form == "zip" else "XIIDM")
    return path


@pytest.mark.parametrize(
    "name",
    [
        "ucte",
        "ieee14.xiidm",
        "ieee300.xiidm",
        "ieee57.zip",
        "four_substations_node_breaker_network.zip",
        "micro_grid_be_network.xiidm",
        "micro_grid_nl_network.xiidm",
        "four_substations_node_breaker_network.xiidm",
        "eurostag_tutorial_example1_with_tie_lines_and_areas.xiidm",
    ],
)
def test_the_load_flow_fits_the_grid(tmp_path, name):
    path = write(name, tmp_path)
    grid, network = read_powsybl(path), networks.load(path)
    parameters = loadflow.Parameters(
        **EVERY_ISLAND,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-10"},
    )
    outcomes = loadflow.run_ac(network, parameters)
    assert outcomes[0].status == loadflow.ComponentStatus.CONVERGED

    boundary_lines = getattr(network, "get_boundary_lines", None) or network.get_dangling_lines
    buses, edges = network.get_bus_breaker_view_buses(), boundary_lines(True)
    assert grid.buses.id[: len(buses)].tolist() == buses.index.tolist()
    entry = {name: k for k, name in reversed(list(enumerate(grid.branches.id)))}
    kv = np.zeros(np.sum(~grid.buses.internal), complex)
    kv[: len(buses)] = buses.v_mag * np.exp(1j * np.radians(buses.v_angle))
    at_border = edges.boundary_v_mag * np.exp(1j * np.radians(edges.boundary_v_angle))
    kv[grid.branches.to_bus[[entry[name] for name in edges.index]]] = at_border
    flows = power_flows(grid, with_star_points(grid, kv / grid.buses.base_kv[: len(kv)]))

    def check(found, table, p, q, offset=0):
        expected = np.nan_to_num(table[p] + 1j * table[q])
        rows = [entry[name] + offset for name in table.index]
        assert found[rows] * grid.base_mva == pytest.approx(expected, abs=1e-4)

    for table in (network.get_lines(), network.get_2_windings_transformers()):
        check(flows.at_from, table, "p1", "q1")
        check(flows.at_to, table, "p2", "q2")
    for leg in (1, 2, 3):
        check(flows.at_from, network.get_3_windings_transformers(), f"p{leg}", f"q{leg}", leg - 1)
    check(flows.at_from, edges, "p", "q")
    slacks = [slack.id for outcome in outcomes for slack in outcome.slack_bus_results]
    fixed = ~np.isin(grid.buses.id, buses.index[buses.bus_id.isin(slacks)])
    assert flows.injection[fixed & grid.buses.passive] == pytest.approx(0, abs=1e-6)
    fixed &= (grid.buses.load != 0) & (grid.buses.generation == 0) & ~grid.buses.regulated
    fixed &= np.isfinite(flows.injection)
    assert flows.injection[fixed] == pytest.approx(-grid.buses.load[fixed], abs=1e-6)


def test_a_model_reads_alike_however_it_is_packed(tmp_path):
    path = write("ieee57.zip", tmp_path)
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path / "profiles")
    with zipfile.ZipFile(tmp_path / "nested.zip", "w") as archive:
        archive.write(path, "day/inner.zip")
        archive.writestr("__MACOSX/._inner.zip", "not a model")
    plain = write("ieee9.xiidm", tmp_path)
    (tmp_path / "grid.xiidm.gz").write_bytes(gzip.compress(plain.read_bytes()))
    for clean, others in ((path, ["profiles", "nested.zip"]), (plain, ["grid.xiidm.gz"])):
        expected = bus_admittance(read_powsybl(clean))
        for other in others:
            assert abs(bus_admittance(read_powsybl(tmp_path / other)) - expected).max() < 1e-9


ENTITY = '<?xml version="1.0"?>\n<!DOCTYPE a [<!ENTITY e "text">]>\n<a>&e;</a>'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ENTITY.encode(), "line 2: it has a DOCTYPE"),
        (ENTITY.encode("utf-16"), "line 2: it has a DOCTYPE"),
        (b"<a>\n<b>", "line 2: this is not well-formed"),
        (b"<a>" * 100, "nests deeper"),
        (b" " * 20_000_000, "unpacks to more than"),
    ],
    ids=["entity", "entity in UTF-16", "cut", "deep", "bomb"],
)
def test_bad_content_never_reaches_pypowsybl(tmp_path, monkeypatch, content, message):
    monkeypatch.delattr(pypowsybl.network, "load")
    with zipfile.ZipFile(tmp_path / "grid.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("grid_EQ.xml", content)
    with pytest.raises(DistlavError, match=message):
        read_powsybl(tmp_path / "grid.zip")


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.xiidm", "pypowsybl cannot"), ("a.uct", "pypowsybl cannot"), ("a.zip", "be unpacked")],
)
def test_a_file_of_another_sort_is_refused(tmp_path, name, message):
    (tmp_path / name).write_text("<html/>")
    with pytest.raises(DistlavError, match=message):
        read_powsybl(tmp_path / name)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(DistlavError, match=r"distlav\[powsybl\]"):
        read_powsybl(write("ucte", tmp_path))
