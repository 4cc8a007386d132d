"""A grid with every component of power-grid-model, measured by its own power flow."""

import json

import numpy as np
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize


def dataset(data):
    header = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    return header | {"data": data}


def model(data):
    return PowerGridModel(json_deserialize(json.dumps(dataset(data))))


def _branch(name, from_node, to_node, **more):
    ends = {"from_node": from_node, "to_node": to_node, "from_status": 1, "to_status": 1}
    return {"id": name} | ends | more


def _appliance(name, node, p, q, status=1):
    power = {"p_specified": p, "q_specified": q}
    return {"id": name, "node": node, "status": status, "type": 0} | power


def network():
    cable = {"r1": 0.3, "x1": 0.4, "c1": 2e-6, "tan1": 0.02}
    taps = {"tap_min": 5, "tap_max": -5, "tap_nom": 1, "i0": 0.01, "p0": 2e4}
    # Phases a and b lie alike: otherwise power-grid-model 1.12 weighs the mutual terms unevenly.
    own = {"aa": 3, "bb": 3, "cc": 3.4, "nn": 4}
    mutual = {"ba": 1.1, "ca": 1.3, "cb": 1.3, "na": 0.9, "nb": 0.9, "nc": 1.5}
    matrix = {
        f"{part}_{pair}": unit * size
        for part, unit in (("r", 0.1), ("x", 0.2), ("c", 1e-6))
        for pair, size in (own | mutual).items()
        if part != "c" or "n" not in pair
    }
    volts = {1: 110e3, 2: 20e3, 3: 20e3, 4: 20e3, 5: 20e3, 6: 10e3, 7: 10e3, 8: 20e3, 9: 20e3}
    two_windings = {"u1": 112e3, "u2": 20.5e3, "sn": 4e7, "uk": 0.12, "pk": 2e5, "clock": 5}
    two_windings |= {"winding_from": 2, "winding_to": 1, "uk_min": 0.13, "uk_max": 0.1}
    two_windings |= {"tap_side": 1, "tap_pos": 3, "tap_size": 200, "pk_min": 2.2e5}
    three_windings = {"id": 21, "node_1": 1, "node_2": 5, "node_3": 6, "clock_12": 5}
    three_windings |= {"status_1": 1, "status_2": 1, "status_3": 1, "clock_13": 11}
    three_windings |= {"u1": 111e3, "u2": 21e3, "u3": 10.2e3, "sn_1": 6e7, "sn_2": 5e7, "sn_3": 1e7}
    three_windings |= {"uk_12": 0.09, "uk_13": 0.03, "uk_23": 0.06, "uk_12_max": 0.1}
    three_windings |= {"pk_12": 5e4, "pk_13": 5e3, "pk_23": 1e4, "tap_side": 0, "tap_pos": -9}
    three_windings |= {"winding_1": 1, "winding_2": 2, "winding_3": 2, "tap_size": 500}
    return {
        "node": [{"id": name, "u_rated": rated} for name, rated in volts.items()],
        "line": [
            _branch(10, 2, 3, **cable),
            _branch(11, 3, 5, **cable),
            _branch(12, 3, 9, **cable, to_status=0),
        ],
        "asym_line": [_branch(13, 4, 8, **matrix)],
        "link": [_branch(14, 3, 4)],
        "generic_branch": [_branch(15, 6, 7, r1=0.1, x1=0.5, g1=1e-5, b1=-1e-4, k=1.02, theta=0.1)],
        "transformer": [_branch(20, 1, 2, **two_windings, **taps)],
        "three_winding_transformer": [three_windings | taps],
        "source": [{"id": 30, "node": 1, "status": 1, "u_ref": 1.02, "sk": 1e20}],
        "shunt": [{"id": 31, "node": 5, "status": 1, "g1": 1e-4, "b1": 2e-3}],
        "sym_load": [
            _appliance(32, 4, 5e6, 1e6),
            _appliance(33, 7, 2e6, 5e5),
            _appliance(34, 2, 1e6, 0, status=0),
            _appliance(35, 8, 1e6, 4e5),
        ],
        "sym_gen": [_appliance(36, 7, 5e5, 1e5)],
        "asym_load": [_appliance(37, 5, [1e6, 1.1e6, 0.9e6], [2e5, 2e5, 3e5])],
    }


def by_id(output, component):
    return {int(row["id"]): row for row in output[component]}


def measured_network(noise=0.0):
    """The network with voltage and power sensors of every sort, `noise` sigmas off the truth."""
    data, rng = network(), np.random.default_rng(3)
    flow = model(data).calculate_power_flow(error_tolerance=1e-9)
    ids = iter(range(100, 200))

    def read(value, sigma, size=None):
        return np.asarray(value + noise * sigma * rng.normal(size=size)).tolist()

    def power(component, name, terminal, end="", phases=None, **sigmas):
        row, share = by_id(flow, component)[name], phases or 1
        values = {f"{x}_measured": read(row[x + end] / share, 2e4, phases) for x in "pq"}
        place = {"id": next(ids), "measured_object": name, "measured_terminal_type": terminal}
        return place | values | (sigmas or {"power_sigma": 3e4})

    def voltage(name, phases=None):
        volts = by_id(flow, "node")[name]["u"] / np.sqrt(phases or 1)
        reading = {"u_measured": read(volts, 50, phases), "u_sigma": 50}
        return {"id": next(ids), "measured_object": name} | reading

    data["sym_voltage_sensor"] = [voltage(1), voltage(2), voltage(7)]
    data["asym_voltage_sensor"] = [voltage(8, phases=3)]
    data["sym_power_sensor"] = [
        power("line", 10, 0, "_from"),
        power("line", 11, 1, "_to", p_sigma=1e4, q_sigma=4e4),
        power("transformer", 20, 0, "_from"),
        *(power("three_winding_transformer", 21, 5 + side, f"_{side}") for side in (1, 2, 3)),
        power("source", 30, 2),
        power("shunt", 31, 3),
        power("sym_load", 32, 4),
        power("sym_load", 33, 4),
        power("sym_load", 33, 4, power_sigma=5e4),
        power("sym_gen", 36, 5),
        power("sym_load", 34, 4),
        power("node", 8, 9),
    ]
    data["asym_power_sensor"] = [power("asym_load", 37, 4, phases=3)]
    return data, flow
