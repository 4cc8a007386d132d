"""Three phases from power-grid-model and pandapower, against their unbalanced power flows."""

import json

import numpy as np
import pytest
from support import ROOT

import distlav
from distlav.io.grids import read_case
from distlav.meters.readings import Kind
from distlav.simulation import power_flow

SHARED = ROOT.parent / "shared" / "data" / "feeders" / "pgm-asym"
CLOSED = {"from_status": 1, "to_status": 1}
CABLE = {
    "r1": 0.4,
    "x1": 0.3,
    "c1": 3e-7,
    "tan1": 0.01,
    "r0": 1.1,
    "x0": 0.9,
    "c0": 2e-7,
    "tan0": 0,
}
TAPS = {"tap_side": 0, "tap_pos": 1, "tap_min": -2, "tap_max": 2, "tap_nom": 0, "tap_size": 250}
OVERHEAD = {
    f"{part}_{a}{b}": size * (1 if a == b else 0.3 + 0.02 * k)
    for part, size in (("r", 0.02), ("x", 0.03))
    for k, (a, b) in enumerate(["aa", "ba", "bb", "ca", "cb", "cc", "na", "nb", "nc", "nn"])
}


def unbalanced(windings, clock):
    """10 kV to 400 V through one transformer of each kind. Sensors are added by the test."""
    loads = {2: [9e4, 2e4, 5e4], 3: [1e4, 3e4, 2e4], 4: [2.5e4, 0.5e4, 1.5e4], 6: [3e4, 0, 1e4]}
    rated = 1e4, 1e4, 400, 400, 3e3, 400
    three = {
        f"{name}_{pair}": x for name, x in (("uk", 0.07), ("pk", 3e3)) for pair in (12, 13, 23)
    }
    for k, (node, winding) in enumerate(((2, 2), (5, 2), (6, 1)), 1):
        three |= {f"node_{k}": node, f"status_{k}": 1, f"u{k}": rated[node - 1], f"sn_{k}": 5e5}
        three[f"winding_{k}"] = winding
    return {
        "node": [{"id": k, "u_rated": u} for k, u in enumerate(rated, 1)],
        "line": [{"id": 11, "from_node": 1, "to_node": 2, **CLOSED, **CABLE}],
        "asym_line": [
            {"id": 12, "from_node": 3, "to_node": 4, **CLOSED, **OVERHEAD, "c0": 1e-8, "c1": 2e-8}
        ],
        "transformer": [
            {"id": 13, "from_node": 2, "to_node": 3, **CLOSED, **TAPS, "u1": 1e4, "u2": 410}
            | {"sn": 4e5, "uk": 0.05, "pk": 4e3, "i0": 0.002, "p0": 500, "clock": clock}
            | {"winding_from": windings[0], "winding_to": windings[1], "r_grounding_to": 0.01}
            | {"x_grounding_from": 2.0, "i0_zero_sequence": 0.9, "p0_zero_sequence": 2e4}
        ],
        "three_winding_transformer": [
            {"id": 14, **three, **TAPS, "i0": 0.001, "p0": 100, "clock_12": 0, "clock_13": 11}
        ],
        "shunt": [{"id": 15, "node": 5, "status": 1, "g1": 0, "b1": 2e-3, "g0": 0.1, "b0": 0}],
        "source": [{"id": 16, "node": 1, "status": 1, "u_ref": 1.02, "sk": 5e7, "z01_ratio": 2}],
        "asym_load": [
            {"id": 20 + node, "node": node, "status": 1, "type": 0}
            | {"p_specified": p, "q_specified": [x / 4 for x in p]}
            for node, p in loads.items()
        ],
    }


def save(path, data):
    header = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    path.write_text(json.dumps(header | {"data": data}))
    return path


@pytest.mark.parametrize(
    ("windings", "clock"), [((2, 1), 5), ((1, 1), 0), ((1, 1), 6), ((0, 1), 0), ((0, 4), 11)]
)
def test_power_grid_models_sensors_give_its_asymmetric_power_flow(tmp_path, windings, clock):
    pgm = pytest.importorskip("power_grid_model")
    from power_grid_model.utils import json_deserialize_from_file

    data, path = unbalanced(windings, clock), tmp_path / "input.json"
    model = pgm.PowerGridModel(json_deserialize_from_file(save(path, data)))
    flow = model.calculate_power_flow(symmetric=False, error_tolerance=1e-12)
    node, line = flow["node"], flow["line"][0]
    data["asym_voltage_sensor"] = [
        {"id": 30, "measured_object": 2, "u_sigma": 10}
        | {"u_measured": node["u"][1].tolist(), "u_angle_measured": node["u_angle"][1].tolist()}
    ]
    data["asym_power_sensor"] = [
        {"id": 40 + k, "measured_object": int(load["id"]), "measured_terminal_type": 4}
        | {"p_measured": load["p"].tolist(), "q_measured": load["q"].tolist(), "power_sigma": 500}
        for k, load in enumerate(flow["asym_load"])
    ]
    data["asym_current_sensor"] = [
        {"id": 50, "measured_object": 11, "measured_terminal_type": 1, "angle_measurement_type": 0}
        | {"i_measured": line["i_to"].tolist(), "i_sigma": 0.1, "i_angle_sigma": 0.01}
        | {"i_angle_measured": np.angle(line["p_to"] + 1j * line["q_to"]).tolist()}
    ]
    grid, readings = read_case(save(path, data), phases=True)
    result = distlav.estimate(grid, readings, areas=2)
    truth = (node["u_pu"] * np.exp(1j * node["u_angle"])).ravel()
    assert np.ptp(node["u_pu"][3]) > 0.005
    np.testing.assert_allclose(result.voltage[: len(truth)], truth, atol=2e-7)


@pytest.mark.parametrize("folder", sorted(SHARED.glob("*/")), ids=lambda folder: folder.name)
def test_power_grid_models_own_cases_agree_within_their_tolerances(folder):
    limits, expected = (
        json.loads((folder / name).read_text()) for name in ("params.json", "asym_output.json")
    )
    atol = limits["atol"]["default"] if isinstance(limits["atol"], dict) else limits["atol"]
    grid, readings = read_case(folder / "input.json", phases=True)
    buses = distlav.estimate(grid, readings, method="wls").to_dataframes()["buses"]
    found = {"u": 1e3 * buses.vm_kv, "u_pu": buses.vm_pu, "u_angle": np.radians(buses.va_deg)}
    found["u_angle"] += expected["data"]["node"][0]["u_angle"][0] - found["u_angle"][0]
    for node in expected["data"]["node"]:
        for name in found.keys() & node.keys():
            ours = found[name][buses.bus == str(node["id"])]
            np.testing.assert_allclose(ours, node[name], limits["rtol"], atol)


@pytest.mark.parametrize(("group", "shift"), [("Dyn", 150), ("YNyn", 0), ("Yzn", 150)])
def test_pandapowers_net_gives_its_three_phase_power_flow(group, shift):
    pp = pytest.importorskip("pandapower")

    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, 1.01, s_sc_max_mva=50, rx_max=0.2, x0x_max=1.5, r0x0_max=0.3)
    zero = {"vk0_percent": 5, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0}
    pp.create_transformer_from_parameters(
        net, 0, 1, 0.4, 20, 0.41, 1.2, 6, 0.8, 0.3, shift, vector_group=group,
        si0_hv_partial=0.9, **zero,
    )  # fmt: skip
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 150}
    pp.create_line_from_parameters(net, 1, 2, 0.2, 0.2, 0.08, 260, 0.27, **zero)
    pp.create_switch(net, 2, 3, "b")
    pp.create_asymmetric_load(net, 3, 0.03, 0.01, 0.02, 0.01, 0, 0.004)
    pp.create_asymmetric_load(net, 1, 0.02, 0, 0.04, type="delta")
    pp.create_sgen(net, 3, 0.015, type="wye")
    pp.runpp_3ph(net, numba=False)
    size, angle = (
        net.res_bus_3ph[[name.format(phase) for phase in "abc"]].to_numpy().ravel()
        for name in ("vm_{}_pu", "va_{}_degree")
    )
    truth = size * np.exp(1j * np.radians(angle))
    pp.create_measurement(
        net, "p", "line", net.res_line_3ph.filter(regex="p_._from").sum().sum(), 1e-3, 0, "from"
    )

    grid, totals = read_case(net, phases=True)
    real = ~grid.buses.internal
    state = grid.buses.stored_voltage.copy()
    state[real] = truth
    simulation = distlav.simulation.simulate(grid, state=state, metering=totals, noise=0)
    assert simulation.readings.value == pytest.approx(totals.value, abs=1e-7)
    turn = truth[0] / abs(truth[0])
    np.testing.assert_allclose(power_flow(grid)[real] * turn, truth, atol=1e-6)


def test_a_format_without_phases_says_so():
    with pytest.raises(distlav.DistlavError, match="describes no phases"):
        distlav.read_grid("case14", phases=True)


@pytest.mark.filterwarnings("ignore")
def test_the_european_feeder_converges_with_loose_loads_and_fine_flows():
    net = pytest.importorskip("pandapower.networks").ieee_european_lv_asymmetric("on_peak_566")
    grid = distlav.read_grid(net, phases=True)
    types = ["vm", "p", "q", "pf", "qf"]
    exact = distlav.simulate(grid, types=types, noise=0, state="flow", zero_injections=True)
    every, rng = exact.readings, np.random.default_rng(1)
    is_load = (every.branch < 0) & (every.kind != Kind.VM)
    metered = (rng.random(len(grid.buses)) < 0.05)[grid.buses.first_conductor]
    metered[every.bus[(every.branch >= 0) & grid.branches.transformer[every.branch]]] = True
    readings, is_load = every.select(kept := is_load | metered[every.bus]), is_load[kept]
    powers = (readings.kind != Kind.VM) & (readings.sigma > 0)
    sigma = np.maximum(abs(readings.value) * np.where(is_load, 0.25, 0.01), 1e-7)
    readings.sigma[powers] = sigma[powers]
    readings.value[:] += readings.sigma * rng.standard_normal(len(readings))
    result = distlav.estimate(grid, readings)
    assert result.converged and abs(abs(result.voltage) - abs(exact.truth)).max() < 3e-3
