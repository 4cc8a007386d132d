"""Columns of text or numbers, as the page shows them and as they travel to its scripts."""

from __future__ import annotations

import base64
import json
import re
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Floats, Ints, Texts
from distlav.report.widgets.markup import address, element
from distlav.results.trends import Table

_MOST_DIGITS = 9  # so that a mantissa fits in 32 bits
_MOST_DECIMALS = 8
_HUGE = 1e12  # and above, a number is written with an exponent
_NOT_FINITE = 999  # the exponent of NaN, whose mantissa is 0, and of ±∞, whose mantissa is ±1


class Column(NamedTuple):
    title: str
    values: np.ndarray
    # "" for text, "status" for a verdict; for a number ",", ".2f" or ".5g", as in `format`
    form: str = ""
    link: str | Texts = ""  # what the cells are ids of, such as "bus"; or each row's address
    key: str = ""  # its name in scripts
    shown: bool = True

    @property
    def kind(self) -> str:
        return {"": "text", "status": "status"}.get(self.form, "number")

    def cells(self, rows: Ints) -> list[str]:
        """The text of some rows. `columns.js` writes the same."""
        if self.kind != "number":
            return [str(value) for value in self.values[rows].tolist()]
        _, fewest, most = self._precision()
        mantissa, exponent = self._decimal(self.values[rows])
        pairs = zip(mantissa.tolist(), exponent.tolist(), strict=True)
        return [_written(m, e, fewest, most) for m, e in pairs]

    def address(self, row: int) -> str:
        """Where a cell leads, if anywhere."""
        if not isinstance(self.link, str):
            return self.link[row]
        return address(self.link, self.values[row]) if self.link and self.values[row] else ""

    def packed(self) -> dict[str, object]:
        about: dict[str, object] = {"title": self.title, "key": self.key, "shown": self.shown}
        about["kind"] = self.kind
        if self.kind == "number":
            mantissa, exponent = self._decimal(self.values)
            about["decimals"] = self._precision()[1:]
            return about | {"mantissa": pack_integers(mantissa), "power": pack_integers(exponent)}
        if isinstance(self.link, str):
            return about | {"link": self.link, "text": _pack_texts(self.values)}
        return about | {"addresses": _pack_texts(self.link), "text": _pack_texts(self.values)}

    def _precision(self) -> tuple[int, int, int]:
        """Significant digits, and the fewest and the most decimals."""
        stated = re.search(r"\.(\d+)([fg])", self.form)
        count, style = (int(stated[1]), stated[2]) if stated else (0, "f")
        return (count, 0, _MOST_DECIMALS) if style == "g" else (_MOST_DIGITS, count, count)

    def _decimal(self, values: np.ndarray) -> tuple[Ints, Ints]:
        """value ≈ mantissa · 10^exponent, with no digit that is not shown: those cost bytes."""
        digits, _, decimals = self._precision()
        number: Floats = values.astype(float)
        finite = np.isfinite(number)
        size = np.floor(np.log10(np.where(finite & (number != 0), abs(number), 1)))
        exponent = np.maximum(size - digits + 1, -decimals)
        mantissa = np.where(finite, np.rint(number / 10**exponent), np.sign(np.nan_to_num(number)))
        return mantissa.astype(np.int32), np.where(finite, exponent, _NOT_FINITE).astype(np.int32)


def pick(
    rows: Table, key: str, title: str = "", form: str = "", link: str | Texts = ""
) -> Column | None:
    """A table's column, unless it is absent or empty. Without a title it serves scripts only."""
    values = rows.get(key)
    if values is None:
        return None
    empty = (
        np.isnan(values) if values.dtype.kind == "f" else values.dtype == object and values == ""
    )
    return None if np.all(empty) else Column(title, values, form, link, key, bool(title))


def carried(columns: Sequence[Column], **more: object) -> Markup:
    """An element that carries columns to `columns.js`, deflated. No cell can end it early."""
    content = {"length": len(columns[0].values), "columns": [c.packed() for c in columns], **more}
    text = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    return element("script", Markup(text), type="application/json")


def pack_integers(values: Ints) -> str:
    """Signs go to the lowest bit, and bytes of like weight together, where they deflate well."""
    signed = values.astype(np.int32)
    folded = ((signed << 1) ^ (signed >> 31)).astype("<i4")
    return _deflated(folded.view(np.uint8).reshape(-1, 4).T.tobytes())


def _pack_texts(values: Texts) -> dict[str, str]:
    """The distinct texts, and each row's place among them as a step from the row before."""
    cells = values.tolist()
    place = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
    codes = np.fromiter(map(place.__getitem__, cells), np.int32, len(cells))
    words = json.dumps(list(map(str, place)), separators=(",", ":"))
    return {"words": _deflated(words.encode()), "steps": pack_integers(np.diff(codes, prepend=0))}


def _deflated(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content, 4)).decode()


def _written(mantissa: int, exponent: int, fewest: int, most: int) -> str:
    if exponent == _NOT_FINITE:
        return {0: "", 1: "∞", -1: "-∞"}[mantissa]
    value = float(f"{mantissa}e{exponent}")
    if abs(value) >= _HUGE:
        return f"{value:.2e}"
    text = f"{value:,.{most if fewest == most else max(-exponent, 0)}f}"
    return text.rstrip("0").rstrip(".") if fewest < most and "." in text else text
