"""`--method`, and a flag for each option that some method declares."""

from __future__ import annotations

import argparse
import dataclasses
import typing
from typing import Any

from distlav.core.errors import DistlavError

_PREFIX = "method_"  # keeps the methods' options apart from the command's own


def add_method_arguments(parser: argparse.ArgumentParser) -> None:
    from distlav.solvers import METHODS

    listing = "\n".join(f"{name:<15}{method.description}" for name, method in METHODS.items())
    group = parser.add_argument_group("methods, and their options with [defaults]", listing)
    group.add_argument(
        "--method",
        choices=list(METHODS),
        default="robust",
        metavar="NAME",
        help="one of the above (default: robust)",
    )
    for name, fields in _option_fields().items():
        kind = _value_type(METHODS[next(iter(fields))].options, name)
        settings: dict[str, Any] = {"dest": _PREFIX + name, "help": _help(fields)}
        if kind is bool:
            settings["action"] = argparse.BooleanOptionalAction
        else:
            choices = [c for field in fields.values() for c in field.metadata.get("choices", ())]
            settings |= {"type": kind, "choices": list(dict.fromkeys(choices)) or None}
            settings["metavar"] = None if choices else "N" if kind is int else "X"
        group.add_argument(_flag(name), **settings)


def method_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that the user gave, each of which the chosen method must take."""
    given = {}
    for name, fields in _option_fields().items():
        if (value := getattr(args, _PREFIX + name)) is None:
            continue
        if args.method not in fields:
            raise DistlavError(
                f"{_flag(name)} is not an option of --method {args.method}. "
                f"Leave it out, or choose {' or '.join(fields)}."
            )
        given[name] = value
    return given


def _option_fields() -> dict[str, dict[str, dataclasses.Field[Any]]]:
    """For each option, its field in each method that has it."""
    from distlav.solvers import METHODS

    found: dict[str, dict[str, dataclasses.Field[Any]]] = {}
    for method_name, method in METHODS.items():
        for field in dataclasses.fields(method.options):
            found.setdefault(field.name, {})[method_name] = field
    return found


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _value_type(options: type, name: str) -> type:
    """`float` for `float | None`, and `str` for a Literal of strings."""
    hint = typing.get_type_hints(options)[name]
    first = (*typing.get_args(hint), hint)[0]
    return first if isinstance(first, type) else type(first)


def _help(fields: dict[str, dataclasses.Field[Any]]) -> str:
    """Each meaning of an option, with the methods that give it that meaning and their defaults."""
    meanings: dict[str, dict[object, list[str]]] = {}
    for method, field in fields.items():
        by_default = meanings.setdefault(field.metadata.get("help", ""), {})
        by_default.setdefault(field.default, []).append(method)
    parts = []
    for meaning, by_default in meanings.items():
        uses = (
            ", ".join(methods) + ("" if default is None else f": {default}")
            for default, methods in by_default.items()
        )
        parts.append(f"{meaning} [{'; '.join(uses)}]")
    return "; ".join(parts).replace("%", "%%")
