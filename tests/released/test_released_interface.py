"""What the manual of release 0.1.0 shows keeps working. Names may be added, and none changed."""

import json
import operator
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from released import describe

import distlav
from distlav import solvers
from distlav.cli import main
from distlav.simulation import relative_error

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text(encoding="utf-8"))
TABLES = ("buses", "branches", "measurements", "areas", "ties", "interchange")


@pytest.fixture(scope="module")
def grid():
    return distlav.read_grid("case14")


@pytest.fixture(scope="module")
def simulation(grid):
    return distlav.simulate(grid, bad=0.05, seed=1)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(line):
    return main(line.split())


def assert_takes_every_old_call(now, released):
    def in_order(parameters):
        return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]

    assert in_order(now)[: len(in_order(released))] == in_order(released)
    defaults = {name: default for name, kind, default in now if not kind.startswith("VAR")}
    for name, kind, default in released:
        if kind.startswith("VAR"):
            assert kind in [kind for _, kind, _ in now]
        else:
            given = defaults.pop(name)
            assert default is None or given == default, name
    assert None not in defaults.values(), "a new parameter needs a default"


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_call_takes_what_it_took(name):
    now = describe.parameters(pkgutil.resolve_name(name))
    assert_takes_every_old_call(now, RELEASED["calls"][name])


@pytest.mark.parametrize("command", describe.COMMANDS)
def test_a_command_takes_what_it_took(command):
    now = describe.arguments(command)
    for name, released in RELEASED["arguments"][command].items():
        argument = now.pop(name)
        assert argument["values"] == released["values"], name
        assert not argument["choices"] or set(argument["choices"]) >= set(released["choices"]), name
        assert argument["required"] <= released["required"], name
    assert not any(argument["required"] for argument in now.values())


def test_each_method_keeps_its_options():
    now = describe.options()
    for method, names in RELEASED["options"].items():
        assert set(names) <= set(now[method]), method


def test_files_keep_their_names_and_begin_with_their_old_columns(folder):
    now = describe.files()
    for name, released in RELEASED["files"].items():
        if name.endswith(".json"):
            assert set(released) <= set(now[name]), name
        else:
            assert now[name][: len(released)] == released, name


def test_exit_codes(folder, monkeypatch):
    estimate = "estimate case14 meters.csv --no-report --out out"
    assert run("--version") == 0
    assert run(estimate) == 2
    assert run("simulate case14 --out meters.csv") == 0
    assert run(estimate) == 0
    assert run(f"{estimate} --unknown") == 2
    assert run(f"{estimate} --method wls --corner 2") == 2
    assert run(f"{estimate} --method wls --max-iterations 1") == 3
    for fault, code in (ZeroDivisionError, 1), (KeyboardInterrupt, 130):

        def fail(*_, fault=fault):
            raise fault

        monkeypatch.setattr("distlav.cli.estimate.run", fail)
        assert run(estimate) == code


def test_objects_keep_their_attributes(grid, simulation):
    estimator = distlav.Estimator(grid, simulation.readings, areas=2)
    heard = []
    result = estimator.solve(interchange=True, callback=heard.append)
    summary = (
        "converged method ranks areas seed sweeps steps seconds stage_seconds objective failure "
        "warm_start buses meters chi_squared.statistic chi_squared.degrees_of_freedom "
        "chi_squared.p_value chi_squared.passed"
    )
    for thing, names in (
        (distlav, "DistlavError DistlavWarning Result __version__"),
        (distlav.simulation, "PMU SCADA TYPES Simulation"),
        (grid, "name base_mva buses.id buses.base_kv branches.id branches.from_bus"),
        (simulation, "truth bad readings.value readings.sigma readings.kind readings.bus"),
        (estimator, "partition.area partition.names zero_injection_buses"),
        (result, "converged voltage buses.position buses.piece buses.voltage_in_piece"),
        (result.summary, summary),
        (result.history[0], "stage change objective"),
    ):
        operator.attrgetter(*names.split())(thing)
    assert isinstance(result, distlav.Result)
    assert [step.stage for step in heard] == [step.stage for step in result.history]
    assert result.voltage.shape == (14,)
    assert "converged" in str(result).lower()
    assert result.plot().axes
    assert grid.to_networkx().number_of_edges() == 20
    frames = result.to_dataframes()
    for name in TABLES:
        released = RELEASED["files"][f"one/{name}.csv"]
        assert list(frames[name])[: len(released)] == released


def test_a_program_that_sets_up_once_and_solves_again(grid, simulation, folder):
    readings = simulation.readings
    estimator = distlav.Estimator(grid, readings, comm=None, areas=2, seed=3, threads=1)
    first = estimator.solve()
    for start in first, first.voltage:
        again = estimator.solve(readings.value, sigmas=readings.sigma, start=start)
        assert again.summary.warm_start
        assert relative_error(again.voltage, first.voltage) < 1e-5
    same = distlav.Estimator(grid, readings, partition=estimator.partition, seed=3).solve()
    assert np.array_equal(same.voltage, first.voltage)
    first.write("out")
    assert {f"{name}.csv" for name in TABLES} <= {path.name for path in folder.glob("out/*")}
    with pytest.warns(distlav.DistlavWarning):
        assert not distlav.estimate(grid, readings, method="wls", max_iterations=1).converged
    with pytest.raises(distlav.DistlavError):
        distlav.estimate(grid, readings, method="unknown")


def test_a_program_that_reads_and_writes(grid, folder):
    from distlav.io.grids import write_matpower

    write_matpower(grid, "grid.m")
    copy, none = distlav.read_case("grid.m")
    assert none is None
    assert np.allclose(copy.branches.impedance, grid.branches.impedance, rtol=1e-14)
    columns = {"type": "vm", "bus": [1, 2], "value": [1.06, 1.04], "sigma": 0.004}
    assert list(distlav.read_measurements(columns, grid).value) == [1.06, 1.04]
    Path("areas.csv").write_text("bus,area\n" + "".join(f"{k},{k > 5}\n" for k in range(1, 15)))
    assert len(distlav.read_partition("areas.csv", grid)) == 2

    assert run("simulate case14 --snapshots 2 --out day.csv") == 0
    series = distlav.read_series(["day.csv"], grid)
    estimator = distlav.Estimator(grid, series.meters)
    solved = {s.time: estimator.solve(s.value, sigmas=s.sigma).converged for s in series}
    assert list(solved.values()) == [True, True]
    assert series.fingerprint == distlav.read_series("day.csv", grid).fingerprint


def test_a_program_that_simulates(grid, simulation):
    from distlav import simulation as tools

    assert relative_error(tools.oracle(grid, simulation), simulation.truth) < 0.005
    assert len(tools.thin_metering(grid)) < len(tools.full_metering(grid)) == 122
    assert len(tools.tile(grid, 2).buses) == 28
    own = tools.simulate(grid, metering=tools.full_metering(grid), state=tools.power_flow(grid))
    assert relative_error(own.truth, simulation.truth) < 0.005
    assert [len(each.readings) for each in tools.simulate_series(grid, 2)] == [122, 122]


def test_the_stand_in_for_pandapowers_estimator():
    pandapower = pytest.importorskip("pandapower")
    from distlav.pandapower import estimate

    assert_takes_every_old_call(describe.parameters(estimate), RELEASED["pandapower"])
    net = pandapower.create_empty_network()
    pandapower.create_ext_grid(net, pandapower.create_bus(net, 20))
    pandapower.create_line(net, 0, pandapower.create_bus(net, 20), 1, "NAYY 4x50 SE")
    pandapower.create_load(net, 1, 1)
    for kind, value, bus in ("v", 1, 0), ("p", 1, 1), ("q", 0, 1):
        pandapower.create_measurement(net, kind, "bus", value, 0.01, bus)
    outcome = estimate(net)
    assert outcome and outcome["success"]
    assert {"num_iterations", "objective_function_value", "time"} <= set(outcome)
    assert list(net.res_bus_est)[:4] == ["vm_pu", "va_degree", "p_mw", "q_mvar"]
    assert list(net.res_bus_status_est)[:3] == ["status", "vm_sigma_pu", "va_sigma_degree"]
    meters = ["estimate", "residual", "normalised_residual", "status", "reason"]
    assert list(net.res_measurement_est)[:5] == meters
    for table in "line", "trafo", "trafo3w", "impedance", "switch", "shunt":
        assert f"res_{table}_est" in net


@pytest.fixture
def dropped_in(tmp_path, monkeypatch):
    """The package finds this folder's two methods as if they lay among its own."""
    for name in "cauchy.py", "dense.py":
        (tmp_path / name).write_bytes((HERE / name).read_bytes())
    methods = solvers.METHODS
    found = {"__name__": solvers.__name__, "__path__": [*solvers.__path__, str(tmp_path)]}
    monkeypatch.setattr(solvers, "__path__", found["__path__"])
    exec(Path(solvers.__file__).read_text(encoding="utf-8"), found)
    for name in "cauchy", "dense":
        monkeypatch.setitem(methods, name, found["METHODS"][name])


@pytest.mark.usefixtures("dropped_in")
@pytest.mark.parametrize("settings", [{"method": "cauchy", "areas": 2}, {"method": "dense"}])
def test_a_method_that_is_dropped_in(grid, settings):
    made = distlav.simulate(grid, bad=0.03, model="subtle", seed=1)
    result = distlav.estimate(grid, made.readings, **settings)
    assert result.converged
    assert {step.stage for step in result.history} == {"reweight"}
    assert relative_error(result.voltage, made.truth) < 0.005


@pytest.mark.usefixtures("dropped_in")
def test_the_options_of_such_a_method_are_flags(folder):
    assert run("simulate case14 --out meters.csv") == 0
    line = "estimate case14 meters.csv --no-report --out out --method cauchy --width"
    assert run(f"{line} 2") == 0
    assert run(f"{line} -2") == 2
