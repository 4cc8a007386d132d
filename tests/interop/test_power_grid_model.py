"""The reader of power-grid-model's JSON, against power-grid-model's own power flow."""

import contextlib
import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from interop.pgm_example import by_id, dataset, measured_network, model, network
from interop.truth import true_readings, with_star_points
from power_grid_model.utils import json_deserialize, json_serialize

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.grid.admittance import bus_admittance
from distlav.grid.flows import power_flows
from distlav.io.power_grid_model import read_power_grid_model
from distlav.meters.readings import KIND_NAMES

DATA, FLOW = measured_network()
TEXT = json.dumps(dataset(DATA))


def read(folder, content):
    path = folder / "input.json"
    text = content if isinstance(content, str) else json.dumps(dataset(content))
    path.write_text(text)
    return read_power_grid_model(path)


def changed(component, row, **attributes):
    data = json.loads(TEXT)["data"]
    data[component][row].update(attributes)
    return data


def voltages(grid, output):
    return with_star_points(grid, output["node"]["u_pu"] * np.exp(1j * output["node"]["u_angle"]))


def current_sensor(name, branch, local, phases=1):
    """At the `from` end of a line."""
    line = by_id(FLOW, "line")[branch]
    node = next(row["from_node"] for row in DATA["line"] if row["id"] == branch)
    lag = np.arctan2(line["q_from"], line["p_from"])
    turn = 2 * np.pi / 3 * np.arange(phases)
    angle = lag + 0 * turn if local else by_id(FLOW, "node")[node]["u_angle"] - lag - turn
    return {
        "id": name,
        "measured_object": branch,
        "measured_terminal_type": 0,
        "angle_measurement_type": int(not local),
        "i_measured": np.full(phases, line["i_from"]).squeeze().tolist(),
        "i_angle_measured": angle.squeeze().tolist(),
        "i_sigma": 1.0,
        "i_angle_sigma": 0.01,
    }


@pytest.mark.parametrize("tap_side", [0, 1, 2])
@pytest.mark.parametrize("third_side_closed", [0, 1])
def test_every_branch_carries_what_the_power_flow_says(tmp_path, tap_side, third_side_closed):
    data = network()
    data["link"], data["asym_line"][0]["from_node"], data["sym_load"][0]["node"] = [], 3, 3
    data["three_winding_transformer"][0].update(tap_side=tap_side, status_3=third_side_closed)
    data["transformer"][0].update(tap_side=tap_side % 2, tap_pos=3 - 3 * tap_side)
    output = model(data).calculate_power_flow(error_tolerance=1e-11)
    grid, readings = read(tmp_path, data)
    assert readings is None
    assert (grid.buses.in_service[:9] == output["node"]["energized"]).all()

    flows = power_flows(grid, voltages(grid, output))
    for component in ("line", "asym_line", "generic_branch", "transformer"):
        for name, row in by_id(output, component).items():
            (k,) = np.flatnonzero(grid.branches.id == str(name))
            expected = [row[f"p_{end}"] + 1j * row[f"q_{end}"] for end in ("from", "to")]
            assert [flows.at_from[k] * 1e8, flows.at_to[k] * 1e8] == pytest.approx(expected, abs=1)
    row = output["three_winding_transformer"][0]
    expected = [row[f"p_{side}"] + 1j * row[f"q_{side}"] for side in "123"]
    assert flows.at_from[grid.branches.id == "21"] * 1e8 == pytest.approx(expected, abs=1)
    specified = (grid.buses.generation - grid.buses.load) * grid.buses.in_service
    assert flows.injection[1:] == pytest.approx(specified[1:], abs=1e-8)


def test_every_sensor_reads_the_power_flow(tmp_path):
    data = json.loads(TEXT)["data"]
    data["sym_current_sensor"] = [current_sensor(201, 10, True), current_sensor(202, 11, False)]
    data["asym_current_sensor"] = [
        current_sensor(203, 10, True, phases=3),
        current_sensor(204, 11, False, phases=3),
    ]
    node = by_id(FLOW, "node")[8]
    angles = node["u_angle"] - 2 * np.pi / 3 * np.arange(3)
    data["asym_voltage_sensor"][0]["u_angle_measured"] = angles.tolist()
    grid, readings = read(tmp_path, data)

    used = np.isfinite(readings.sigma)
    error = true_readings(grid, readings, voltages(grid, FLOW)) - readings.value
    # power-grid-model gives a link a small impedance, which loses some watts.
    assert abs(error * readings.scale)[used].max() < 1e-6
    kinds = {}
    for name, kind in zip(readings.ids(), KIND_NAMES[readings.kind], strict=True):
        kinds.setdefault(name, []).append(kind)
    assert kinds["113+114+115"] == kinds["201"] == kinds["203"] == ["p", "q"]
    assert kinds["202"] == kinds["204"] == ["im", "ia"]
    assert (kinds["103"], kinds["111"]) == (["vm", "va"], ["vm"])
    assert set(readings.ids()[~used]) == {"116"}
    assert set(grid.buses.id[readings.bus[readings.sigma == 0]]) == {"2", "3", "6"}


def test_what_cannot_be_used_is_named(tmp_path):
    with pytest.warns(DistlavWarning, match="sensor 113, 114 is not used"):
        _, readings = read(tmp_path, changed("sym_power_sensor", 11, power_sigma="inf"))
    assert np.isinf(readings.sigma[np.isin(readings.ids(), ["113", "114", "115"])]).sum() == 6
    with pytest.warns(DistlavWarning, match="only the magnitude of sym_current_sensor 201"):
        read(tmp_path, network() | {"sym_current_sensor": [current_sensor(201, 11, local=True)]})
    with pytest.warns(DistlavWarning, match="fault 90"):
        read(tmp_path, DATA | {"fault": [{"id": 90}]})


@pytest.mark.parametrize("layout", ["compact", "headless", "utf-16", "utf-8-sig"])
def test_layouts_and_encodings_agree(tmp_path, layout):
    grid, readings = read(tmp_path, TEXT)
    compact = json_serialize(json_deserialize(TEXT), use_compact_list=True)
    assert json.loads(compact)["attributes"]
    text = {"compact": compact, "headless": json.dumps(DATA)}.get(layout, TEXT)
    path = tmp_path / "other.json"
    path.write_text(text, encoding=layout if layout.startswith("utf") else "utf-8")
    other_grid, other = read_power_grid_model(path)
    assert abs(bus_admittance(grid) - bus_admittance(other_grid)).max() == 0
    assert np.array_equal([readings.value, readings.sigma], [other.value, other.sigma], True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed("line", 1, to_node=77), "line 11: to_node is not the id of a node"),
        (changed("line", 0, r1="0,3"), "line 10: r1 is not a number"),
        (changed("line", 0, x1=None), "line 10: x1 is missing"),
        (changed("line", 0, id=1), "share the id 1"),
        (changed("node", 0, u_rated=0), "node 1: u_rated is not above zero"),
        (changed("generic_branch", 0, k=0), "branch 15"),
        (changed("sym_voltage_sensor", 0, u_sigma=-1), "100: u_sigma is missing or negative"),
        (changed("sym_power_sensor", 0, power_sigma=-1), "104: power_sigma or p_sigma"),
        (changed("sym_power_sensor", 0, measured_terminal_type=4), "not the id of a load"),
        (DATA | {"svc": [{"id": 90}]}, "'svc' are not modelled"),
        (TEXT.replace('"input"', '"sym_output"'), "not a single input"),
        (TEXT.replace('"link"', '"line"'), "'line' twice"),
        (TEXT[:500], "line 1: this is not valid JSON"),
        ("[" * 100_000, "nests deeper"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_input_is_named(tmp_path, content, message):
    with pytest.raises(DistlavError, match=message):
        read(tmp_path, content)


def _read_or_refuse(folder, content):
    with warnings.catch_warnings(), contextlib.suppress(DistlavError):
        warnings.simplefilter("ignore", DistlavWarning)
        grid, readings = read(folder, content)
        assert np.isfinite(grid.branches.impedance).all()
        assert readings is None or ((readings.sigma >= 0) & (readings.bus >= 0)).all()


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(0, len(TEXT)), st.integers(0, 300), st.text('[]{}",:-0e\\', max_size=3))
def test_cut_and_spliced_text_is_read_or_refused(tmp_path_factory, start, length, filler):
    _read_or_refuse(tmp_path_factory.getbasetemp(), TEXT[:start] + filler + TEXT[start + length :])


ODD_VALUES = [
    None,
    True,
    "",
    "inf",
    "-inf",
    [],
    [1],
    [[1], 2, 3],
    {},
    0,
    -1,
    2.5,
    9,
    1e308,
    10**400,
]


@settings(derandomize=True, deadline=None, max_examples=250)
@given(st.randoms(use_true_random=True), st.sampled_from(ODD_VALUES))
def test_odd_values_are_read_or_refused(tmp_path_factory, random, value):
    document = json.loads(TEXT)
    rows = random.choice(list(document["data"].values()))
    holder = random.choice([document, document["data"], rows, *[random.choice(rows)] * 12])
    holder[random.choice(list(holder) if isinstance(holder, dict) else [0])] = value
    _read_or_refuse(tmp_path_factory.getbasetemp(), json.dumps(document))
