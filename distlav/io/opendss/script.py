"""Runs the part of an OpenDSS script that defines a circuit, and nothing else.

A script can start programs, load libraries and overwrite files. So the engine never sees a line
of it. Each is taken apart here, and a command that is known to be harmless is written anew with
its names in full, which leaves no abbreviation or position for the engine to read otherwise.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from distlav.core.errors import DistlavError, file_error, warn
from distlav.io.limits import MAX_NESTING
from distlav.io.opendss.engine import Engine
from distlav.io.opendss.syntax import (
    Argument,
    find_path,
    read_lines,
    script_lines,
    spell_out,
    split_arguments,
)

PASSIVE = ("line", "transformer", "autotrans", "capacitor", "reactor")
CONSUMERS = ("load", "indmach012")
PRODUCERS = ("generator", "pvsystem", "storage", "isource")
_CLASSES = {
    *(*PASSIVE, *CONSUMERS, *PRODUCERS, "vsource"),
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"),
    *("regcontrol", "capcontrol", "swtcontrol", "fuse", "recloser", "relay", "tcc_curve"),
}
# These carry current, so the user hears that they are left out. The rest only watch or schedule.
_UNMODELLED = {"fault", "upfc", "vccs", "vsconverter", "gicline", "gicsource", "gictransformer"}
# Libraries, files, and references to classes that are not passed on.
_DROPPED = re.compile(
    r"(user|shaft|dyna).*|dynout|.*(dll|file|trace|yearly|daily|duty)"
    r"|growth|spectrum|controlsignal|(cvr|eff|p-t|r|l)curve"
)
_OPTIONS = {
    *("defaultbasefrequency", "basefrequency", "voltagebases", "earthmodel", "longlinecorrection"),
    *("controlmode", "maxcontroliter", "maxiterations", "tolerance", "algorithm"),
    *("loadmult", "genmult", "loadmodel", "allocationfactors", "cfactors"),
    *("normvminpu", "normvmaxpu"),
}
_REBUILDING = {"reduce", "remove", "rephase", "reconductor", "makeposseq"}
_FROM_FILE = re.compile(r"\s*(\w*file)\s*=", re.IGNORECASE)


class DssScript:
    """Feeds an engine. What it learns on the way stays in its attributes."""

    def __init__(self, engine: Engine) -> None:
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.left_out: list[str] = []
        self.voltage_limits = [0.95, 1.05]  # OpenDSS's own, unless the script sets others
        self._engine, self._folder = engine, Path()
        self._open_files: list[Path] = []
        self._line = 0
        self._defined: set[str] = set()
        self._variables: dict[str, str] = {}
        self._kind = self._name = ""  # of the object that `~` goes on with

    def run(self, path: Path) -> None:
        self._folder = path.parent
        self._open_files.append(path)
        for self._line, line in script_lines(path):
            arguments = [self._substitute(argument) for argument in split_arguments(line)]
            try:
                if arguments:
                    self._obey(arguments[0], arguments[1:])
            except self._engine.error as error:
                complaint = " ".join(str(error.args[-1]).split())
                problem = f"OpenDSS refuses this command: {complaint:.300}".rstrip(".")
                raise self._error(problem, "Correct it") from None
        self._open_files.pop()

    def _obey(self, first: Argument, rest: list[Argument]) -> None:
        if first.name:  # Class.name.property=value, with as much as is not the last object's
            target, _, name = first.name.rpartition(".")
            self._choose(target or self._name, whole=bool(target))
            self._edit("edit", [Argument(name, first.written), *rest])
            return
        match command := spell_out(first.value, self._engine.commands):
            case "new" | "edit" | "select" | "batchedit" | "enable" | "disable" | "open" | "close":
                if not rest:
                    raise self._error(f"`{command}` names no object", "Give it as Class.name")
                self._choose(rest[0].value)
                self._edit(command, rest[1:])
            case "more" | "m" | "~":
                self._edit("edit", rest)
            case "redirect" | "compile":
                self._follow(rest, stay=command == "compile")
            case "set" | "solve":
                self._set(rest)
                if command == "solve":
                    solve(self._engine)
            case "clear" | "clearall":
                self._engine.run("clear")
            case "calcvoltagebases" | "makebuslist":
                self._engine.run(command)
            case "setkvbase":
                self._pass_on(command, self._named(rest, ("bus", "kvll", "kvln")))
            case "buscoords" | "latlongcoords" if rest:
                self._read_coordinates(rest[0].value, swap=command == "latlongcoords")
            case "var":
                self._variables |= {argument.name: argument.written for argument in rest}
            case "cd" if rest:
                self._folder = find_path(self._folder, rest[0].value) or self._folder
            case None:
                problem = f"OpenDSS has no command {first.value!r:.60}"
                raise self._error(problem, "Correct it, or begin a comment with `!`")
            case _ if command in _REBUILDING:
                problem = f"`{command}` rebuilds the circuit, and is not run"
                raise self._error(problem, "Run it in OpenDSS, and read what `Save circuit` writes")

    def _choose(self, target: str, whole: bool = True) -> None:
        kind, dot, name = target.partition(".")
        if not (dot and whole):
            kind, name = self._kind, target
        self._kind, self._name = kind.lower(), name
        if self._kind not in (*self._engine.classes, "circuit") or '"' in name:
            raise self._error(f"{target!r:.60} is no OpenDSS object", "Give it as Class.name")

    def _edit(self, command: str, arguments: list[Argument]) -> None:
        kind, target = self._kind, f'"{self._kind}.{self._name}"'
        if kind == "circuit":  # its properties are those of its source
            kind = self._kind = "vsource"
            self._name = "source"
            target = target if command == "new" else '"vsource.source"'
        if not kind:
            raise self._error("there is no object to go on with", "Begin with `New` or `Edit`")
        if kind in _UNMODELLED and command == "new":
            self.left_out.append(f"{kind}.{self._name}")
        if kind not in _CLASSES or command == "select":
            return
        label = f"{kind}.{self._name}".lower()
        if command == "new":
            self._defined.add(label)
        elif label not in self._defined and command != "batchedit" and self._name != "*":
            warn(str(self._error(f"there is no {label}, so this has no effect", "Check the name")))
            return
        if command in ("open", "close"):
            named = self._named(arguments, ("term", "cond"))
        else:
            named = self._named(arguments, self._engine.properties(kind))
        self._pass_on(f"{command} {target}", named)

    def _named(self, arguments: list[Argument], names: Sequence[str]) -> Iterator[Argument]:
        """Give each argument its full name. One without a name follows the one before."""
        position = -1
        for argument in arguments:
            if argument.name:
                name = spell_out(argument.name, names)
            else:
                name = names[position + 1] if position + 1 < len(names) else None
            if name is None:
                problem = f"{argument.name or argument.value!r:.60} is not known to this command"
                raise self._error(problem, "Correct its name")
            position = names.index(name)
            yield Argument(name, argument.written)

    def _pass_on(self, command: str, arguments: Iterator[Argument] | list[Argument]) -> None:
        kept = (self._inline(a) for a in arguments if not _DROPPED.fullmatch(a.name) and a.value)
        self._engine.run(" ".join([command, *(f"{name}={written}" for name, written in kept)]))

    def _set(self, arguments: list[Argument]) -> None:
        for option in self._named(arguments, self._engine.options):
            if option.name == "datapath":
                self._folder = find_path(self._folder, option.value) or self._folder
            elif option.name in ("object", "element"):
                self._choose(option.value)
            elif option.name in _OPTIONS:
                self._pass_on("set", [option])
            if option.name in ("normvminpu", "normvmaxpu"):
                limit = self._engine.ask(option.name)
                self.voltage_limits[option.name == "normvmaxpu"] = float(limit)

    def _follow(self, arguments: list[Argument], stay: bool) -> None:
        """`Compile` stays in the file's folder, and `Redirect` comes back."""
        written, folder = arguments[0].value if arguments else "", self._folder
        path = self._file(written)
        if len(self._open_files) >= MAX_NESTING or any(map(path.samefile, self._open_files)):
            raise self._error(f"{written} leads back to itself", "Remove this command")
        self.run(path)
        self._folder = path.parent if stay else folder

    def _file(self, written: str) -> Path:
        for name in (written, f"{written}.dss"):
            if (path := find_path(self._folder, name)) and path.is_file():
                return path
        problem = f"there is no file {written!r:.200} in {self._folder}"
        raise self._error(problem, "Copy it there, or correct the path")

    def _inline(self, argument: Argument) -> Argument:
        """Read an array that is given as `(file=NAME)`, one value on each line."""
        if not (source := _FROM_FILE.match(argument.value)):
            return argument
        given = split_arguments(argument.value)
        if source[1].lower() != "file" or len(given) != 1:
            problem = f"{argument.name} is not in a plain list of one column"
            raise self._error(problem, "Write its values into the script")
        rows = (re.findall(r"[\w.+-]+", line) for line in read_lines(self._file(given[0].value)))
        return Argument(argument.name, f"[{' '.join(row[0] for row in rows if row)}]")

    def _read_coordinates(self, written: str, swap: bool) -> None:
        path = find_path(self._folder, written)
        for line in read_lines(path) if path and path.is_file() else ():
            try:
                bus, x, y = (argument.value for argument in split_arguments(line)[:3])
                place = float(x), float(y)
            except ValueError:  # a heading or a comment; only the drawing depends on these
                continue
            self.coordinates[bus.lower()] = place[::-1] if swap else place

    def _substitute(self, argument: Argument) -> Argument:
        name, dot, rest = argument.written.partition(".")
        if (written := self._variables.get(name.lower())) is None:
            return argument
        if dot:  # as in @bus.1.2
            written = '"' + (Argument("", written).value + dot + rest).replace('"', "") + '"'
        return Argument(argument.name, written)

    def _error(self, problem: str, remedy: str) -> DistlavError:
        return file_error(self._open_files[-1], self._line, problem, remedy)


def solve(engine: Engine) -> bool:
    """Let regulators and capacitors settle, in one power flow. False if they do not."""
    try:
        engine.run("solve")
    except engine.error:
        return False
    return bool(engine.circuit.Solution.Converged)
