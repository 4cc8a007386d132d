"""Unpack and check a model's files, so that pypowsybl sees only bytes that were checked."""

from __future__ import annotations

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any
from xml.parsers import expat

from distlav.core.errors import file_error, warn
from distlav.io.limits import (
    MAX_GRID_BYTES,
    MAX_NESTING,
    check_file,
    most_unpacked,
    too_large_unpacked,
)

MAX_ARCHIVE_DEPTH = 3
MAX_MEMBERS = 10_000
_XML_SUFFIXES = ".xml", ".xiidm", ".iidm"
_UCTE_SUFFIXES = ".uct", ".ucte"
_DECOMPRESSORS: dict[str, Callable[..., Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
_MODEL_SUFFIXES = (*_XML_SUFFIXES, *_UCTE_SUFFIXES, ".zip", *_DECOMPRESSORS)
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
)


def checked_copy(path: Path, folder: Path) -> Path:
    """Write the model into `folder` as one file, and return its path."""
    files = sorted(filter(_is_model, path.iterdir())) if path.is_dir() else [path]
    for file in files:
        check_file(file, MAX_GRID_BYTES)
    unpacker = _Unpacker(path, folder, packed_bytes=sum(file.stat().st_size for file in files))
    try:
        members = [member for file in files for member in unpacker.unpack(file.name, file)]
    except _DAMAGE as error:
        problem = f"it cannot be unpacked ({error!s:.100})"
        raise file_error(path, None, problem, "Export or copy it again") from None
    if not members:
        problem = "it holds no CGMES, XIIDM or UCTE file"
        raise file_error(path, None, problem, "Check that it is the right one")

    kinds, profiles = zip(*(_inspect(file, name, path) for name, file in members), strict=True)
    if set(kinds) != {"cgmes"}:
        if len(members) > 1:
            problem = "it holds several files that are not the profiles of one CGMES model"
            raise file_error(path, None, problem, "Give one model at a time")
        return members[0][1].rename(folder / f"model.{kinds[0]}")
    if not any("SteadyStateHypothesis" in declared for declared in profiles):
        warn(
            f"{path} has no SSH profile, so its taps, switches, shunts and schedules are at their "
            "normal values. Give the zip or the folder that holds all of the model's profiles."
        )
    with zipfile.ZipFile(folder / "model.zip", "w") as archive:
        for number, (_, file) in enumerate(members):
            archive.write(file, f"model_{number}.xml")
    return folder / "model.zip"


def _is_model(file: Path | PurePosixPath) -> bool:
    return file.suffix.lower() in _MODEL_SUFFIXES and not file.name.startswith(".")


class _Unpacker:
    """Opens archives into a folder. It heeds their declared sizes, but does not trust them."""

    def __init__(self, path: Path, folder: Path, packed_bytes: int) -> None:
        self.path, self.folder, self.members = path, folder, 0
        self.room = most_unpacked(packed_bytes)

    def unpack(self, name: str, file: Path, depth: int = 0) -> Iterator[tuple[str, Path]]:
        """The name and a copy of each model in a file."""
        named = PurePosixPath(name)
        if named.suffix.lower() == ".zip":
            with zipfile.ZipFile(file) as archive:
                models = [m for m in archive.infolist() if _is_model(PurePosixPath(m.filename))]
                self._check(sum(member.file_size for member in models), self.room)
                for member in models:
                    self._check(member.file_size, most_unpacked(member.compress_size))
                for member in models:
                    copy = self._copy(archive.open(member), depth + 1)
                    yield from self.unpack(member.filename, copy, depth + 1)
        elif opener := _DECOMPRESSORS.get(named.suffix.lower()):
            with file.open("rb") as packed:
                copy = self._copy(opener(packed), depth + 1, packed)
            yield from self.unpack(named.stem, copy, depth + 1)
        else:
            yield named.name, file if depth else self._copy(file.open("rb"), depth)

    def _copy(self, stream: IO[bytes], depth: int, packed: IO[bytes] | None = None) -> Path:
        self.members += 1
        copy = self.folder / str(self.members)
        with stream, copy.open("wb") as out:
            if depth > MAX_ARCHIVE_DEPTH or self.members > MAX_MEMBERS:
                problem = (
                    f"it holds over {MAX_ARCHIVE_DEPTH} levels of archives or {MAX_MEMBERS:,} files"
                )
                raise file_error(self.path, None, problem, "Unpack the model that you want")
            while chunk := stream.read(2**20):
                self._check(len(chunk), self.room)
                self.room -= out.write(chunk)
                if packed:
                    self._check(out.tell(), most_unpacked(packed.tell()))
        return copy

    def _check(self, size: int, most: int) -> None:
        if size > most:
            raise too_large_unpacked(self.path)


def _inspect(file: Path, name: str, path: Path) -> tuple[str, str]:
    """Check any XML. Returns "uct", "xiidm" or "cgmes", and the profiles that it declares."""
    if PurePosixPath(name).suffix.lower() in _UCTE_SUFFIXES:
        return "uct", ""
    place = str(path) if name == path.name else f"{path} ({name:.100})"
    parser = expat.ParserCreate()
    open_tags: list[str] = []
    roots: list[str] = []
    profiles: list[str] = []

    def refuse_doctype(*_: object) -> None:
        problem = "it has a DOCTYPE, which could define entities"
        raise file_error(place, parser.CurrentLineNumber, problem, "Remove it; no grid needs one")

    def enter(tag: str, _: object) -> None:
        if not open_tags:
            roots.append(tag)
        open_tags.append(tag)
        parser.CharacterDataHandler = profiles.append if tag.endswith("Model.profile") else None
        if len(open_tags) > MAX_NESTING:
            problem = f"it nests deeper than the limit of {MAX_NESTING} levels"
            raise file_error(place, parser.CurrentLineNumber, problem, "Check the file")

    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = enter, lambda _: open_tags.pop()
    try:
        with file.open("rb") as stream:
            parser.ParseFile(stream)
    except (expat.ExpatError, LookupError, ValueError) as error:
        problem = f"this is not well-formed XML ({str(error).split(':')[0]})"
        remedy = "Export it again; it may have been cut off"
        raise file_error(place, parser.CurrentLineNumber, problem, remedy) from None
    return "cgmes" if roots[0].endswith("RDF") else "xiidm", "".join(profiles)
