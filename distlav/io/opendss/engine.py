"""A private OpenDSS engine, and the names that it knows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distlav.core.errors import file_error

_PERMISSIONS = ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms")


class Engine:
    """A circuit of its own, so that one which the calling program has loaded is left alone."""

    def __init__(self, dss: Any) -> None:
        self.error: type[Exception] = dss.DSSException
        self._context, self._scratch = dss.DSS.NewContext(), dss.DSS.NewContext()
        self._scratch.Text.Command = "new circuit.scratch"
        names = self._scratch.Executive
        self.commands = [names.Command(k + 1).lower() for k in range(names.NumCommands)]
        self.options = [names.Option(k + 1).lower() for k in range(names.NumOptions)]
        self.classes = [name.lower() for name in self._scratch.Classes]
        self._properties: dict[str, list[str]] = {}

    @property
    def circuit(self) -> Any:
        return self._context.ActiveCircuit

    @property
    def has_circuit(self) -> bool:
        return bool(self._context.NumCircuits)

    def run(self, command: str) -> None:
        self._context.Text.Command = command

    def ask(self, option: str) -> str:
        self.run(f"get {option}")
        return str(self._context.Text.Result)

    def properties(self, kind: str) -> list[str]:
        """A class's properties, in the order that positions and abbreviations refer to."""
        if kind not in self._properties:
            with suppress(self.error):  # a control complains that it has nothing to control
                self._scratch.Text.Command = f"new {kind}.scratch"
            names = self._scratch.ActiveCircuit.ActiveDSSElement.AllPropertyNames
            self._properties[kind] = [name.lower() for name in names]
        return self._properties[kind]


@contextmanager
def private_engine(path: Path) -> Iterator[Engine]:
    """An engine that may start no program and change no folder."""
    try:
        import dss
    except ImportError:
        problem = "reading an OpenDSS file needs dss-python"
        remedy = "Install it with `pip install 'distlav[opendss]'`"
        raise file_error(path, None, problem, remedy) from None
    before = {name: getattr(dss.DSS, name) for name in _PERMISSIONS}  # they hold for the process
    try:
        for name in _PERMISSIONS:
            setattr(dss.DSS, name, False)
        yield Engine(dss)
    finally:
        for name, allowed in before.items():
            if allowed:
                setattr(dss.DSS, name, True)
