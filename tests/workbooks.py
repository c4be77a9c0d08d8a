"""Small workbooks in each format, from rows of text, numbers, dates and None."""

import datetime as dt
import io
import struct
import zipfile
from html import escape

import openpyxl

# A cell that holds an error, and one that is merged with the cell above it.
ERROR, ABOVE = "#REF!", object()
_EPOCHS = {False: dt.datetime(1899, 12, 30), True: dt.datetime(1904, 1, 1)}


def _merges(rows):
    """Each merged range, as its first row, last row and column."""
    for top, row in enumerate(rows):
        for column, cell in enumerate(row):
            bottom = top
            while [*rows, []][bottom + 1][column : column + 1] == [ABOVE]:
                bottom += 1
            if bottom > top and cell is not ABOVE:
                yield top, bottom, column


def xlsx(from_1904=False, **sheets):
    book = openpyxl.Workbook()
    book.epoch = _EPOCHS[from_1904]
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell is ABOVE else cell for cell in row])
        for top, bottom, column in _merges(rows):
            sheet.merge_cells(None, top + 1, column + 1, bottom + 1, column + 1)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _ods_cell(cell, span):
    merged = f' table:number-rows-spanned="{span}"' * (span > 1)
    if cell is None or cell is ABOVE:
        return "<table:table-cell/>" if cell is None else "<table:covered-table-cell/>"
    if cell == ERROR:
        kind = 'string" office:string-value="" table:formula="of:=#REF!'
    elif isinstance(cell, dt.date):
        kind = f'date" office:date-value="{cell.isoformat()}'
    else:
        kind = "string" if isinstance(cell, str) else f'float" office:value="{cell}'
    text = f"<text:p>{escape(str(cell))}</text:p>"
    return f'<table:table-cell office:value-type="{kind}"{merged}>{text}</table:table-cell>'


def ods(from_1904=False, **sheets):
    day = _EPOCHS[from_1904].date()
    body = f'<table:calculation-settings><table:null-date table:date-value="{day}"/>'
    body += "</table:calculation-settings>"
    for name, rows in sheets.items():
        spans = {(top, column): bottom - top + 1 for top, bottom, column in _merges(rows)}
        body += f'<table:table table:name="{name}">'
        for i, row in enumerate(rows):
            cells = (_ods_cell(cell, spans.get((i, j), 1)) for j, cell in enumerate(row))
            body += f"<table:table-row>{''.join(cells)}</table:table-row>"
        body += "</table:table>"
    spaces = " ".join(
        f'xmlns:{space}="urn:oasis:names:tc:opendocument:xmlns:{space}:1.0"'
        for space in ("office", "table", "text", "manifest")
    )
    content = f"<office:body><office:spreadsheet>{body}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{content}</office:document-content>"
        )
    return buffer.getvalue()


def _record(kind, body=b""):
    return struct.pack("<HH", kind, len(body)) + body


def _xls_cell(row, column, cell, epoch):
    is_date = isinstance(cell, dt.date)
    place = struct.pack("<HHH", row, column, is_date)
    if cell is None or cell is ABOVE:
        return b""
    if cell == ERROR:
        return _record(0x205, place + bytes([23, 1]))
    if isinstance(cell, str):
        return _record(0x204, place + struct.pack("<HB", len(cell), 1) + cell.encode("utf-16-le"))
    if is_date:
        cell = (dt.datetime.fromisoformat(cell.isoformat()) - epoch) / dt.timedelta(1)
    return _record(0x203, place + struct.pack("<d", cell))


def xls(from_1904=False, **sheets):
    def begin(part):
        return _record(0x809, struct.pack("<HH", 0x600, part) + bytes(12))

    parts, end = [], _record(0x0A)
    for rows in sheets.values():
        cells = [(i, j, cell) for i, row in enumerate(rows) for j, cell in enumerate(row)]
        content = b"".join(_xls_cell(*cell, _EPOCHS[from_1904]) for cell in cells)
        for top, bottom, column in _merges(rows):
            content += _record(0xE5, struct.pack("<5H", 1, top, bottom, column, column))
        parts.append(begin(0x10) + content + end)
    stream = begin(0x05) + _record(0x22, struct.pack("<H", from_1904))
    # Two cell formats: general, and a date.
    stream += b"".join(_record(0xE0, struct.pack("<HH", 0, form) + bytes(16)) for form in (0, 14))
    at = len(stream) + sum(12 + len(name) for name in sheets) + len(end)
    for name, part in zip(sheets, parts, strict=True):
        stream += _record(0x85, struct.pack("<IHBB", at, 0, len(name), 0) + name.encode())
        at += len(part)
    return _compound_file(stream + end + b"".join(parts))


def _compound_file(stream):
    """A table of sectors, a directory, and one stream."""
    last, free, count = 0xFFFFFFFE, 0xFFFFFFFF, max(8, len(stream) // 512 + 1)

    def entry(name, kind, child, first, size):
        text = f"{name}\0".encode("utf-16-le")
        links = struct.pack("<HBB3I", len(text), kind, 1, free, free, child)
        return text.ljust(64, b"\0") + links + bytes(36) + struct.pack("<IQ", first, size)

    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16)
    header += struct.pack("<5H6x10I", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, last, 0, last, 0, 0)
    table = struct.pack(f"<{count + 2}I", 0xFFFFFFFD, last, *range(3, count + 2), last)
    directory = entry("Root Entry", 5, 1, last, 0) + entry("Workbook", 2, free, 2, 512 * count)
    sectors = [header.ljust(512, b"\xff"), table.ljust(512, b"\xff"), directory.ljust(512, b"\0")]
    return b"".join(sectors) + stream.ljust(512 * count, b"\0")
