"""HTML and SVG from parts. Whatever is not `Markup` is escaped, so users' text stays text."""

from __future__ import annotations

from typing import SupportsFloat
from urllib.parse import quote

from markupsafe import Markup, escape


def element(tag: str, *children: object, **attributes: object) -> Markup:
    """`element("td", "a<b", class_="id")` is `<td class="id">a&lt;b</td>`. None is left out."""
    settings = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(_plain(value))}"'
        for name, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{tag}{settings}>{together(*children)}</{tag}>")


def together(*parts: object) -> Markup:
    """Put parts one after another."""
    return Markup("".join(escape(part) for part in parts if part is not None))


def address(kind: str, name: object) -> str:
    """The address that looks up a bus, a branch, a meter or a cause."""
    return f"#{kind}={quote(str(name), safe='', errors='replace')}"


def link(kind: str, name: object, text: str | None = None) -> Markup:
    """A link that looks something up, and by default reads like "bus 12"."""
    return element("a", text or f"{kind} {name}", href=address(kind, name))


def section(name: str, title: str, lead: str, *content: object) -> Markup:
    """A part of the page, with a heading and a sentence on how to read it."""
    heading = element("h2", title), element("p", lead, class_="lead")
    return element("section", *heading, *content, id=name)


def panel(title: str, *content: object) -> Markup:
    return element("div", element("h3", title), *content, class_="panel")


def side_by_side(*panels: Markup | None) -> Markup:
    return element("div", *panels, class_="columns")


def note(*content: object) -> Markup:
    return element("p", *content, class_="note")


def percent(share: SupportsFloat) -> str:
    return f"{100 * float(share):.5g}%"


def stretched(side: int, *paths: Markup) -> Markup:
    """Paths in a square of this side, which is stretched over the picture that holds it."""
    return element(
        "svg", *paths, viewBox=f"0 0 {side} {side}", preserveAspectRatio="none", class_="stretched"
    )


def _plain(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else str(value)  # floats are pixels
