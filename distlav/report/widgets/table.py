"""Tables that sort, search and turn pages in the browser.

The first page is written as HTML, so that it shows without scripts. All rows travel as JSON, which
is far smaller, and `page.js` puts their cells into the document as text.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from distlav.report.widgets.markup import element, note, together

_PAGE = 12
_FEW = 5  # rows that need no search
_MOST_ROWS = 30_000
_MOST_BYTES = 300_000


class Column(NamedTuple):
    title: str
    values: np.ndarray
    form: str = ""  # of a number, as `format` takes it; "" for text, "status" for a verdict

    @property
    def kind(self) -> str:
        return {"": "text", "status": "status"}.get(self.form, "number")

    def cells(self) -> list[str]:
        values = self.values[:_MOST_ROWS].tolist()
        if self.kind != "number":
            return [str(value) for value in values]
        form = self.form
        return [format(value, form) if value == value else "" for value in values]  # NaN: empty


def table(
    name: str, columns: Sequence[Column], source: str, most_bytes: int = _MOST_BYTES
) -> Markup:
    """A table with the id `name`. If it is cut short, a note points to the file `source`."""
    rows = list(zip(*(column.cells() for column in columns), strict=True))
    while len(data := _as_json(rows)) > most_bytes:
        rows = rows[: int(0.95 * len(rows) * most_bytes / len(data))]
    heads = [element("th", element("button", c.title), class_=c.kind, scope="col") for c in columns]
    body = [element("tr", *map(_cell, columns, row)) for row in rows[:_PAGE]]
    grid = element("table", element("thead", element("tr", *heads)), element("tbody", *body))
    total, cut = len(columns[0].values), None
    if len(rows) < total:
        cut = note(f"The page holds the first {len(rows):,} of {total:,} rows. See {source}.")
    return element(
        "div",
        _controls(len(rows)),
        element("div", grid, class_="scroll"),
        cut,
        element("script", data, type="application/json"),
        id=name,
        class_="table",
        data_page=_PAGE,
    )


def _cell(column: Column, text: str) -> Markup:
    content = element("span", text, data_status=text) if column.kind == "status" else text
    return element("td", content, class_=column.kind)


def _controls(rows: int) -> Markup:
    hint = "Search the text columns. Put a word in quotes to match a whole cell."
    search = Markup(f'<input type="search" placeholder="Search" title="{hint}">')
    turning = together(
        element("button", "‹", data_turn=-1, aria_label="Previous page"),
        element("button", "›", data_turn=1, aria_label="Next page"),
    )
    count = element("output", f"{min(rows, 1)}–{min(rows, _PAGE)} of {rows:,}")
    return element(
        "div", search, count, turning, class_="controls" if rows > _FEW else "controls idle"
    )


def _as_json(rows: list[tuple[str, ...]]) -> Markup:
    """JSON in ASCII with no `<`, so that no cell can end the element that holds it."""
    return Markup(json.dumps(rows, separators=(",", ":")).replace("<", "\\u003c"))
