"""Stream the cells of an .xlsx workbook, with work and memory in proportion to the file's size.

A sheet is read as the list of its filled cells. Libraries give a rectangle, which one stray cell
makes huge, or they drop merged ranges and error values.
"""

from __future__ import annotations

import posixpath
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from xml.parsers import expat

import polars as pl

from distlav.io.tables.cells import cell_text
from distlav.io.tables.sheet_xml import Attributes, SheetReader, TextRuns
from distlav.io.tables.table import CHUNK_ROWS, Faults

MAX_UNPACKED_BYTES = 2**30
# What a workbook may hold: a free allowance, and so much more for each byte of the file.
_ELEMENTS = (300_000, 2)
_CHARACTERS = (2**24, 60)
_BLOCK_BYTES = 2**16
_MOST_TAG_BYTES = 2**21


@dataclass(frozen=True)
class Sheet:
    title: str
    part: str
    visible: bool


class Workbook:
    """An open workbook. A damaged one raises whatever its parts make the parsers hit."""

    def __init__(self, archive: zipfile.ZipFile, file_bytes: int, faults: Faults) -> None:
        self._archive, self._faults = archive, faults
        self._elements = _ELEMENTS[0] + _ELEMENTS[1] * file_bytes
        self._characters = min(_CHARACTERS[0] + _CHARACTERS[1] * file_bytes, MAX_UNPACKED_BYTES)
        (main,) = (part for _, kind, part in self._links("") if kind == "officeDocument")
        links = self._links(main)
        parts = {kind: part for _, kind, part in links}
        sheets = {name: part for name, kind, part in links if kind == "worksheet"}
        read = {main, *sheets.values(), parts.get("styles"), parts.get("sharedStrings")}
        if sum(p.file_size for p in archive.infolist() if p.filename in read) > self._characters:
            limit = f"{self._characters / 2**20:,.0f} MiB"
            problem = f"it unpacks to over the limit of {limit} for a workbook of its size"
            raise faults.error(None, problem, "Save the table as CSV")
        self.sheets: list[Sheet] = []
        self._from_1904 = False
        for name, found in self._list(main):
            link = next((value for key, value in found.items() if key.endswith(":id")), None)
            if name == "sheet" and link in sheets:
                visible = found.get("state", "visible") == "visible"
                self.sheets.append(Sheet(found["name"], sheets[link], visible))
            self._from_1904 |= found.get("date1904") in ("1", "true")
        self._date_styles = self._read_styles(parts["styles"]) if "styles" in parts else {}
        self._strings = (
            self._read_strings(parts["sharedStrings"]) if "sharedStrings" in parts else []
        )

    def read(self, sheet: Sheet, last_row: int | None = None) -> tuple[pl.DataFrame, list[tuple]]:
        """A sheet's filled cells, and the column, first row and last row of its merged ranges."""
        reader, frames = SheetReader(self._cell), []
        for _ in self._parse(sheet.part, reader.start, reader.texts):
            if len(reader.cells) > CHUNK_ROWS:
                frames.append(reader.drain())
            if last_row is not None and reader.row > last_row:
                break
        reader.finish_cell()
        return pl.concat([*frames, reader.drain()]), reader.merged

    def spend(self, elements: int, characters: int = 0) -> None:
        self._elements -= elements
        self._characters -= characters
        if self._elements < 0 or self._characters < 0:
            problem = "it holds more cells or text than the limit for a workbook of its size"
            raise self._faults.error(None, problem, "Save the table as CSV")

    def _cell(self, found: Attributes, text: str) -> tuple[str, bool]:
        """A cell's text, and whether it is stored as a number."""
        kind = found.get("t", "n")
        if kind == "s":
            text = self._strings[int(text)]
            self.spend(0, len(text))
        elif kind == "b":
            text = str(text in ("1", "true"))
        elif kind == "n" and (style := found.get("s", "0")) in self._date_styles:
            text = self._date(float(text), self._date_styles[style])
        elif kind == "n":
            return text if text.isdecimal() else cell_text(float(text)), True
        return text, False

    def _date(self, days: float, duration: bool) -> str:
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

        if duration:
            minutes, seconds = divmod(round(days * 86_400, 3), 60)
            return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        try:
            return str(from_excel(days, MAC_EPOCH if self._from_1904 else WINDOWS_EPOCH))
        except (OverflowError, ValueError):
            return "#VALUE!"

    def _links(self, part: str) -> list[tuple[str, str, str]]:
        """The id, kind and path of each part that another refers to."""
        folder, name = posixpath.split(part)
        listed = self._list(posixpath.join(folder, "_rels", f"{name}.rels"))
        return [
            (
                found["Id"],
                posixpath.basename(found["Type"]),
                posixpath.normpath(posixpath.join(folder, found["Target"])).lstrip("/"),
            )
            for name, found in listed
            if name == "Relationship"
        ]

    def _read_styles(self, part: str) -> dict[str, bool]:
        """The styles that show a number as a time, and whether that is a duration."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format

        formats, used, section = dict(BUILTIN_FORMATS), [], ""
        for name, found in self._list(part):
            if name in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                section = name
            elif (section, name) == ("numFmts", "numFmt"):
                formats[int(found["numFmtId"])] = found["formatCode"][:255]
            elif (section, name) == ("cellXfs", "xf"):
                used.append(int(found.get("numFmtId", 0)))
        dates = {n: is_timedelta_format(formats[n]) for n in formats if is_date_format(formats[n])}
        return {str(style): dates[n] for style, n in enumerate(used) if n in dates}

    def _read_strings(self, part: str) -> list[str]:
        strings: list[str] = []
        texts = TextRuns()

        def start(name: str, _: Attributes) -> None:
            if name == "si":
                strings.append(texts.take())

        for _ in self._parse(part, start, texts):
            pass
        return [*strings[1:], texts.take()]

    def _list(self, part: str) -> list[tuple[str, Attributes]]:
        found: list[tuple[str, Attributes]] = []
        for _ in self._parse(part, lambda *element: found.append(element), TextRuns()):
            pass
        return found

    def _parse(
        self, part: str, start: Callable[[str, Attributes], None], texts: TextRuns
    ) -> Iterator[None]:
        """Pass on each element's start, under its local name, and yield after each block."""
        parser = expat.ParserCreate()
        parser.buffer_text = True

        def on_start(name: str, found: Attributes) -> None:
            if ":" in name:
                name = name.partition(":")[2]
            start(name, found)
            parser.CharacterDataHandler = texts.handler(name)

        def on_end(_: str) -> None:
            parser.CharacterDataHandler = None

        def on_doctype(*_: object) -> None:
            raise ValueError("it declares XML entities")

        parser.StartElementHandler, parser.EndElementHandler = on_start, on_end
        parser.StartDoctypeDeclHandler = on_doctype
        with self._archive.open(part) as file:
            read = 0
            while block := file.read(_BLOCK_BYTES):
                if read - parser.CurrentByteIndex > _MOST_TAG_BYTES:  # parsed anew with each block
                    raise ValueError("a tag does not end")
                read += len(block)
                elements = block.count(b"<") - block.count(b"</")
                self.spend(elements + block.count(b"=") // 8, len(block) // 2)
                parser.Parse(block)
                yield
        parser.Parse(b"", True)
