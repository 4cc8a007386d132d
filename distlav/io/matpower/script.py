"""The statements of a MATPOWER `.m` file."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from distlav.grid.model import Grid
from distlav.io.matpower.cells import CaseTables
from distlav.io.matpower.columns import FIELDS, INDEX_FUNCTIONS
from distlav.io.matpower.expressions import Evaluator, scalar
from distlav.io.matpower.scanner import NAME, Scanner
from distlav.io.matpower.tables import grid_from_case
from distlav.io.text import read_text

_FORMAT_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch")
_BLOCK_STARTS = ("if", "for", "while", "switch", "try")
_SEPARATORS = re.compile(r"[;,\n]+")
_ASSIGN = re.compile(r"=(?!=)")
_EMPTY = re.compile(r"=\s*(?:\[\s*\]|\{\s*\})")
_TABLE = re.compile(r"=[ \t]*[\[{]")


def read_matpower(path: Path) -> Grid:
    """Read a case file of format 1 or 2, evaluating the arithmetic in it."""
    with np.errstate(all="ignore"):
        return grid_from_case(run_script(path).case())


def run_script(path: Path) -> Script:
    script = Script(Scanner(read_text(path), path))
    with np.errstate(all="ignore"):  # numbers that are not finite are refused later, by line
        script.run()
    return script


class Script:
    """Follows the statements that can change the grid, and refuses those it cannot follow."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.evaluator = Evaluator(scanner)
        self.variables = self.evaluator.variables
        self.outputs: list[str] = []
        self.struct = "mpc"
        self.spans: dict[str, tuple[int, int]] = {}  # of the text that gives each variable's value
        self.conversions: dict[str, list[tuple[int, int]]] = {}  # later statements that change it
        self.other_tables: list[str] = []
        self.open_ifs: list[int] = []

    def run(self) -> None:
        scanner = self.scanner
        while self._next_statement():
            start = scanner.offset
            word = scanner.take(NAME)
            if word == "return" or (word == "function" and self.outputs):
                return  # any later function is a local one, and calls to it are refused
            self._statement(word, start)
            if scanner.peek() not in ("", ";", ",", "\n"):
                raise scanner.unexpected()
        if self.open_ifs:
            raise scanner.error("this `if` has no `end`", "Add it", self.open_ifs[-1])

    def variable_names(self) -> dict[str, str]:
        """The variable that holds each field of the case."""
        if len(self.outputs) > 1:
            return dict(zip(_FORMAT_1_OUTPUTS, self.outputs, strict=False))
        if f"{self.struct}.bus" not in self.variables and "bus" in self.variables:
            return {field: field for field in _FORMAT_1_OUTPUTS}
        return {field: f"{self.struct}.{field}" for field in FIELDS}

    def case(self) -> CaseTables:
        names = self.variable_names()

        def line_of(field: str, row: int | None) -> int:
            if names.get(field) not in self.spans:
                return self.scanner.line(len(self.scanner.text))
            offset = self.spans[names[field]][0]
            if row is not None and self.scanner.text[offset] == "[":
                rows = self.evaluator.row_offsets(offset)
                offset = rows[row] if row < len(rows) else offset
            return self.scanner.line(offset)

        fields = {f: self.variables[name] for f, name in names.items() if name in self.variables}
        path = self.scanner.path
        return CaseTables(path.stem, path, fields, self.other_tables, line_of)

    def _next_statement(self) -> bool:
        while self.scanner.take(_SEPARATORS):
            pass
        return bool(self.scanner.peek())

    def _statement(self, word: str, start: int) -> None:
        if not word:
            self._column_names(start)
        elif word == "function":
            self._signature()
        elif word == "if":
            self.open_ifs.append(start)
            self._choose_branch()
        elif word in ("else", "elseif") and self.open_ifs:
            while self._skip_branch() != "end":
                pass
        elif word in ("end", "endif", "endfunction"):
            del self.open_ifs[-1:]
        elif word == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables.update({name: scalar(k) for name, k in constants.items()})
        else:
            self._assignment(word, start)

    def _refuse(self, start: int) -> Exception:
        statement = self.scanner.text[start : start + 50].partition("\n")[0].strip()
        return self.scanner.error(f"the statement {statement!r} is not evaluated", at=start)

    def _name_list(self) -> list[str]:
        names = []
        while not self.scanner.accept("]"):
            names.append("~" if self.scanner.accept("~") else self.scanner.name())
            self.scanner.accept(",")
        return names

    def _signature(self) -> None:
        self.outputs = self._name_list() if self.scanner.accept("[") else [self.scanner.name()]
        if len(self.outputs) == 1:
            self.struct = self.outputs[0]
        self.scanner.skip_statement()

    def _column_names(self, start: int) -> None:
        """`[PQ, PV, ...] = idx_bus` and its kin."""
        if not self.scanner.accept("["):
            raise self._refuse(start)
        names = self._name_list()
        self.scanner.expect("=")
        numbers = INDEX_FUNCTIONS.get(self.scanner.name(), {}).values()
        if len(numbers) < len(names):
            raise self._refuse(start)
        if self.scanner.accept("("):
            self.scanner.expect(")")
        self.variables.update(zip(names, map(scalar, numbers), strict=False))

    def _choose_branch(self) -> None:
        """Evaluate conditions until the cursor stands in the branch that applies, or past `end`."""
        while True:
            condition = self.evaluator.expression()
            if self.scanner.peek() not in (";", ",", "\n") or np.isnan(condition).any():
                raise self.scanner.error("this condition is not evaluated")
            if condition.size and condition.all():
                return
            if self._skip_branch() != "elseif":
                return

    def _skip_branch(self) -> str:
        """Pass a branch of the innermost `if`, and return the keyword that ends it."""
        depth = 0
        while self._next_statement():
            word = self.scanner.take(NAME)
            if not depth and word in ("else", "elseif"):
                return word
            if not depth and word in ("end", "endif"):
                self.open_ifs.pop()
                return "end"
            depth += (word in _BLOCK_STARTS) - (word in ("end", "endif"))
            self.scanner.skip_statement()
        raise self.scanner.error("this `if` has no `end`", "Add it", self.open_ifs[-1])

    def _assignment(self, name: str, start: int) -> None:
        scanner = self.scanner
        if name == self.struct:
            if not scanner.accept_adjacent("."):
                raise self._refuse(start)
            field = scanner.name()
            name = f"{name}.{field}"
            if field not in FIELDS:
                self._skip_field(field)
                return
        if name in self.variables and scanner.accept("("):
            self._assign_cells(name, start)
            self.conversions.setdefault(name, []).append((start, scanner.offset))
        elif scanner.take(_ASSIGN):
            scanner.skip_blanks()
            value_start = scanner.offset
            if scanner.peek() in ("'", '"', "{") and name.rpartition(".")[2] not in FIELDS:
                self.variables.pop(name, None)  # text: any later use of it is refused
                scanner.skip_statement()
            else:
                self.variables[name] = self.evaluator.expression()
            self.spans[name], self.conversions[name] = (value_start, scanner.offset), []
        else:
            raise self._refuse(start)

    def _skip_field(self, field: str) -> None:
        """Costs, names and the like cannot change the grid: any later use of them is refused."""
        scanner = self.scanner
        scanner.skip_blanks()
        at = scanner.text, scanner.offset
        if _TABLE.match(*at) and not _EMPTY.match(*at):
            self.other_tables.append(field)
        scanner.skip_statement()

    def _assign_cells(self, name: str, start: int) -> None:
        rows, columns = self.evaluator.subscripts(self.variables[name])
        if not self.scanner.take(_ASSIGN):
            raise self._refuse(start)
        value, shape = self.evaluator.expression(), (rows.size, columns.size)
        if value.size != 1 and value.shape != shape:
            raise self.scanner.error(f"assigning size {value.shape} to {shape} is not evaluated")
        matrix = self.variables[name]
        if any(other is matrix for key, other in self.variables.items() if key != name):
            matrix = self.variables[name] = matrix.copy()  # MATLAB assigns by value
        matrix[rows, columns] = value
