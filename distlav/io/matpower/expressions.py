"""The arithmetic that case files use, parsed and evaluated here: nothing in a file is ever run."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from distlav.core.arrays import Floats, Ints
from distlav.io.limits import MAX_NESTING
from distlav.io.matpower.plain import plain_row, plain_table
from distlav.io.matpower.scanner import NAME, STRING, Scanner

_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
_DOTTED_NAME = re.compile(rf"{NAME.pattern}(?:\.{NAME.pattern})*", re.ASCII)
_SIGN = re.compile(r"[-+]")
_PRODUCT = re.compile(r"\.?[*/]")
_POWER = re.compile(r"\.?\^")
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,]++(?=[;\n\]%])")

_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_CONSTANTS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": 1,
    "false": 0,
}


def scalar(value: float) -> Floats:
    """A number as MATLAB holds it: a matrix of one cell."""
    return np.full((1, 1), value, float)


class Evaluator:
    """Evaluates the expression at a scanner's cursor. Every value is a real matrix."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables = {name: scalar(value) for name, value in _CONSTANTS.items()}
        self._depth = 0
        self._ends: list[int] = []  # what `end` stands for in each open subscript
        # A few lines could otherwise double a matrix until memory runs out.
        self._cells_left = 10**7 + 4 * len(scanner.text)

    def expression(self, in_row: bool = False) -> Floats:
        """Evaluate a sum or a range. In a matrix's row, a blank may end the expression."""
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self.scanner.error(f"brackets are nested more than {MAX_NESTING} deep")
        value = self._sum(in_row)
        if self.scanner.accept(":"):
            value = self._range(value, self._sum(in_row))
        self._depth -= 1
        return value

    def subscripts(self, matrix: Floats) -> tuple[Ints, Ints]:
        """Evaluate `rows, columns)` to an index into the matrix."""
        rows = self._subscript(matrix.shape[0])
        if not self.scanner.accept(","):
            raise self.scanner.error("only subscripts of the form (rows, columns) are evaluated")
        columns = self._subscript(matrix.shape[1])
        self.scanner.expect(")")
        self.spend(len(rows) * len(columns))
        return rows[:, None], columns[None, :]

    def spend(self, cells: float) -> None:
        """Count work against the file's allowance."""
        if not cells <= self._cells_left:
            raise self.scanner.error("the file computes far more numbers than it holds")
        self._cells_left -= int(cells)

    def row_offsets(self, bracket: int) -> list[int]:
        """Where each row starts, in the matrix written at an offset. Slow: for messages only."""
        self.scanner.offset = bracket + 1
        return [offset for offset, row in self._rows(bracket) for _ in row]

    def _sum(self, in_row: bool) -> Floats:
        value = self._product(in_row)
        while not (in_row and self._at_signed_cell()) and (sign := self.scanner.take(_SIGN)):
            value = self._apply(sign, value, self._product(in_row))
        return value

    def _at_signed_cell(self) -> bool:
        """`[1 -2]` has two cells, while `[1 - 2]` and `[1-2]` have one."""
        scanner = self.scanner
        scanner.skip_blanks()
        around = scanner.text[scanner.offset - 1 : scanner.offset + 2]
        return around[:1].isspace() and not around[2:].isspace()

    def _product(self, in_row: bool) -> Floats:
        value = self._signed(self._power, in_row)
        while symbol := self.scanner.take(_PRODUCT):
            value = self._apply(symbol, value, self._signed(self._power, in_row))
        return value

    def _signed(self, operand: Callable[[bool], Floats], in_row: bool) -> Floats:
        negative = False
        while sign := self.scanner.take(_SIGN):
            negative ^= sign == "-"
        return -operand(in_row) if negative else operand(in_row)

    def _power(self, in_row: bool) -> Floats:
        value = self._operand(in_row)
        while symbol := self.scanner.take(_POWER):  # MATLAB groups powers from the left
            value = self._apply(symbol, value, self._signed(self._operand, in_row))
        return value

    def _operand(self, in_row: bool) -> Floats:
        scanner = self.scanner
        if number := scanner.take(_NUMBER):
            return scalar(float(number.lower().replace("d", "e")))
        if scanner.accept("("):
            value = self.expression()
            scanner.expect(")")
            return value
        if scanner.accept("["):
            return self._matrix(scanner.offset - 1)
        if name := scanner.take(_DOTTED_NAME):
            called = scanner.accept_adjacent("(") if in_row else scanner.accept("(")
            return self._call(name) if called else self._variable(name)
        if text := scanner.take(STRING):
            raise scanner.error(f"{text[:30]} is text where a number belongs", "Write a number")
        raise scanner.unexpected()

    def _variable(self, name: str) -> Floats:
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        if name not in self.variables:
            problem = f"{name[:40]!r} is not a number or a known variable"
            raise self.scanner.error(problem, "Write a number in its place")
        self.spend(self.variables[name].size)
        return self.variables[name]

    def _call(self, name: str) -> Floats:
        if name in self.variables:
            return self.variables[name][self.subscripts(self.variables[name])]
        if name == "size":
            value = np.array([self.expression().shape], float)
            if self.scanner.accept(","):
                value = value[:, self._subscript(2)]
        elif name in _FUNCTIONS:
            value = _FUNCTIONS[name](self.expression())
        else:
            raise self.scanner.error(f"{name[:40]}(...) is not evaluated")
        self.scanner.expect(")")
        return value

    def _apply(self, symbol: str, left: Floats, right: Floats) -> Floats:
        one_left, one_right = left.size == 1, right.size == 1
        # Without a dot, these three are matrix algebra unless scalars stand in the right places.
        by_cell = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not by_cell.get(symbol, one_left or one_right or left.shape == right.shape):
            problem = f"{symbol} between sizes {left.shape} and {right.shape} is not evaluated"
            raise self.scanner.error(problem)
        self.spend(max(left.size, right.size))
        return _OPERATORS[symbol[-1]](left, right)

    def _range(self, first: Floats, last: Floats) -> Floats:
        if first.size != 1 or last.size != 1 or self.scanner.peek() == ":":
            raise self.scanner.error("only ranges of the form first:last are evaluated")
        count = np.maximum(np.floor(last.item() - first.item()) + 1, 0)
        self.spend(count)
        return first + np.arange(count)

    def _subscript(self, size: int) -> Ints:
        if self.scanner.accept(":"):
            return np.arange(size)
        self._ends.append(size)
        index = self.expression().ravel(order="F")
        self._ends.pop()
        if not ((index >= 1) & (index <= size) & (index == np.floor(index))).all():
            raise self.scanner.error(f"a subscript is not a whole number from 1 to {size}")
        return index.astype(int) - 1

    def _matrix(self, bracket: int) -> Floats:
        if (plain := self._plain_matrix(bracket)) is not None:
            return plain
        rows = self._rows(bracket)
        if not rows:
            return np.zeros((0, 0))
        widths = np.array([row.shape[1] for _, row in rows])
        usual = np.bincount(widths).argmax()
        for (offset, _), width in zip(rows, widths, strict=True):
            if width != usual:
                problem = f"this row has {width} columns, while others have {usual}"
                remedy = "Give every row the same columns, with points for decimals"
                raise self.scanner.error(problem, remedy, offset)
        return np.vstack([row for _, row in rows])

    def _plain_matrix(self, bracket: int) -> Floats | None:
        """Read a table that holds only numbers; None for any other."""
        text, start = self.scanner.text, self.scanner.offset
        end = text.find("]", start)
        while end >= 0 and "%" in text[max(text.rfind("\n", start, end), start) : end]:
            next_line = text.find("\n", end)  # that bracket is in a comment
            end = text.find("]", next_line) if next_line >= 0 else -1
        if end < 0:
            raise self.scanner.never_closed(bracket)
        matrix = plain_table(text[start:end])
        if matrix is not None:
            self.scanner.offset = end + 1
        return matrix

    def _rows(self, bracket: int) -> list[tuple[int, Floats]]:
        scanner, rows = self.scanner, []
        while not scanner.accept("]"):
            if not scanner.peek():
                raise scanner.never_closed(bracket)
            if not (scanner.accept(";") or scanner.accept("\n")):
                offset, row = scanner.offset, self._row()
                if row.size:
                    rows.append((offset, row))
        return rows

    def _row(self) -> Floats:
        scanner, start = self.scanner, self.scanner.offset
        if (text := scanner.take(_PLAIN_ROW)) and (plain := plain_row(text)) is not None:
            return plain
        scanner.offset = start
        cells: list[Floats] = []
        while scanner.peek() not in ("", ";", "\n", "]"):
            if cells and scanner.text[scanner.offset - 1] not in " \t\n,":
                raise scanner.unexpected()  # such as `1.2.3` or `3i`
            cells.append(self.expression(in_row=True))
            scanner.accept(",")
        cells = [cell for cell in cells if cell.size]
        if len({len(cell) for cell in cells}) > 1:
            raise scanner.error("the parts of this row differ in height")
        return np.hstack(cells) if cells else np.zeros((0, 0))
