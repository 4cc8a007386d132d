"""pandapower nets and files, against pandapower's own power flow."""

import json
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from interop.pandapower_examples import measured, solved
from interop.truth import true_readings
from pandapower.control import ConstControl
from pandapower.toolbox import nets_equal

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.grid.admittance import bus_admittance
from distlav.grid.flows import power_flows
from distlav.io.pandapower import from_net, read_pandapower_json
from distlav.io.pandapower.results import result_tables

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")


def voltages(net):
    polar = [
        net.res_bus[["vm_pu", "va_degree"]],
        net.res_trafo3w[["vm_internal_pu", "va_internal_degree"]],
    ]
    size, angle = np.concatenate(polar).astype(float).T
    return size * np.exp(1j * np.radians(angle))


def specified(net, grid):
    injection = grid.buses.generation - grid.buses.load
    free = grid.buses.regulated | np.isin(grid.buses.id, net.xward.bus.astype(str))
    return np.where(free, complex(np.nan, np.nan), injection)


@pytest.mark.parametrize("name", ["awkward", "example_multivoltage", "case300"])
def test_the_power_flow_fits_the_grid(name):
    net = solved(name)
    grid, readings = from_net(net)
    assert readings is None
    assert nets_equal(net, solved(name))
    voltage, known = voltages(net), np.isfinite(specified(net, grid)) & grid.buses.in_service
    assert (grid.buses.in_service == np.isfinite(voltage)).all()
    injection = power_flows(grid, voltage, specified(net, grid)).injection
    assert injection[known] == pytest.approx(specified(net, grid)[known], abs=1e-8)

    tables = result_tables(net, grid, voltage, specified(net, grid))
    for table, found in tables.items():
        expected = net[f"res_{table}"]
        assert list(found.columns) == list(expected.columns)
        for column in found:
            given = expected[column].notna()
            assert found[column][given].to_numpy() == pytest.approx(
                expected[column][given].to_numpy(float), abs=1e-5
            ), (table, column)


def test_measurements_keep_their_ids_units_and_signs():
    net = measured("awkward")
    line, windings = net.res_line.loc[4], net.res_trafo3w.loc[7]
    pp.create_measurement(net, "i", "line", line.i_to_ka, 0.01, 4, side=900)
    pp.create_measurement(net, "i", "trafo3w", windings.i_lv_ka, 0.01, 7, side="lv")
    pp.create_measurement(net, "p", "trafo3w", windings.p_mv_mw, 0.01, 7, side="31")
    pp.create_measurement(net, "va", "bus", net.res_bus.va_degree[12], 0.1, 12)
    lag = np.degrees(np.arctan2(line.q_from_mvar, line.p_from_mw))
    pp.create_measurement(
        net, "ia", "line", (line.va_from_degree - lag + 180) % 360 - 180, 1, 4, 31
    )
    grid, readings = from_net(net)
    assert readings.ids().tolist() == [str(label) for label in net.measurement.index]
    assert grid.branches.id[readings.branch[-5:-3]].tolist() == ["line 4", "trafo3w 7"]
    expected = true_readings(grid, readings, voltages(net), specified(net, grid))
    assert readings.value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("line", 4, "to_bus", 77, "to_bus of line 4 is not a bus"),
        ("line", 4, "length_km", np.nan, "line 4"),
        ("switch", 11, "bus", 5, "switch 11 is not at an end"),
        ("measurement", 10, "element", 77, "measurement 10 is on no bus"),
        ("measurement", 10, "std_dev", np.nan, "measurement 10 has no std_dev"),
        ("measurement", 10, "measurement_type", "u", "measurement 10 has an unknown type"),
        ("measurement", 70, "side", "hv", "measurement 70 is at no end of its line"),
    ],
)
def test_bad_tables_are_named(table, row, column, value, message):
    net = measured("awkward")
    net[table].loc[row, column] = value
    with pytest.raises(DistlavError, match=message):
        from_net(net)


def test_what_is_not_modelled_is_named():
    net = solved("awkward")
    pp.create_measurement(net, "p", "load", 6, 0.1, 0, index=3)
    with pytest.warns(DistlavWarning, match="measurement 3 sits on a load"):
        assert from_net(net)[1].sigma.tolist() == [np.inf]
    net = solved("awkward")
    pp.create_svc(net, 5, 1, -10, 1, 140, index=4)
    with pytest.warns(DistlavWarning, match="svc 4"):
        assert not from_net(net)[0].buses.passive[1]
    pp.create_tcsc(net, 70, 5, 1, -10, 5, 140, index=6)
    with pytest.raises(DistlavError, match="tcsc 6 is not modelled"):
        from_net(net)


def test_a_saved_net_reads_like_the_live_one(tmp_path):
    net, path = measured("awkward"), tmp_path / "net.json"
    ConstControl(net, "load", "p_mw", [0])
    path.write_text(pp.to_json(net), encoding="utf-16")
    with pytest.warns(DistlavWarning, match="controller"):
        grid, readings = read_pandapower_json(path)
    live_grid, live = from_net(net)
    order = [grid.buses.position[bus] for bus in live_grid.buses.id]
    assert abs(bus_admittance(grid)[order][:, order] - bus_admittance(live_grid)).max() < 1e-9
    assert readings.value * readings.scale == pytest.approx(live.value * live.scale)


@pytest.fixture(scope="module")
def saved():
    return pp.to_json(solved("awkward"))


@pytest.mark.parametrize("place", ["top", "cell", "escaped cell"])
def test_a_file_cannot_import_a_module(tmp_path, monkeypatch, saved, place):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    document, planted = json.loads(saved), {"_module": "planted", "_class": "Thing", "_object": 1}
    buses = document["_object"]["bus"]
    if place == "top":
        document["_object"]["name"] = planted
    else:
        table = json.loads(buses["_object"])
        table["data"][0][0] = planted
        key = "\\u005fmodule" if place == "escaped cell" else "_module"
        buses["_object"] = json.dumps(table).replace("_module", key)
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(DistlavError, match=r"would import and call planted\.Thing"):
        read_pandapower_json(tmp_path / "net.json")
    assert "planted" not in sys.modules


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"_object": "other.json"}, "is damaged"),
        ({"compression": "zip"}, "unknown option"),
        ({"_object": '{"columns": [], "index": [1], "data": [[]]}'}, "pandapower cannot"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, saved, change, message):
    document = json.loads(saved)
    document["_object"]["line"].update(change)
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(DistlavError, match=message):
        read_pandapower_json(tmp_path / "net.json")


def test_the_missing_extra_is_named(tmp_path, monkeypatch, saved):
    (tmp_path / "net.json").write_text(saved)
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(DistlavError, match=r"distlav\[pandapower\]"):
        read_pandapower_json(tmp_path / "net.json")


def test_tabulated_taps_and_dc_lines_survive_saving(tmp_path):
    net = solved("awkward")
    steps = {"id_characteristic": 0, "step": [-3, 0], "voltage_ratio": [0.96, 1], "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(steps | {"vk_percent": 15, "vkr_percent": 0.4})
    net.trafo.loc[5, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    pp.create_dcline(net, 12, 3, 1.0, 2, 0.01, 1.01, 1.04)
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    pp.to_json(net, str(tmp_path / "net.json"))
    grid, _ = read_pandapower_json(tmp_path / "net.json")
    assert grid.buses.id[: len(net.bus)].tolist() == [str(label) for label in net.bus.index]
    injection = power_flows(grid, voltages(net), specified(net, grid)).injection
    given = grid.buses.in_service & ~grid.buses.reference
    expected = grid.buses.generation - grid.buses.load
    assert injection.real[given] == pytest.approx(expected.real[given], abs=1e-8)
