"""What a method is: a module that defines `METHOD` is one, under the module's name."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distlav.arrays import Floats, Mask
from distlav.errors import DistlavError

if TYPE_CHECKING:
    from distlav.solvers.observability import Observation
    from distlav.solvers.problem import Problem
    from distlav.solvers.residuals import Scores


@dataclass(frozen=True, eq=False)
class Fit:
    """How a method ended. It leaves its voltages in the problem."""

    objective: float
    failure: str = ""  # why it did not converge, the same on every rank; empty if it did
    rejected: Mask | None = None  # (sites, 2); None: call bad whatever is far from its estimate
    scores: Scores | None = None  # of the final fit, where the method has them anyway
    # An equally good explanation's estimates of the meters that it judges otherwise; else NaN.
    contested: Floats | None = None
    observation: Observation | None = None  # of the accepted meters, likewise
    warm_start: bool = False


@dataclass(frozen=True)
class Method:
    description: str
    options: type[Any]  # a frozen dataclass, with a field made by `option` for each setting
    solve: Callable[[Problem, Any], Fit]  # collective
    distributed: bool = True  # false: it gets the whole grid as one area, on rank 0
    sweeps: bool = False  # it uses the mini-batches, which set-up then colours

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
