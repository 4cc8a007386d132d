"""Imports point one way, as the data flow. Those inside functions and for types count too."""

import ast
from collections import Counter, defaultdict
from graphlib import TopologicalSorter

from support import ROOT

# From the bottom up. A package may import only those before it.
LAYERS = (
    *("core", "elimination", "grid", "meters", "partition", "parallel", "areas", "linalg"),
    *(
        "observability",
        "sweeps",
        "fit",
        "pockets",
        "screening",
        "trust",
        "solvers",
        "results",
        "pseudo",
        "simulation",
        "io",
    ),
    *("report", "output", "result", "joint", "dispatch"),
    *("estimator", "study", "operators", "scaling", "pandapower", "cli"),
    *("__main__", "__init__"),
)
SOURCE = ROOT / "distlav"
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in PATHS.items()}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in PATHS else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


IMPORTS = {name: {m for m in imported(tree) if m in PATHS} for name, tree in TREES.items()}


def level(module):
    return LAYERS.index([*module.split("."), "__init__"][1])


def test_an_import_is_seen_inside_a_function_and_for_types():
    code = "if TYPE_CHECKING:\n from distlav import cli\ndef f():\n from distlav.result import R"
    assert set(imported(ast.parse(code))) == {"distlav.cli", "distlav.result"}


def test_no_module_imports_one_from_a_later_layer():
    upward = [(a, b) for a, others in IMPORTS.items() for b in others if level(b) > level(a)]
    assert upward == []


def test_modules_form_no_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(PATHS)


def test_the_folders_inside_a_package_form_no_circle():
    def part(module):
        return ".".join(module.split(".")[:3])

    graph = defaultdict(set)
    for module, others in IMPORTS.items():
        graph[part(module)] |= set(map(part, others)) - {part(module)}
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_a_folder_holds_about_twenty_files_at_most():
    folders = Counter(path.parent for path in PATHS.values())
    assert {folder.name: files for folder, files in folders.items() if files > 22} == {}


def test_no_class_name_means_two_things():
    names = Counter(
        node.name
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == ["Options"]  # of each method


def test_one_module_speaks_to_mpi():
    speaking = [
        name for name, tree in TREES.items() if any(m.startswith("mpi4py") for m in imported(tree))
    ]
    assert speaking == ["distlav.parallel.world"]
