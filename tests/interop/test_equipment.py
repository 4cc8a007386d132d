"""Tap steps, ratings, loads and generators of other tools' grids, against those tools."""

import json
import zipfile

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from interop.pandapower_examples import awkward, measured
from interop.pgm_example import by_id, dataset, model, network
from pypowsybl import network as networks

from distlav import estimate, read_case, read_grid
from distlav.core.errors import DistlavError, DistlavWarning
from distlav.grid.admittance import bus_admittance


def assert_tap_moves(grid, moves, expected):
    """`moves` gives a position by branch id, and the winding that has the changer."""
    first = {name: grid.branches.id.tolist().index(name) for name in moves}
    branches = [first[name] + leg for name, (leg, _) in moves.items()]
    entries = grid.tap_steps.find(branches, [position for _, position in moves.values()])
    assert (entries >= 0).all()
    before, after, wanted = map(bus_admittance, (grid, grid.at_tap_steps(entries), expected))
    assert abs(after - wanted).max() < 1e-9 < 1e-3 < abs(before - wanted).max()
    assert grid.tap_steps.find(branches[:1], [99]).tolist() == [-1]


def test_pandapowers_taps():
    net = awkward()
    steps = np.arange(-9, 10)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": steps, "voltage_ratio": 1 + steps / 70, "angle_deg": steps}
    ).assign(vk_percent=12 + steps / 5, vkr_percent=0.3)
    net.trafo.loc[3, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net.trafo.loc[5, "tap_side"] = "lv"
    grid = read_grid(net)
    net.trafo.loc[[5, 3], "tap_pos"], net.trafo3w.loc[7, "tap_pos"] = [4, 6], -5
    moves = {"trafo 5": (0, 4), "trafo 3": (0, 6), "trafo3w 7": (0, -5)}
    assert_tap_moves(grid, moves, read_grid(net))


def read_pgm(folder, data):
    (folder / "a.json").write_text(json.dumps(dataset(data)))
    return read_case(folder / "a.json")


def test_power_grid_models_taps(tmp_path):
    data = network()
    grid = read_pgm(tmp_path, data)[0]
    data["transformer"][0]["tap_pos"], data["three_winding_transformer"][0]["tap_pos"] = -4, 2
    assert_tap_moves(grid, {"20": (0, -4), "21": (0, 2)}, read_pgm(tmp_path, data)[0])
    assert grid.generators.id.tolist() == ["30", "36"]
    assert grid.loads.power[[0, 4]] == pytest.approx([0.05 + 0.01j, 0.03 + 0.007j])


def read_powsybl(folder, source):
    source.save(folder / "a.xiidm", "XIIDM")
    return read_grid(folder / "a.xiidm")


def test_powsybls_taps_limits_and_units(tmp_path):
    source = networks.create_micro_grid_be_network()
    grid, moves = read_powsybl(tmp_path, source), {}
    for kind in ("ratio", "phase"):
        changers = getattr(source, f"get_{kind}_tap_changers")(attributes=["side"])
        for name, side in changers.side.items():
            leg = ["ONE", "TWO", "THREE"].index(side or "ONE")
            moves[name] = leg, 3
            if side:
                position = {f"{kind}_tap_position{leg + 1}": 3}
                source.update_3_windings_transformers(id=name, **position)
            else:
                getattr(source, f"update_{kind}_tap_changers")(id=name, tap=3)
    assert_tap_moves(grid, moves, read_powsybl(tmp_path, source))

    buses, branches, units = grid.buses, grid.branches, grid.generators
    line = branches.id.tolist().index("b58bf21a-096a-4dae-9a01-3f03b60c24c7")
    amperes = branches.rating_from[line] * 1e5 / (3**0.5 * buses.base_kv[branches.from_bus[line]])
    assert amperes == pytest.approx(1443)
    assert np.isfinite(branches.rating_from[buses.internal[branches.to_bus]]).all()
    assert np.nanmax(buses.vm_max) == pytest.approx(1.1)
    assert len(set(buses.station) - {""}) == len(source.get_substations())
    assert (units.p_min[0], units.p_max[0], units.q_max[0]) == pytest.approx((0.5, 2, 2.1))
    assert grid.loads.total(len(buses)) == pytest.approx(buses.load)


@pytest.mark.parametrize("mw", [5, -5])
def test_pandapowers_units_add_up_to_its_power_flow(mw):
    net = awkward()
    pp.create_dcline(net, 12, 61, mw, 4, 0.1, 1.0, 1.0)
    pp.create_motor(net, 8, 0.5, 0.8, 90, loading_percent=70)
    pp.create_storage(net, 8, -0.3, 1, q_mvar=0.1, scaling=0.5)
    net.bus.loc[5, "geo"] = '{"coordinates": [11.5, 48.1], "type": "Point"}'
    pp.runpp(net, numba=False)
    grid = read_grid(net)
    power = {
        name: value * grid.base_mva
        for units in (grid.loads, grid.generators)
        for name, value in zip(units.id, units.power, strict=True)
    }
    ends = -net.res_dcline.loc[0, ["p_from_mw", "p_to_mw"]].to_numpy()
    assert [power["dcline 0 from"], power["dcline 0 to"]] == pytest.approx(ends)
    assert grid.buses.generation[[3, 8]] * grid.base_mva == pytest.approx(ends)
    for table in ("load", "motor", "storage", "sgen"):
        assert power[f"{table} 0"] == pytest.approx(complex(*net[f"res_{table}"].loc[0]))
    assert (grid.buses.x[1], grid.buses.y[1]) == (11.5, 48.1)


def test_a_negative_std_dev_counts_as_its_size():
    net = measured("awkward")
    expected = read_case(net)[1].sigma
    net.measurement.std_dev *= np.where(net.measurement.value < 0, -1, 1)
    assert np.array_equal(read_case(net)[1].sigma, expected)


@pytest.mark.parametrize("voltmeter", [1, 3, 4])
def test_local_current_angles_need_one_voltmeter_anywhere(tmp_path, voltmeter):
    ends = {11: (1, 2), 12: (2, 3), 13: (3, 4)}
    cable = {"from_status": 1, "to_status": 1, "r1": 0.8, "x1": 1.1, "c1": 2e-6, "tan1": 0}
    load = {"status": 1, "type": 0, "p_specified": 9e5, "q_specified": 4e5}
    data = {
        "node": [{"id": k, "u_rated": 1e4} for k in range(1, 5)],
        "line": [{"id": k, "from_node": f, "to_node": t} | cable for k, (f, t) in ends.items()],
        "source": [{"id": 20, "node": 1, "status": 1, "u_ref": 1.02}],
        "sym_load": [{"id": 20 + k, "node": k} | load for k in (2, 3, 4)],
    }
    flow = model(data).calculate_power_flow(error_tolerance=1e-12)
    volts = {"u_sigma": 10, "u_measured": by_id(flow, "node")[voltmeter]["u"]}
    data["sym_voltage_sensor"] = [{"id": 30, "measured_object": voltmeter} | volts]
    data["sym_current_sensor"] = [
        {"id": 40 + k, "measured_object": k, "measured_terminal_type": end}
        | {"angle_measurement_type": 0, "i_sigma": 0.5, "i_angle_sigma": 0.01}
        | {"i_measured": row[f"i_{side}"]}
        | {"i_angle_measured": np.arctan2(row[f"q_{side}"], row[f"p_{side}"])}
        for k, end, side in ((11, 0, "from"), (12, 1, "to"), (13, 0, "from"))
        for row in [by_id(flow, "line")[k]]
    ]
    data["line"].append({"id": 14, "from_node": 3, "to_node": 3} | cable)  # and one into itself
    with pytest.warns(DistlavWarning, match="to itself"):
        case = read_pgm(tmp_path, data)
    assert abs(estimate(*case).voltage) == pytest.approx(flow["node"]["u_pu"], abs=1e-8)


def test_cgmes_without_its_state_is_warned_of(tmp_path):
    networks.create_ieee14().save(tmp_path / "all.zip", "CGMES")
    with zipfile.ZipFile(tmp_path / "all.zip") as archive:
        archive.extractall(tmp_path / "some", [n for n in archive.namelist() if "SSH" not in n])
    with pytest.warns(DistlavWarning, match="no SSH profile"):
        assert len(read_grid(tmp_path / "some").buses) == 14


@pytest.mark.parametrize("state", [" sectionCount=", " tapPosition="])
def test_equipment_without_its_state_is_refused(tmp_path, state):
    text = networks.create_micro_grid_be_network().save_to_string("XIIDM")
    text = text.replace("schema/iidm/1_", "schema/iidm/equipment/1_").replace(state, " was=")
    (tmp_path / "a.xiidm").write_text(text.replace("STEADY_STATE_HYPOTHESIS", "EQUIPMENT"))
    with pytest.raises(DistlavError, match="steady-state hypothesis"):
        read_grid(tmp_path / "a.xiidm")


def test_loadings_and_currents_are_those_of_pandapowers_power_flow():
    net = measured("awkward")
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    branches = estimate(*read_case(net)).to_dataframes()["branches"].groupby("branch").max()
    for table, labels in {"line": [9, 4, 2], "trafo": [5], "trafo3w": [7, 2]}.items():
        found, expected = (
            branches.loc[[f"{table} {k}" for k in labels]],
            net[f"res_{table}"].loc[labels],
        )
        np.testing.assert_allclose(found.loading_percent, expected.loading_percent, rtol=1e-6)
    np.testing.assert_allclose(branches.i_to_ka["trafo 5"], net.res_trafo.i_lv_ka[5], rtol=1e-6)
