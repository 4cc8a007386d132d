"""Unpack and check a model's files, so that pypowsybl sees only bytes that were checked."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any
from xml.parsers import expat

from distlav.core.errors import file_error, warn
from distlav.io.limits import MAX_GRID_BYTES, MAX_NESTING, check_file

MAX_EXPANSION = 200  # of an archive; CGMES, the wordiest of the formats, shrinks about 30 times
MAX_ARCHIVE_DEPTH = 3
MAX_MEMBERS = 10_000
_ALWAYS_ALLOWED_BYTES = 16 * 2**20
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
    unpacker = _Unpacker(path, packed_bytes=sum(file.stat().st_size for file in files))
    try:
        members = [
            member for file in files for member in unpacker.unpack(file.name, file.open("rb"))
        ]
    except _DAMAGE as error:
        problem = f"it cannot be unpacked ({error!s:.100})"
        raise file_error(path, None, problem, "Export or copy it again") from None
    if not members:
        problem = "it holds no CGMES, XIIDM or UCTE file"
        raise file_error(path, None, problem, "Check that it is the right one")

    kinds = [_kind(content, name, path) for name, content in members]
    if set(kinds) != {"cgmes"}:
        if len(members) > 1:
            problem = "it holds several files that are not the profiles of one CGMES model"
            raise file_error(path, None, problem, "Give one model at a time")
        copy = folder / f"model.{kinds[0]}"
        copy.write_bytes(members[0][1])
        return copy
    if len(members) == 1:
        warn(f"{path} is one CGMES profile. For taps and switch states, give its zip or folder.")
    with zipfile.ZipFile(folder / "model.zip", "w") as archive:
        for number, (_, content) in enumerate(members):
            archive.writestr(f"model_{number}.xml", content)
    return folder / "model.zip"


def _is_model(file: Path | PurePosixPath) -> bool:
    return file.suffix.lower() in _MODEL_SUFFIXES and not file.name.startswith(".")


class _Unpacker:
    """Opens archives, counting the bytes that come out rather than those that they declare."""

    def __init__(self, path: Path, packed_bytes: int) -> None:
        self.path, self.members = path, 0
        self.limit = min(MAX_GRID_BYTES, max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * packed_bytes))
        self.room = self.limit

    def unpack(self, name: str, stream: IO[bytes], depth: int = 0) -> Iterator[tuple[str, bytes]]:
        with stream:
            content = self._read(stream, depth)
        file = PurePosixPath(name)
        if file.suffix.lower() == ".zip":
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                for member in archive.infolist():
                    if _is_model(PurePosixPath(member.filename)):
                        yield from self.unpack(member.filename, archive.open(member), depth + 1)
        elif opener := _DECOMPRESSORS.get(file.suffix.lower()):
            yield from self.unpack(file.stem, opener(io.BytesIO(content)), depth + 1)
        else:
            yield file.name, content

    def _read(self, stream: IO[bytes], depth: int) -> bytes:
        self.members += 1
        if depth > MAX_ARCHIVE_DEPTH or self.members > MAX_MEMBERS:
            problem = (
                f"it holds over {MAX_ARCHIVE_DEPTH} levels of archives or {MAX_MEMBERS:,} files"
            )
            raise file_error(self.path, None, problem, "Unpack the model that you want")
        content = io.BytesIO()
        while chunk := stream.read(2**20):
            self.room -= content.write(chunk)
            if self.room < 0:
                problem = f"it unpacks to more than the limit of {self.limit / 2**20:,.0f} MiB"
                raise file_error(self.path, None, problem, "Check that it is the right file")
        return content.getvalue()


def _kind(content: bytes, name: str, path: Path) -> str:
    """Return "uct", "xiidm" or "cgmes", having checked any XML."""
    if PurePosixPath(name).suffix.lower() in _UCTE_SUFFIXES:
        return "uct"
    place = str(path) if name == path.name else f"{path} ({name:.100})"
    parser = expat.ParserCreate()
    open_tags: list[str] = []
    roots: list[str] = []

    def refuse_doctype(*_: object) -> None:
        problem = "it has a DOCTYPE, which could define entities"
        raise file_error(place, parser.CurrentLineNumber, problem, "Remove it; no grid needs one")

    def enter(tag: str, _: object) -> None:
        if not open_tags:
            roots.append(tag)
        open_tags.append(tag)
        if len(open_tags) > MAX_NESTING:
            problem = f"it nests deeper than the limit of {MAX_NESTING} levels"
            raise file_error(place, parser.CurrentLineNumber, problem, "Check the file")

    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = enter, lambda _: open_tags.pop()
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        problem = f"this is not well-formed XML ({str(error).split(':')[0]})"
        remedy = "Export it again; it may have been cut off"
        raise file_error(place, parser.CurrentLineNumber, problem, remedy) from None
    return "cgmes" if roots[0].endswith("RDF") else "xiidm"
