"""Tables that sort, search and turn pages in the browser.

The first page is written as HTML, so that it shows in a mail program that runs no scripts. All rows
travel packed, and `table.js` puts their cells into the document as text.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from distlav.core.arrays import Ints
from distlav.report.widgets.columns import Column, carried, pack_integers
from distlav.report.widgets.markup import element, note

_PAGE = 12
_FEW = 5  # rows that need no search
_MOST_ROWS = 5000


class Shortlist(NamedTuple):
    """The rows that a long table lists until all are asked for."""

    name: str
    rows: Ints
    order: str  # a sentence that says which come first


def table(name: str, columns: Sequence[Column | None], source: str) -> Markup:
    """A table with the id `name`. If it is cut short, a note points to the file `source`."""
    present = [column for column in columns if column is not None]
    return long_table(name, [_head(column) for column in present], source, len(present[0].values))


def long_table(
    name: str,
    columns: Sequence[Column | None],
    source: str,
    total: int,
    shortlist: Shortlist | None = None,
) -> Markup:
    """A table of all the rows given, out of the `total` that the file `source` has."""
    present = [column for column in columns if column is not None]
    shown, held = [column for column in present if column.shown], len(present[0].values)
    listed = shortlist.rows if shortlist else np.arange(held)
    cut = note(f"The page holds {held:,} of the {total:,} rows. {source} has them all.")
    return element(
        "div",
        _controls(held, len(listed), shortlist),
        element("div", _first_page(shown, listed[:_PAGE]), class_="scroll"),
        element("p", "More columns to the right →", class_="note sideways", hidden=""),
        shortlist and element("p", shortlist.order, class_="note order"),
        element("p", class_="note unprinted", hidden=""),
        cut if held < total else None,
        carried(present, shortlist=shortlist and pack_integers(shortlist.rows)),
        id=name,
        class_="table",
        data_page=_PAGE,
        data_source=source,
    )


def _head(column: Column) -> Column:
    link = column.link if isinstance(column.link, str) else column.link[:_MOST_ROWS]
    return column._replace(values=column.values[:_MOST_ROWS], link=link)


def _first_page(columns: Sequence[Column], rows: Ints) -> Markup:
    heads = [element("th", element("button", c.title), class_=c.kind, scope="col") for c in columns]
    cells = [
        [_cell(column, row, text) for row, text in zip(rows, column.cells(rows), strict=True)]
        for column in columns
    ]
    body = [element("tr", *row) for row in zip(*cells, strict=True)]
    return element("table", element("thead", element("tr", *heads)), element("tbody", *body))


def _cell(column: Column, row: int, text: str) -> Markup:
    if column.kind == "status" and text:
        text = element("span", text, data_status=text)
    elif target := column.address(row):
        text = element("a", text, href=target)
    return element("td", text, class_=column.kind)


def _controls(held: int, listed: int, shortlist: Shortlist | None) -> Markup:
    hint = "Search the text of all rows. Put a word in quotes to match a whole cell."
    search = Markup('<input type="search" placeholder="Filter" title="{}">').format(hint)
    choice = None
    if shortlist and listed < held:
        options = f"{shortlist.name} ({listed:,})", f"All ({held:,})"
        choice = element("select", *(element("option", o) for o in options), aria_label="Rows")
    return element(
        "div",
        choice,
        search,
        element("output", f"{min(listed, 1)}–{min(listed, _PAGE)} of {listed:,}"),
        element("button", "‹", data_turn=-1, aria_label="Previous page"),
        element("button", "›", data_turn=1, aria_label="Next page"),
        class_="controls" if held > _FEW else "controls idle",
    )
