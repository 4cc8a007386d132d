"""Imports point one way, as the data flow."""

import ast

from support import ROOT

LAYERS = [
    "arrays errors verdicts simd kernels",
    "grid elimination",
    "meters",
    "areas",
    "linalg",
    "solvers",
    "analysis",
    "result dispatch toy estimator simulation",
    "io",
    "report",
    "study scaling pandapower",
    "cli __main__",
]
LEVEL = {name: level for level, layer in enumerate(LAYERS) for name in layer.split()}


def imported(statements):
    """What loads with a module: not what its functions import, nor what only its types need."""
    for statement in statements:
        if isinstance(statement, ast.ImportFrom):
            yield from (f"{statement.module}.{alias.name}" for alias in statement.names)
        elif isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)


def modules():
    for path in (ROOT / "distlav").rglob("*.py"):
        yield path.relative_to(ROOT / "distlav"), ast.parse(path.read_text(encoding="utf-8"))


def test_no_module_loads_one_from_a_later_layer():
    upward = []
    for path, tree in modules():
        home = path.with_suffix("").parts[0]
        for package, *inside in (name.split(".") for name in imported(tree.body)):
            if package == "distlav" and LEVEL.get(inside[0], 0) > LEVEL.get(home, -1):
                upward.append(f"{path} imports {inside[0]}")
    assert upward == []


def test_one_module_speaks_to_mpi():
    speaking = [
        path.as_posix()
        for path, tree in modules()
        if any(name.startswith("mpi4py") for name in imported(ast.walk(tree)))
    ]
    assert speaking == ["areas/world.py"]
