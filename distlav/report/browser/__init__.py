"""The style sheets and the scripts that every page carries."""

from collections.abc import Iterable
from pathlib import Path

from markupsafe import Markup

_STYLES = "page", "charts", "tables", "map", "diagram", "print"
# They share one scope, and each uses only those before it.
_SCRIPTS = (
    *("dom", "columns", "table", "charts", "catalogue", "links", "viewport", "map", "diagram"),
    *("found", "search", "main"),
)


def style() -> Markup:
    return _joined(f"{name}.css" for name in _STYLES)


def script() -> Markup:
    return _joined(f"{name}.js" for name in _SCRIPTS)


def _joined(names: Iterable[str]) -> Markup:
    return Markup("\n".join(Path(__file__).with_name(name).read_text("utf-8") for name in names))
