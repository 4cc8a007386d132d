"""Describes the interface of whichever distlav is importable.

`interface.json` is what this prints for release 0.1.0. Record it again only for a new release.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import os
import pkgutil
import re
import tempfile
from pathlib import Path

CALLS = {
    "distlav": "estimate read_case read_grid read_measurements read_partition read_series simulate "
    "Estimator Estimator.solve Estimator.area_statistics Grid Grid.to_networkx Measurements "
    "Measurements.ids Measurements.select Measurements.with_values Partition Partition.from_labels "
    "Result.to_dataframes Result.plot Result.write",
    "distlav.simulation": "simulate simulate_series full_metering thin_metering power_flow tile "
    "oracle relative_error",
    "distlav.io.grids": "write_matpower",
    "distlav.solvers.method": "Fit Method option",
    "distlav.solvers.phases": "Limits run_phases",
    "distlav.solvers.lav": "minimise Loss Loss.value Loss.jacobian Loss.residual",
    "distlav.solvers.minibatch": "step_size",
    "distlav.solvers.stochastic": "update",
    "distlav.solvers.deterministic": "Admm",
}
COMMANDS = ("estimate", "simulate", "partition", "check", "scale", "demo")
RUNS = (
    "partition case14 --areas 2 --names A B --out parts.csv --table table.csv --plot parts.png",
    "simulate case14 --bad 0.05 --out one.csv --truth truth.csv --bad-meters bad.csv",
    "simulate case14 --snapshots 4 --fault 15=reversed --partition parts.csv --out day.csv",
    "check case14 one.csv --buses check-buses.csv --meters check-meters.csv",
    "estimate case14 one.csv --partition parts.csv --compare-alone --out one",
    "estimate case14 one.csv --format parquet --no-report --out parquet",
    "estimate case14 day-A.csv day-B.csv --partition parts.csv --no-report --resume --out day",
    "scale case14 --project --ranks 1 2 --repeats 1 --out projected",
)


def parameters(call):
    """Each as its name, how it may be passed, and its default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default).split(" at 0x")[0]]
        for p in inspect.signature(call).parameters.values()
    ]


def calls():
    return {
        f"{module}:{name}": parameters(pkgutil.resolve_name(f"{module}:{name}"))
        for module, names in CALLS.items()
        for name in names.split()
    }


def arguments(command):
    parser = argparse.ArgumentParser()
    subparsers = parser.add_subparsers()
    importlib.import_module(f"distlav.cli.{command}").add_parser(subparsers)
    actions = subparsers.choices[command]._actions
    positional = [action for action in actions if not action.option_strings]
    return {
        name: {
            "values": action.nargs,
            "choices": list(action.choices or ()),
            "required": action.required and action.nargs != "*",
        }
        for action in actions
        for name in action.option_strings or [f"argument {positional.index(action) + 1}"]
    }


def options():
    methods = importlib.import_module("distlav.solvers").METHODS
    return {
        name: [field.name for field in dataclasses.fields(method.options)]
        for name, method in methods.items()
    }


def files():
    """Run the commands in the current folder, and return each file's columns or keys."""
    import polars

    from distlav.cli import main

    for line in RUNS:
        with contextlib.redirect_stdout(io.StringIO()):
            assert main(line.split()) == 0, line
    read = {
        ".csv": lambda path: path.read_text(encoding="utf-8").splitlines()[0].split(","),
        ".parquet": lambda path: list(polars.read_parquet_schema(path)),
        ".json": lambda path: keys(json.loads(path.read_text(encoding="utf-8"))),
    }
    paths = sorted(path for path in Path().rglob("*") if path.is_file())
    return {path.as_posix(): read.get(path.suffix, lambda _: [])(path) for path in paths}


def keys(summary):
    nested = [name for name in ("chi_squared", "buses", "meters") if name in summary]
    return [*summary, *(f"{name}.{key}" for name in nested for key in summary[name])]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        described = {
            "calls": calls(),
            "pandapower": parameters(pkgutil.resolve_name("distlav.pandapower:estimate")),
            "arguments": {command: arguments(command) for command in COMMANDS},
            "options": options(),
            "files": files(),
        }
    innermost = r'\[[^][{}]*\]|\{\s*"values"[^{}]*\}'
    text = json.dumps(described, indent=1)
    print(re.sub(innermost, lambda found: json.dumps(json.loads(found[0])), text))
