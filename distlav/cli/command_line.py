"""Read a rank's command line, and make sure that all ranks were given the same."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import io
import shlex
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from distlav.cli import console
from distlav.core.errors import DistlavError
from distlav.core.version import __version__

if TYPE_CHECKING:
    from distlav.parallel.world import World

COMMANDS = (
    "estimate",
    "split",
    "join",
    "simulate",
    "partition",
    "check",
    "scale",
    "demo",
    "compile",
    "ranks",
)


class CommandLine(NamedTuple):
    words: list[str]
    args: argparse.Namespace
    exit_code: int | None = None  # set where it asks for help, or is wrong
    text: str = ""  # the help, or the complaint

    @property
    def no_mpi(self) -> bool:
        return getattr(self.args, "no_mpi", False)

    @property
    def shared(self) -> dict[str, object]:
        """What must be the same on all ranks."""
        if self.exit_code is not None:
            return {"text": self.text}
        own = getattr(_module(self.args.command), "PER_RANK", ())
        return {name: repr(value) for name, value in vars(self.args).items() if name not in own}

    def run(self, world: World) -> int:
        if self.exit_code is None:
            return _module(self.args.command).run(self.args, world)
        if world.is_root:
            (console.note if self.exit_code else console.say)(self.text.rstrip())
        return self.exit_code


def parse(argv: Sequence[str] | None) -> CommandLine:
    """Print nothing, since it is not yet known which rank is to speak."""
    words, args = list(sys.argv[1:] if argv is None else argv), argparse.Namespace()
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            _parser().parse_args(words, args)
    except SystemExit as stop:
        return CommandLine(words, args, int(stop.code or 0), printed.getvalue())
    return CommandLine(words, args)


def agree(line: CommandLine, world: World) -> CommandLine:
    """This rank's line, or the first that is wrong on any rank. Collective."""
    shared, words = world.broadcast((line.shared, line.words))
    odd = world.all_gather(line if line.exit_code or line.shared != shared else None)
    if wrong := [other for other in odd if other and other.exit_code]:
        return wrong[0]
    for rank, other in enumerate(odd):
        if other:
            raise DistlavError(
                f"ranks 0 and {rank} were started with different command lines:\n"
                f"  distlav {shlex.join(words)}\n  distlav {shlex.join(other.words)}\n"
                "Give all ranks the same one. For operators with their own files, use `distlav "
                "join`; for separate runs in one job, add --no-mpi."
            )
    return line


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="distlav",
        description="Estimate a power grid's voltages from its meters, and find the bad ones.",
        epilog="Each command has its own --help, and runs alone or under mpirun. "
        "Try `distlav demo`.",
    )
    parser.add_argument("--version", action="version", version=f"distlav {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in COMMANDS:
        _module(name).add_parser(subparsers)
    for each in parser, *subparsers.choices.values():
        each.add_argument(
            "--no-mpi",
            action="store_true",
            default=argparse.SUPPRESS,
            help="work alone, even where a launcher started several processes",
        )
    return parser


def _module(command: str) -> ModuleType:
    return importlib.import_module(f"distlav.cli.{command}")
