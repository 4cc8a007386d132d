"""Estimates from power-grid-model's files, against its own."""

import json

import numpy as np
import pytest
from interop.pgm_example import dataset, measured_network, model
from support import shared_file

from distlav.estimator import estimate
from distlav.grid.flows import power_flows
from distlav.io.power_grid_model import read_power_grid_model

VALIDATION_CASES = [
    "1os2msr",
    "1os2msr-no-angle",
    "dummy-test-sym",
    "high-variance-measurement",
    "inf-measurement-with-injection",
    "line-power-sensor",
    "node-injection-sensor-and-zero-injection",
    "three_winding_transformer",
    "transmission-case",
]


@pytest.mark.parametrize("method", ["wls", "robust"])
@pytest.mark.parametrize("case", VALIDATION_CASES)
def test_its_validation_cases(case, method):
    grid, readings = read_power_grid_model(shared_file("power-grid-model", case, "input.json"))
    output = shared_file("power-grid-model", case, "sym_output.json")
    expected = json.loads(output.read_text())["data"]
    result = estimate(grid, readings, method=method)
    assert result.converged

    nodes = expected.get("node", [])
    for node in nodes:
        k, first = (grid.buses.position[str(row["id"])] for row in (node, nodes[0]))
        magnitude = node["u"] / 1e3 / grid.buses.base_kv[k]
        assert abs(result.voltage[k]) == pytest.approx(magnitude, abs=5e-7)
        if "u_angle" in node:
            angle = np.angle(result.voltage[k] / result.voltage[first])
            assert angle == pytest.approx(node["u_angle"] - nodes[0]["u_angle"], abs=5e-7)
    sent = power_flows(grid, result.voltage).at_from.real * grid.base_mva * 1e6
    branches = [*expected.get("line", []), *expected.get("three_winding_transformer", [])]
    assert branches
    for branch in branches:
        k = grid.branches.id.tolist().index(str(branch["id"]))
        assert sent[k] == pytest.approx(branch.get("p_from", branch.get("p_1")), rel=1e-5, abs=0.01)


def test_noisy_sensors_are_weighed_as_it_weighs_them(tmp_path):
    data, flow = measured_network(noise=1)
    theirs = model(data).calculate_state_estimation(calculation_method="newton_raphson")["node"]
    (tmp_path / "input.json").write_text(json.dumps(dataset(data)))
    ours = estimate(*read_power_grid_model(tmp_path / "input.json"), method="wls").voltage[:8]
    assert abs(theirs["u_pu"] - flow["node"]["u_pu"]).max() > 1e-4
    assert ours == pytest.approx((theirs["u_pu"] * np.exp(1j * theirs["u_angle"]))[:8], abs=1e-6)
