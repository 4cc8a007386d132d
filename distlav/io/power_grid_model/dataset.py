"""The components of a power-grid-model file, as checked columns."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Floats, Ints, Mask, texts
from distlav.core.errors import DistlavError, file_error, name_some, warn
from distlav.io.json_text import read_json

INJECTORS = ("source", "sym_gen", "asym_gen", "sym_load", "asym_load")
SENSORS = tuple(
    f"{symmetry}_{quantity}_sensor"
    for quantity in ("voltage", "power", "current")
    for symmetry in ("sym", "asym")
)
_BRANCHES = ("line", "asym_line", "link", "generic_branch", "transformer")
_MODELLED = ("node", *_BRANCHES, "three_winding_transformer", "shunt", *INJECTORS, *SENSORS)
_NO_PART_IN_AN_ESTIMATE = ("fault", "transformer_tap_regulator", "voltage_regulator")
_SPELLED_NUMBERS = {None: np.nan, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
_EXPORT_AGAIN = "Save the input dataset with power_grid_model.utils.json_serialize_to_file"


class Components:
    """All the components of one type."""

    def __init__(self, path: Path, name: str, rows: list[dict[str, Any]]) -> None:
        self.path, self.name, self._rows = path, name, rows
        ids: list[Any] = [row.get("id") for row in rows]
        for number, value in enumerate(ids, 1):
            if type(value) not in (int, float) or not abs(value) < 2**31 or value % 1:
                problem = f"entry {number} of {name} has the id {value!r:.40}"
                raise file_error(path, None, problem, "Give it a whole number of 32 bits")
        self.id = np.array(ids, np.int64)

    def __len__(self) -> int:
        return len(self._rows)

    def copies(self, rows: Ints, attribute: str, values: Ints) -> Components:
        """Copies of some of the components, each with another value of one attribute."""
        pairs = zip(rows.tolist(), values.tolist(), strict=True)
        return Components(self.path, self.name, [self._rows[k] | {attribute: v} for k, v in pairs])

    def with_values(self, **attributes: Floats) -> Components:
        """The same components with other values of some attributes, one row each."""
        rows = [
            row | {name: values[k].tolist() for name, values in attributes.items()}
            for k, row in enumerate(self._rows)
        ]
        return Components(self.path, self.name, rows)

    def refuse(self, which: Mask, problem: str, remedy: str) -> None:
        """Raise an error that names the chosen components, if there are any."""
        if which.any():
            named = name_some(self.id[which].tolist())
            raise file_error(self.path, None, f"{self.name} {named}: {problem}", remedy)

    def optional(self, attribute: str, default: ArrayLike = np.nan) -> Floats:
        """An attribute's values, with the default where it is absent or null."""
        values = self._numbers(attribute, [row.get(attribute) for row in self._rows], 1)[:, 0]
        return np.where(np.isnan(values), default, values)

    def phases(self, attribute: str) -> Floats:
        """An attribute with a column for each phase: three if the type is asymmetric, else one."""
        width = 3 if self.name.startswith("asym") else 1
        cells = [row.get(attribute) for row in self._rows]
        rows = [cell if isinstance(cell, list) else [cell] * width for cell in cells]
        wrong = np.array([len(row) != width for row in rows], bool)
        self.refuse(wrong, f"{attribute} has the wrong number of phases", f"Give {width}")
        return self._numbers(attribute, [cell for row in rows for cell in row], width)

    def required(self, attribute: str) -> Floats:
        values = self.optional(attribute)
        self.refuse(~np.isfinite(values), f"{attribute} is missing or infinite", "Give a number")
        return values

    def positive(self, attribute: str) -> Floats:
        values = self.required(attribute)
        self.refuse(values <= 0, f"{attribute} is not above zero", "Correct it")
        return values

    def choice(self, attribute: str, allowed: Collection[int]) -> Ints:
        values = self.required(attribute)
        remedy = f"Use one of {', '.join(map(str, allowed))}"
        self.refuse(~np.isin(values, list(allowed)), f"{attribute} is out of range", remedy)
        return values.astype(int)

    def status(self, attribute: str = "status") -> Mask:
        return self.choice(attribute, (0, 1)) == 1

    def refer(self, attribute: str, ids: Ints, what: str, among: Mask | bool = True) -> Ints:
        """The position in `ids` of the component that each one names; -1 outside `among`."""
        position = {float(name): k for k, name in enumerate(ids.tolist())}
        found = np.array([position.get(name, -1) for name in self.required(attribute)], int)
        self.refuse(among & (found < 0), f"{attribute} is not the id of {what}", "Correct the id")
        return np.where(among, found, -1)

    def _numbers(self, attribute: str, cells: list[Any], width: int) -> Floats:
        numbers = [_number(cell) for cell in cells]
        wrong = np.array([number is None for number in numbers], int).reshape(-1, width)
        self.refuse(
            wrong.sum(axis=1) > 0, f"{attribute} is not a number", 'Give one, null or "inf"'
        )
        return np.array(numbers, float).reshape(-1, width)


def _number(cell: Any) -> float | None:
    if type(cell) is float or (type(cell) is int and abs(cell) < 1e308):
        return float(cell)
    return None if isinstance(cell, list | dict) else _SPELLED_NUMBERS.get(cell)


class Dataset:
    """An input dataset, in the layout of objects or in the compact one of lists."""

    def __init__(self, path: Path) -> None:
        self.path = path
        data, attributes = self._unwrap(read_json(path))
        listed = {name: self._rows(name, rows, attributes.get(name)) for name, rows in data.items()}
        for name, rows in listed.items():
            if rows and name in _NO_PART_IN_AN_ESTIMATE:
                ids = name_some(Components(path, name, rows).id.tolist())
                warn(f"{path}: {name} {ids} takes no part in an estimate, and was left out.")
            elif rows and name not in _MODELLED:
                problem = f"components of the type {name!r:.60} are not modelled"
                raise file_error(path, None, problem, "Correct the name, or remove them")
        self._components = {
            name: Components(path, name, listed.get(name, [])) for name in _MODELLED
        }
        if not self["node"]:
            raise self._malformed("it has no nodes")
        counts = Counter(texts(np.concatenate([part.id for part in self._components.values()])))
        if repeated := [name for name, count in counts.items() if count > 1]:
            problem = f"several components share the id {name_some(repeated)}"
            raise file_error(path, None, problem, "Give each its own")

    def __getitem__(self, name: str) -> Components:
        return self._components[name]

    def with_components(self, *replaced: Components) -> Dataset:
        other = copy.copy(self)
        other._components = self._components | {part.name: part for part in replaced}
        return other

    def node_of(self, components: Components, attribute: str = "node") -> Ints:
        """The position of the node that each component names."""
        return components.refer(attribute, self["node"].id, "a node")

    def _malformed(self, problem: str) -> DistlavError:
        return file_error(self.path, None, problem, _EXPORT_AGAIN)

    def _unwrap(self, document: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        if not isinstance(document, dict):
            raise self._malformed("this is not a power-grid-model dataset")
        if "data" not in document:  # before version 1.0 of the format, there was no header
            return document, {}
        if document.get("type") != "input" or document.get("is_batch"):
            raise self._malformed("this is an update, an output or a batch, not a single input")
        data, attributes = document["data"], document.get("attributes", {})
        if not isinstance(data, dict) or not isinstance(attributes, dict):
            raise self._malformed("`data` and `attributes` are not both objects")
        return data, attributes

    def _rows(self, name: str, rows: Any, attributes: Any) -> list[dict[str, Any]]:
        if not isinstance(rows, list):
            raise self._malformed(f"{name!r:.60} is not a list of components")
        declared = isinstance(attributes, list) and all(isinstance(a, str) for a in attributes)
        for number, row in enumerate(rows, 1):
            fits = declared and isinstance(row, list) and len(row) == len(set(attributes))
            if not isinstance(row, dict) and not (fits and len(row) == len(attributes)):
                raise self._malformed(f"entry {number} of {name:.60} does not match `attributes`")
        return [r if isinstance(r, dict) else dict(zip(attributes, r, strict=True)) for r in rows]
