"""A case file with other numbers in its tables, and all else as it was."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np

from distlav.core.arrays import Floats
from distlav.io.matpower.matfile import read_variables
from distlav.io.matpower.script import Script
from distlav.io.matpower.structs import case_variable
from distlav.io.matpower.writer import function_name
from distlav.io.text import Verbatim

_COMMENT_OR_CELL = re.compile(r"[%#].*|\.\.\..*|([^\s,;%#\[\]]+)")
_FUNCTION_NAME = re.compile(r"^[ \t]*function\b[^=\n]*=[ \t]*(\w+)", re.MULTILINE)
_SEMICOLON = re.compile(r"[ \t]*;?")

_Edit = tuple[int, int, str]  # a span of the text, and what takes its place


def rewrite_script(source: Path, script: Script, fields: Mapping[str, Floats], path: Path) -> bytes:
    """The text for `path`. Statements that convert a table go, since it now holds the outcome."""
    code, filed, edits = script.scanner.text, script.case().fields, list[_Edit]()
    for field, name in script.variable_names().items():
        if field not in fields or np.array_equal(fields[field], filed[field], equal_nan=True):
            continue
        edits += _new_cells(code, *script.spans[name], fields[field])
        for start, end in script.conversions[name]:
            semicolon = _SEMICOLON.match(code, end)
            edits.append((start, semicolon.end() if semicolon else end, ""))
    if signature := _FUNCTION_NAME.search(code):
        edits.append((*signature.span(1), function_name(path)))

    original, pieces, done = Verbatim.read(source), [], 0
    for start, end, text in sorted(edits):
        pieces += [original.text[done:start], text]
        done = end
    return original.encode("".join([*pieces, original.text[done:]]))


def _new_cells(code: str, start: int, end: int, matrix: Floats) -> list[_Edit]:
    """Only the cells that differ, if the table is one of plain numbers; otherwise all of it."""
    cells = [match for match in _COMMENT_OR_CELL.finditer(code, start, end) if match[1]]
    try:
        written = np.array([float(cell[1]) for cell in cells])
    except ValueError:
        written = np.zeros(0)
    new = matrix.ravel()
    if written.size != new.size or code[start] != "[":
        rows = ("\t" + "\t".join(map(_number, row)) + ";\n" for row in matrix.tolist())
        return [(start, end, f"[\n{''.join(rows)}]")]
    differ = (written != new) & ~(np.isnan(written) & np.isnan(new))
    return [(*cells[k].span(1), _number(new[k])) for k in np.flatnonzero(differ)]


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def rewrite_mat(file: IO[bytes], source: Path, fields: Mapping[str, Floats]) -> None:
    """Write all of a `.mat` file's variables, with these tables in its case."""
    import scipy.io

    struct = case_variable(read_variables(source), source)
    variables = {k: v for k, v in scipy.io.loadmat(source).items() if not k.startswith("__")}
    for field, matrix in fields.items():
        if struct:
            variables[struct][field][0, 0] = matrix
        else:
            variables[field] = matrix
    scipy.io.savemat(file, variables, long_field_names=True, do_compression=True)
