"""What the workbook library does not report: a sheet's extent, error cells and bare formulas."""

import dataclasses
import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from .. import limits
from ..values.table import SPREADSHEET_EPOCH

NO_VALUE = "a formula with no stored value"
_EPOCH_1904 = np.datetime64("1904-01-01", "us")


@dataclasses.dataclass
class Scan:
    """`extent` counts the cells up to the farthest one. Rows and columns count from zero."""

    extent: int = 0
    filled: int = 0
    faults: dict[tuple[int, int], str] = dataclasses.field(default_factory=dict)
    merged: list[tuple[tuple[int, int], tuple[int, int]]] = dataclasses.field(default_factory=list)


class Scans(NamedTuple):
    """The day from which a workbook counts, and the scan of a sheet by its name and its place."""

    epoch: np.datetime64
    of: Callable[[str, int], Scan]


def check_extent(scan: Scan) -> None:
    remedy = "Clear any stray cell far from the table, or save the table as CSV."
    limits.check_limit(
        scan.extent, limits.MAX_WORKBOOK_CELLS, of="A sheet", unit="cells", remedy=remedy
    )


def scan_archive(data: bytes) -> Scans:
    """A small workbook can unpack to gigabytes, or span billions of cells with two values."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_limit(unpacked, limits.MAX_FILE_BYTES, of="The workbook", unit="bytes unpacked")
    if "xl/workbook.xml" in archive.namelist():
        return _xlsx(archive)
    if "content.xml" in archive.namelist():
        return _ods(archive)
    raise ValueError("it is some other kind of archive")


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,9})(\d{1,12})""")
_EMPTY_CELL = re.compile(rb"<(?:\w+:)?(?:c|row)\s[^<>]*/>")
_ERROR = re.compile(rb"""\st\s*=\s*["']e["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_CELL = re.compile(rb"<(?:\w+:)?c(\s[^<>]*)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_VALUE = re.compile(rb"<(?:\w+:)?[vt](?:\s[^<>]*)?>([^<]+)")
_TEXT_RESULT = re.compile(rb"""\st\s*=\s*["']str["']""")


def _xlsx(archive: zipfile.ZipFile) -> Scans:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    members = {name.lower(): name for name in archive.namelist()}
    elements = [(_local(element.tag), _attributes(element)) for element in book.iter()]
    parts = {own["name"]: targets[own["id"]] for tag, own in elements if tag == "sheet"}
    from_1904 = any(own.get("date1904") in ("1", "true") for _, own in elements)

    def scan(name: str, _: int) -> Scan:
        path = posixpath.normpath(posixpath.join("/xl", parts[name]))[1:]
        xml = _EMPTY_CELL.sub(b"", archive.read(members[path.lower()]))
        addresses = _ADDRESS.findall(xml)
        height = max(map(int, {row for _, row in addresses}), default=0)
        width = max(map(_column_number, {letters for letters, _ in addresses}), default=0)
        found = Scan(height * width, len(addresses))
        for own, content in (
            _CELL.findall(xml) if _ERROR.search(xml) or _FORMULA.search(xml) else ()
        ):
            value = _VALUE.search(content)
            bare = not value and _FORMULA.search(content) and not _TEXT_RESULT.search(own)
            if bare or _ERROR.search(own):
                address = _ADDRESS.search(own)
                if not address:
                    raise ValueError("a cell without an address holds an error")
                place = int(address[2]) - 1, _column_number(address[1]) - 1
                found.faults[place] = value[1].decode() if value else NO_VALUE
        return found

    return Scans(_EPOCH_1904 if from_1904 else SPREADSHEET_EPOCH, scan)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1]))


def _ods(archive: zipfile.ZipFile) -> Scans:
    """The library loads every sheet of an ods file at once, so all are checked here."""
    epoch, scans = SPREADSHEET_EPOCH, dict[str, Scan]()
    scan, row, width = Scan(), 0, 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        tag = _local(element.tag)
        if tag == "null-date":
            epoch = np.datetime64(_attributes(element).get("date-value", "1899-12-30"), "us")
        elif tag == "table-row":
            rows = int(_attributes(element).get("number-rows-repeated", 1))
            used = _scan_ods_row(element, row, scan)
            if used:
                width = max(width, used)
                scan.extent = (row + rows) * width
            row += rows
            element.clear()
        elif tag == "table":
            check_extent(scan)
            scans[_attributes(element).get("name", "")] = scan
            scan, row, width = Scan(), 0, 0
    return Scans(epoch, lambda name, _: scans[name])


def _scan_ods_row(cells: ElementTree.Element, row: int, scan: Scan) -> int:
    """Note a row's faults and merged cells, and return its width."""
    column = width = 0
    for cell in cells:
        own, text = _attributes(cell), "".join(cell.itertext()).strip()
        columns = int(own.get("number-columns-repeated", 1))
        if "error" in cell.attrib.values() or (
            "formula" in own and re.match(r"#[A-Z]|Err:\d", text)
        ):
            scan.faults[row, column] = text or "an error"
        elif "formula" in own and "value-type" not in own and not len(cell):
            scan.faults[row, column] = NO_VALUE
        span = int(own.get("number-rows-spanned", 1))
        if span > 1:
            scan.merged.append(((row, column), (row + span - 1, column)))
        column += columns
        if text or "value-type" in own:
            scan.filled, width = scan.filled + columns, column
    return width


# The records and error codes of [MS-XLS], and the container of [MS-CFB].
_BOUND_SHEET, _DATE_1904, _END, _BOOL_OR_ERROR, _FORMULA_RECORD = 0x85, 0x22, 0x0A, 0x205, 0x06
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_LAST_SECTOR, _SMALL_STREAM, _SMALL_SECTOR = 0xFFFFFFFA, 4096, 64


def scan_xls(data: bytes) -> Scans:
    stream = _workbook_stream(data)
    book = list(_records(stream, 0))
    starts = [struct.unpack_from("<I", body)[0] for kind, body in book if kind == _BOUND_SHEET]
    from_1904 = any(kind == _DATE_1904 and body[0] for kind, body in book)

    def scan(_: str, place: int) -> Scan:
        found = Scan()
        for kind, body in _records(stream, starts[place]):
            # The offsets are those of the records BoolErr and Formula in [MS-XLS].
            if kind == _BOOL_OR_ERROR and body[7]:
                code = body[6]
            elif kind == _FORMULA_RECORD and body[6] == 2 and body[12:14] == b"\xff\xff":
                code = body[8]
            else:
                continue
            row, column = struct.unpack_from("<HH", body)
            found.faults[row, column] = _ERRORS.get(code, "#N/A")
        return found

    return Scans(_EPOCH_1904 if from_1904 else SPREADSHEET_EPOCH, scan)


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _END:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _workbook_stream(data: bytes) -> bytes:
    # The offsets are those of the header and the directory entries in [MS-CFB].
    size = 1 << data[30]
    directory, _, _, small_table, _, more, _ = struct.unpack_from("<7I", data, 48)

    def sector(number: int) -> bytes:
        return data[(number + 1) * size : (number + 2) * size]

    def numbers(content: bytes) -> list[int]:
        return np.frombuffer(content, "<u4", len(content) // 4).tolist()

    def chain(number: int, table: list[int]) -> Iterator[int]:
        for _ in table:
            if number >= _LAST_SECTOR:
                return
            yield number
            number = table[number]

    places = numbers(data[76:512])
    while more < _LAST_SECTOR and len(places) < len(data) // size:
        *further, more = numbers(sector(more))
        places += further
    table = numbers(b"".join(sector(place) for place in places if place < _LAST_SECTOR))

    def stream(first: int) -> bytes:
        return b"".join(map(sector, chain(first, table)))

    entries = stream(directory)
    for at in range(0, len(entries), 128):
        name = entries[at : at + 64].decode("utf-16-le", "ignore").partition("\0")[0]
        if name.lower() in ("workbook", "book"):
            first, length = struct.unpack_from("<II", entries, at + 116)
            if length >= _SMALL_STREAM:
                return stream(first)
            small = stream(struct.unpack_from("<I", entries, 116)[0])
            starts = (n * _SMALL_SECTOR for n in chain(first, numbers(stream(small_table))))
            return b"".join(small[start : start + _SMALL_SECTOR] for start in starts)
    raise ValueError("it is locked with a password, or is some other document")
