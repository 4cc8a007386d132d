"""What a method is: a module that defines `METHOD` is one, under the module's name."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distlav.core.errors import DistlavError
from distlav.fit.outcome import Fit
from distlav.fit.problem import Problem

__all__ = ["Fit", "Method", "option"]


@dataclass(frozen=True)
class Method:
    description: str
    options: type[Any]  # a frozen dataclass, with a field made by `option` for each setting
    solve: Callable[[Problem, Any], Fit]  # collective
    distributed: bool = True  # false: it gets the whole grid as one area, on rank 0
    sweeps: bool = False  # it uses the mini-batches, which set-up then colours
    phases: bool = True  # false: it refuses a multiphase grid

    def configure(self, name: str, settings: dict[str, Any]) -> Any:
        """Check a user's settings, and return them as this method's options."""
        fields = {field.name: field for field in dataclasses.fields(self.options)}
        for key, given in settings.items():
            if key not in fields:
                known = ", ".join(fields) or "none"
                raise DistlavError(f"method {name} has no option {key}. Its options are: {known}.")
            choices, least = (fields[key].metadata.get(rule) for rule in ("choices", "least"))
            if choices and given not in choices:
                raise DistlavError(f"{key} cannot be {given!r}. Use one of {', '.join(choices)}.")
            if str(fields[key].type) in ("bool", str(bool)):
                if not isinstance(given, bool | np.bool_):
                    raise DistlavError(f"{key} cannot be {given!r}. Give True or False.")
                continue
            if choices or given is None:
                continue
            whole = "int" in str(fields[key].type)
            if not _is_number(given, whole) or not (given > 0 if least is None else given >= least):
                kind = "a whole number" if whole else "a number"
                bound = "above 0" if least is None else f"from {least} up"
                raise DistlavError(f"{key} cannot be {given!r}. Give {kind} {bound}.")
        return self.options(**settings)


def _is_number(given: object, whole: bool) -> bool:
    return hasattr(given, "__index__" if whole else "__float__")


def option(
    default: Any, help: str, *, choices: tuple[str, ...] = (), least: float | None = None
) -> Any:
    """A method's setting: one of `choices`, or a number that is positive or at least `least`."""
    rules: dict[str, object] = {"choices": choices} if choices else {"least": least}
    return dataclasses.field(default=default, metadata={"help": help, **rules})
