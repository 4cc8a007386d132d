"""pandapower's JSON. Its loader imports whatever a file names, so a file is checked first."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distlav.core.errors import DistlavError, file_error, warn
from distlav.io.json_text import parse_json, read_json
from distlav.io.limits import MAX_NESTING

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_NUMPY_VALUES = {"array", "bool", "bool_", "float32", "float64", "int8", "int16", "int32", "int64"}
_ALLOWED_CLASSES = {
    "pandapower.auxiliary": {"pandapowerNet"},
    "pandapower.control.util.characteristic": {
        "Characteristic",
        "LogSplineCharacteristic",
        "SplineCharacteristic",
    },
    "pandas": {"DataFrame", "Series"},
    "pandas.core.frame": {"DataFrame"},
    "pandas.core.series": {"Series"},
    "numpy": _NUMPY_VALUES | {"uint8", "uint16", "uint32", "uint64"},
    "builtins": {"complex", "frozenset", "set", "tuple"},
}
# The loader passes an object's other keys on as arguments.
_ALLOWED_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ"} | {
    "is_multiindex",
    "is_multicolumn",
    "index_name",
    "index_names",
    "column_name",
    "column_names",
}
# These hold objects of any class, and nothing that an estimate needs. They are never loaded.
_SKIPPED_TABLES = ("controller", "protection", "output_writer", "bus_geodata", "line_geodata")
_SAVE_AGAIN = "Save the net again with pandapower.to_json"


def skipped_tables(path: Path) -> dict[str, Any]:
    """The JSON of the tables that `load_net` leaves out."""
    tables = _document_and_tables(path)[1]
    return {name: tables[name] for name in _SKIPPED_TABLES if name in tables}


def _document_and_tables(path: Path) -> tuple[Any, dict[str, Any]]:
    document = read_json(path)
    tables = document.get("_object", document) if isinstance(document, dict) else None
    if isinstance(tables, str):  # early versions saved the net as text inside the JSON
        document = tables = parse_json(tables, path)
    if not isinstance(tables, dict) or "bus" not in tables:
        raise file_error(path, None, "this is not a pandapower net", _SAVE_AGAIN)
    return document, tables


def load_net(path: Path) -> pandapowerNet:
    document, tables = _document_and_tables(path)
    if _has_rows(tables.get("controller"), path):
        warn(f"{path}: the table `controller` was left out. Taps and set points stay as saved.")
    for name in _SKIPPED_TABLES:
        tables.pop(name, None)
    _check_objects(document, path, depth=0)

    try:
        import pandapower
    except ImportError:
        remedy = "Install it with: pip install 'distlav[pandapower]'"
        raise file_error(path, None, "reading this file needs pandapower", remedy) from None
    try:
        return pandapower.from_json_string(json.dumps(document), convert=True)
    except Exception as error:  # pandapower has no error class for a damaged file
        problem = f"pandapower cannot load it ({type(error).__name__}: {error!s:.200})"
        raise file_error(path, None, problem, _SAVE_AGAIN) from error


def _has_rows(table: Any, path: Path) -> bool:
    text = table.get("_object") if isinstance(table, dict) else None
    content = parse_json(text, path) if isinstance(text, str) else None
    return isinstance(content, dict) and bool(content.get("data"))


def _check_objects(node: Any, path: Path, depth: int) -> None:
    """Refuse every class that is not listed, also in the JSON that a table holds as text."""
    if depth > MAX_NESTING:
        problem = f"it nests deeper than the limit of {MAX_NESTING} levels"
        raise file_error(path, None, problem, "Check that it is the right file")
    children = list(node.values()) if isinstance(node, dict) else node
    if isinstance(node, dict) and "_module" in node and "_class" in node:
        module, name = str(node["_module"]), str(node["_class"])
        remedy = "Remove it, or load a file that you trust yourself and pass the net to read_grid"
        if name not in _ALLOWED_CLASSES.get(module, ()):
            problem = f"loading it would import and call {module:.80}.{name:.80}"
            raise file_error(path, None, problem, remedy)
        if extra := sorted(node.keys() - _ALLOWED_KEYS):
            problem = f"a {name} in it has the unknown option {extra[0]!r:.60}"
            raise file_error(path, None, problem, remedy)
        if isinstance(node.get("_object"), str) and module not in ("numpy", "builtins"):
            children.append(_embedded(node["_object"], name, path))
    for child in children:
        if isinstance(child, dict | list):
            _check_objects(child, path, depth + 1)


def _embedded(text: str, name: str, path: Path) -> Any:
    # Text that is not JSON would be taken for the path of another file.
    try:
        return parse_json(text, path)
    except DistlavError as error:
        problem = f"a {name} in it is damaged, starting {text[:40]!r}"
        raise file_error(path, None, problem, _SAVE_AGAIN) from error
