"""Other programs' power flows load a solved case, and return the estimate."""

import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pypowsybl
import pytest
import scipy.io
from circuits import with_branches, with_buses
from grid_samples import MATPOWER, assert_same_grid, edit, matpower_file, raw, read
from interop.pandapower_examples import awkward
from pandapower.control import ConstControl
from pandapower.converter.pypower import from_ppc
from pypowsybl import loadflow

import distlav
from distlav.core.errors import DistlavError, DistlavWarning
from distlav.grid.flows import power_flows
from distlav.io.matpower.script import run_script
from distlav.meters.readings import AT_BUS

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

LIMITS = {
    "buses": ("vm_min", "vm_max"),
    "branches": ("rating_from", "rating_to", "short_term_rating", "emergency_rating"),
    "generators": ("p_min", "p_max", "q_min", "q_max"),
}


def solve_and_write(grid, path, **source):
    """Estimate from noisy meters, so that every bus is off its schedule."""
    readings = distlav.simulate(grid, seed=3, state="flow").readings
    result = distlav.estimate(grid, readings, tolerance=1e-12)  # no load balances a star point
    result.write_solved_case(path, **source)
    return result


def assert_holds(path, result, limits=LIMITS):
    """Read back, the case has the estimate's circuit, and the grid's limits."""
    back, grid = distlav.read_grid(path), result.case.grid
    for table, names in limits.items():
        for name in names:
            np.testing.assert_allclose(*(getattr(getattr(g, table), name) for g in (back, grid)))
    assert np.array_equal(back.closed_ends, grid.closed_ends)
    np.testing.assert_allclose(back.branches.tap, grid.branches.tap)
    np.testing.assert_allclose(back.buses.shunt, grid.buses.shunt, atol=1e-12)
    return back


def assert_balances(back, result):
    buses, known = back.buses, ~np.isnan(result.voltage)
    assert buses.stored_voltage[known] == pytest.approx(result.voltage[known], abs=1e-14)
    scheduled = buses.generation - buses.load
    assert power_flows(back, buses.stored_voltage, scheduled).injection[known] == pytest.approx(
        scheduled[known], abs=1e-10
    )


def by_pandapower(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-8, init="dc", calculate_voltage_angles=True)
    return (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()


def as_pandapower_net(path):
    """`from_ppc` puts each tap at the higher base voltage, and makes its charging inductive."""
    tables = dict(run_script(path).case().fields)
    tables["baseMVA"] = base = tables["baseMVA"].item()
    bus, branch, grid = tables["bus"], tables["branch"], distlav.read_grid(path)
    bus[:, 9] = 100
    ratio, charging = abs(grid.branches.tap), branch[:, 4] * grid.conducting * base / 2
    charging *= (branches := grid.branches).tap != 1
    np.add.at(bus[:, 5], branches.from_bus, charging / ratio**2)
    np.add.at(bus[:, 5], branches.to_bus, charging)
    branch[branches.tap != 1, 4] = 0
    return from_ppc(tables)


def as_powsybl_network(path, grid):
    """From a MATPOWER case pypowsybl before 1.18 leaves out each shunt that has no susceptance."""
    network = pypowsybl.network.load(str(path))
    lost = (grid.buses.shunt.real != 0) & (grid.buses.shunt.imag == 0) & (path.suffix == ".mat")
    lost &= ~np.isin(
        [f"SHUNT-{bus}" for bus in grid.buses.id], network.get_shunt_compensators().index
    )
    for k in np.flatnonzero(lost):
        bus, power = f"BUS-{grid.buses.id[k]}", grid.buses.shunt.real[k] * grid.base_mva
        level = network.get_bus_breaker_view_buses().voltage_level_id[bus]
        network.create_loads(
            id=f"G{k}",
            voltage_level_id=level,
            bus_id=bus,
            p0=power * abs(grid.buses.stored_voltage[k]) ** 2,
            q0=0,
        )
    return network


def by_powsybl(path, result):
    network = as_powsybl_network(path, distlav.read_grid(path))
    plain = {
        "distributed_slack": False,
        "use_reactive_limits": False,
        "twt_split_shunt_admittance": True,
        "voltage_init_mode": loadflow.VoltageInitMode.DC_VALUES,
    }
    tight = {"newtonRaphsonConvEpsPerEq": "1e-10"}
    outcome = loadflow.run_ac(network, loadflow.Parameters(**plain, provider_parameters=tight))
    assert outcome[0].status == loadflow.ComponentStatus.CONVERGED
    network.per_unit = True
    table, buses = network.get_bus_breaker_view_buses(), result.case.grid.buses
    table.index = table.index.str.replace(r"\D", "", regex=True)
    rows = table.loc[buses.id[~buses.internal]]
    voltage = (rows.v_mag * np.exp(1j * rows.v_angle)).to_numpy()
    return voltage * np.exp(1j * np.angle(result.voltage[0] / voltage[0]))


def switched(grid, line, transformer, bus):
    """With a line open, a ratio moved, a reactance corrected and a capacitor in."""
    branches = grid.branches
    grid = with_branches(grid, line, closed_from=False, closed_to=False)
    grid = with_branches(grid, transformer, tap=branches.tap[transformer] * 1.02)
    z = branches.impedance[0] + 0.2j * branches.impedance[0].imag
    grid = with_branches(grid, 0, impedance=z, reverse_impedance=z)
    return with_buses(grid, bus, shunt=grid.buses.shunt[bus] + 0.013j)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:pandapower")  # of infinite reactive limits
@pytest.mark.parametrize("name", ["case33bw", "case57", "case118", "case300", "case9241pegase"])
def test_both_tools_return_the_estimate_from_a_matpower_case(tmp_path, name):
    source = matpower_file("data", f"{name}.m")
    grid = distlav.read_grid(name)
    if name == "case57":
        grid = switched(grid, line=4, transformer=18, bus=9)
    result = solve_and_write(grid, tmp_path / "solved.m")
    assert_balances(assert_holds(tmp_path / "solved.m", result), result)
    text = (tmp_path / "solved.m").read_text()
    assert text.startswith("function mpc = solved")
    costs = source.read_text().partition("mpc.gencost")[2].partition("]")[0]
    assert costs and costs in text

    net = as_pandapower_net(tmp_path / "solved.m")
    assert by_pandapower(net) == pytest.approx(result.voltage, abs=1e-6)
    with pytest.warns(DistlavWarning, match="lacks gencost"):
        result.write_solved_case(tmp_path / "solved.mat")
    assert by_powsybl(tmp_path / "solved.mat", result) == pytest.approx(result.voltage, abs=1e-6)


def test_a_script_keeps_its_comments_encoding_and_line_ends(tmp_path):
    text = edit(MATPOWER, "mpc.gen = [\n", "%{\nold\n%}\nmpc.gen = [ % machines\n")
    text += "mpc.dcline = [10 40 1 5 0 0 0 1 1 0 9 -9 9 -9 9 0.2 0.1];\n"
    grid = read(tmp_path, "a.m", text.replace("\n", "\r\n").encode("cp1252"))
    result = solve_and_write(grid, tmp_path / "sample.m")
    assert_balances(assert_holds(tmp_path / "sample.m", result), result)
    written = (tmp_path / "sample.m").read_bytes().decode("cp1252").split("\r\n")
    differing = [old for old, new in zip(text.split("\n"), written, strict=True) if old != new]
    assert len(differing) == 4 + 2 + 1  # the buses, the generators in service and the DC line


def test_a_mat_file_keeps_its_other_fields(tmp_path):
    (tmp_path / "a.m").write_text(MATPOWER, encoding="utf-8")
    case = dict(run_script(tmp_path / "a.m").case().fields, gencost=[[2, 0, 0, 1, 7]], note="ours")
    scipy.io.savemat(tmp_path / "a.mat", {"net": case, "year": 2031})
    result = solve_and_write(distlav.read_grid(tmp_path / "a.mat"), tmp_path / "b.mat")
    assert_balances(assert_holds(tmp_path / "b.mat", result), result)
    back = scipy.io.loadmat(tmp_path / "b.mat", simplify_cells=True)
    assert (back["year"], back["net"]["note"], back["net"]["gencost"][-1]) == (2031, "ours", 7)


def test_unobservable_buses_keep_their_schedule(tmp_path):
    grid = distlav.read_grid("case14")
    readings = distlav.simulate(grid, noise=0, state="flow").readings
    ends = np.c_[grid.branches.from_bus, grid.branches.to_bus][readings.branch]
    near = np.where(
        readings.branch == AT_BUS, np.isin(readings.bus, [8, 12, 13]), (ends == 13).any(axis=1)
    )
    result = distlav.estimate(grid, readings.select(~near))
    with pytest.warns(DistlavWarning, match="unobservable buses 14 keep their schedule"):
        result.write_solved_case(tmp_path / "a.m")
    back = distlav.read_grid(tmp_path / "a.m")
    assert_balances(back, result)
    assert back.buses.load == pytest.approx(grid.buses.load, abs=1e-6)


def test_a_part_that_is_cut_off_is_isolated(tmp_path):
    grid = read(tmp_path, "a.m", MATPOWER)
    solve_and_write(with_branches(grid, 2, closed_from=False, closed_to=False), tmp_path / "b.m")
    assert distlav.read_grid(tmp_path / "b.m").buses.in_service.tolist() == [True] * 3 + [False]


def test_a_branch_into_an_isolated_bus_is_written_as_open(tmp_path):
    grid = read(tmp_path, "a.m", edit(MATPOWER, "\t40\t1\t0", "\t40\t4\t0"))
    result = solve_and_write(grid, tmp_path / "b.m")
    assert by_pandapower(as_pandapower_net(tmp_path / "b.m")) == pytest.approx(
        result.voltage, abs=1e-6, nan_ok=True
    )
    grid = read(tmp_path, "a.raw", edit(raw(), "40,'O'Neil/1',115,1", "40,'B',115,4"))
    solve_and_write(grid, tmp_path / "b.raw")
    assert "30,40,'1',0.03,0.15,0.01,0,0,0,0,0,0,0,0\n" in (tmp_path / "b.raw").read_text()


def for_powsybl(revision, **more):
    text = raw(revision, **more).replace("O'Neil/1", "B").replace("0,'NONE'\n", "")
    text = edit(text, f"100.0, {revision}", f"100.0, {revision}, 0, 0, 60")
    return text.replace("10,-20", "10,20")


def test_a_converter_holds_the_estimated_voltage(tmp_path):
    rest = "0,0,0,100,0,1,99,-99,0,100"
    link = ["'L',1,0,1,1,0,0,0,0,0,0", f"30,1,1,150,1.05,{rest}", f"40,2,1,0,1.05,{rest}"]
    grid = read(tmp_path, "a.raw", for_powsybl(33, vsc=link))
    with pytest.warns(DistlavWarning, match="keep their schedule"):
        result = solve_and_write(grid, tmp_path / "b.raw")
    assert by_powsybl(tmp_path / "b.raw", result) == pytest.approx(result.voltage, abs=1e-6)


THREE_WINDINGS = {
    "bus": ["50,'T',13.8,1,1,1,1,1,0"],
    "load": ["50,'1',1,1,1,8,2,0,0,0,0,1"],
    "transformer": [
        "10,40,50,'X',2,2,1,0,0,2,'T',1,1,1.0",
        "0.003,0.12,250,0.004,0.07,60,0.005,0.1,80,1,0",
        *("231,220,0,90", "118,121,0", "13.5,13.2,0"),
    ],
}


@pytest.mark.parametrize("revision", [33, 35])
def test_powsybl_returns_the_estimate_from_a_raw_case(tmp_path, revision):
    grid = read(tmp_path, "a.raw", for_powsybl(revision, **THREE_WINDINGS))
    grid = with_branches(
        switched(grid, line=2, transformer=4, bus=2), 1, closed_from=True, closed_to=True
    )
    result = solve_and_write(grid, tmp_path / "b.raw")
    assert_balances(assert_holds(tmp_path / "b.raw", result), result)
    assert by_powsybl(tmp_path / "b.raw", result) == pytest.approx(result.voltage[:5], abs=1e-6)


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("revision", [23, 29, 30, 32, 34, 36])
def test_every_revision_balances(tmp_path, revision, separator):
    more = {"load": ["30,'2',1,2,5,1,2,10,5,8,-3"]} if revision > 23 else {}
    grid = read(tmp_path, "a.raw", raw(revision, **more).replace(",", separator))
    grid = with_branches(
        grid, 3, tap=1.03j**0.02, impedance=0.002 + 0.1j, reverse_impedance=0.002 + 0.1j
    )
    result = solve_and_write(
        with_buses(grid, [0, 1, 3], shunt=[0.1j, 0.02, -0.2j]), tmp_path / "b.raw"
    )
    back = assert_holds(tmp_path / "b.raw", result)
    assert_balances(back, result)
    assert_same_grid(back, result.case.grid, but=("buses", "generators"))


def busy_net():
    net = awkward()
    pp.create_gen(net, 44, 1.0, 1.0, min_q_mvar=-9, max_q_mvar=9, scaling=0.5)
    pp.create_dcline(net, 12, 61, -1, 4, 0.1, 1.02, 1.05)
    pp.create_motor(net, 8, 0.5, 0.8, 90)
    pp.create_xward(net, 5, 0.4, 0.1, 0.1, 0.1, 1, 9, 1.02)
    net.load.loc[1, ["const_z_p_percent", "const_i_q_percent", "scaling"]] = 30, 50, 0.9
    net.switch.loc[20, "z_ohm"] = 0.1
    return net


def test_pandapower_returns_the_estimate_from_its_own_file(tmp_path):
    net = busy_net()
    ConstControl(net, "load", "p_mw", [0])
    pp.to_json(net, tmp_path / "a.json")
    with pytest.warns(DistlavWarning, match="controller"):
        grid = distlav.read_grid(tmp_path / "a.json")
    at = grid.branches.id.tolist().index
    grid = grid.at_tap_steps(grid.tap_steps.find([at("trafo 5"), at("trafo3w 7")], [2, -1]))
    grid = with_branches(
        grid, [at("line 17"), at("line 30")], closed_from=True, closed_to=[True, False]
    )
    grid = with_buses(grid, [2, 6], shunt=[0.01j, grid.buses.shunt[6] * 1.5])
    result = solve_and_write(grid, tmp_path / "b.json")
    with pytest.warns(DistlavWarning, match="controller"):
        assert_holds(tmp_path / "b.json", result)

    back = pp.from_json(tmp_path / "b.json")
    estimate = pytest.approx(result.voltage[: len(net.bus)], abs=1e-6, nan_ok=True)
    assert (
        back.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(back.res_bus.va_degree.to_numpy()))
        == estimate
    )
    assert by_pandapower(back) == estimate
    assert (back.trafo.tap_pos[5], back.trafo3w.tap_pos[7], back.shunt.step[5]) == (2, -1, 3)
    assert len(back.controller) == 1


def test_a_live_net_is_given_as_the_source_and_stays_as_it_is(tmp_path):
    net = busy_net()
    before, grid = pp.to_json(net), distlav.read_grid(net)
    grid = switched(grid, line=3, transformer=grid.branches.id.tolist().index("trafo 5"), bus=1)
    with pytest.raises(DistlavError, match="`source`"):
        solve_and_write(grid, tmp_path / "a.json")
    result = solve_and_write(grid, tmp_path / "a.json", source=net)
    assert by_pandapower(pp.from_json(tmp_path / "a.json")) == pytest.approx(
        result.voltage[: len(net.bus)], abs=1e-6, nan_ok=True
    )
    assert json.loads(pp.to_json(net)) == json.loads(before)


def test_what_cannot_be_written_is_refused_or_warned_of(tmp_path):
    grid = read(tmp_path, "a.m", MATPOWER)
    with pytest.warns(DistlavWarning, match="cannot hold the state of branch 2"):
        result = solve_and_write(with_branches(grid, 1, closed_from=True), tmp_path / "b.m")
    assert_balances(distlav.read_grid(tmp_path / "b.m"), result)
    for name, message in {"a.m": "own file", "b.raw": "End its name with .m"}.items():
        with pytest.raises(DistlavError, match=message):
            result.write_solved_case(tmp_path / name)
    with pytest.raises(DistlavError, match="did not converge"):
        failed = replace(result, summary=replace(result.summary, converged=False))
        failed.write_solved_case(tmp_path / "c.m")
    (tmp_path / "a.m").write_text(edit(MATPOWER, "\t40\t11\t1\t", "% "), encoding="utf-8")
    with pytest.raises(DistlavError, match="generators are not those"):
        result.write_solved_case(tmp_path / "c.m")
    assert not (tmp_path / "c.m").exists()


@pytest.mark.parametrize("statuses", [True, False], ids=["reported", "diagnosed"])
def test_an_outage_and_a_tap_move_reach_the_case(tmp_path, statuses):
    faults = {"branch:7": "open", "branch:9": "tap:1.03"}
    day = distlav.simulate(distlav.read_grid("case14"), faults=faults, statuses=statuses, seed=1)
    result = distlav.estimate(day.grid, day.readings)
    result.write_solved_case(tmp_path / "a.mat")
    back = distlav.read_grid(tmp_path / "a.mat")
    assert back.branches.id[~back.conducting].tolist() == ["7"]
    assert back.branches.tap == pytest.approx(day.true_grid.branches.tap, abs=0.01)
    assert by_powsybl(tmp_path / "a.mat", result) == pytest.approx(result.voltage, abs=1e-6)
