"""Paths, bytes, open files and frames to tables."""

import dataclasses
import io
import os
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

from ..._core.errors import DataError
from ..._core.messages import Message, message_of, option
from ..._data.names import ByName, counted, quoted
from ..._data.options import TableOptions
from .. import limits
from ..notices import account, current, refuse, state
from ..roles.logs import Log
from ..values.table import Table, is_frame
from .decoding import to_utf8
from .delimited import read_delimited
from .frames import with_series
from .json_logs import is_json, read_json
from .workbook import Workbook, is_workbook


@runtime_checkable
class _Readable(Protocol):
    def read(self, size: int, /) -> bytes | str: ...


@dataclasses.dataclass(frozen=True)
class Content:
    """A file in memory, and whether it was decoded already.

    What was parsed stays in the `cache`, so that reading it under other options is quick.
    """

    name: str
    data: bytes
    is_text: bool = False
    cache: dict[object, Any] = dataclasses.field(default_factory=dict, compare=False, repr=False)

    @property
    def book(self) -> Workbook | None:
        """The workbook, if the file is one."""
        if "book" not in self.cache:
            self.cache["book"] = Workbook(self.data) if is_workbook(self.data) else None
        return self.cache["book"]

    def text_table(
        self, encoding: str | None, separator: str | None, options: Mapping[str, object]
    ) -> Table:
        """The table of a file that is delimited text or JSON."""
        text = to_utf8(self.data, "utf-8" if self.is_text else encoding)
        if self.cache.get("encoding", encoding) != encoding:
            self.cache.clear()
        self.cache["encoding"] = encoding
        if not is_json(text):
            return read_delimited(text, separator, options, self.cache)
        if "json" not in self.cache:
            self.cache["json"] = read_json(text)
        return self.cache["json"]


def in_memory(source: object) -> object:
    """The `Content` of a file, or of each in a list or a dict of logs. A frame stays as it is."""
    if isinstance(source, Content) or (is_frame(source) and not _is_dict_of_logs(source)):
        return source
    if isinstance(source, Mapping):
        return {label: in_memory(one) for label, one in source.items()}
    if isinstance(source, list | tuple):
        return [in_memory(one) for one in source]
    if isinstance(source, str | os.PathLike):
        if isinstance(source, str) and "\n" in source:
            raise DataError("This is text, not the name of a file. Wrap it in io.StringIO.")
        with open(source, "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size)
            return _read(file, os.path.basename(os.fsdecode(source)))
    if isinstance(source, _Readable):
        return _read(source, "")
    if not isinstance(source, bytes | bytearray | memoryview):
        raise DataError(
            "Expected a pandas or Polars DataFrame, a dict of columns, a path, bytes or an open "
            f"file, not {type(source).__name__}. Use Fleet.from_times for lists of times."
        )
    _check_size(len(source))
    return Content("", bytes(source))


def _is_dict_of_logs(source: object) -> bool:
    files = str | os.PathLike | bytes | io.IOBase | Content
    logs = source.values() if isinstance(source, Mapping) else ()
    return bool(logs) and all(isinstance(log, files) or is_frame(log) for log in logs)


def _read(file: _Readable, name: str) -> Content:
    # In pieces, so that an endless stream meets the limit.
    pieces = []
    size = 0
    is_text = False
    while True:
        # In pieces of 64 MB, so that an endless stream meets the limit before it fills the memory.
        piece = file.read(1 << 26)
        if not piece:
            break
        is_text = isinstance(piece, str)
        pieces.append(piece.encode(errors="surrogatepass") if isinstance(piece, str) else piece)
        size += len(piece)
        _check_size(size)
    return Content(name, b"".join(pieces), is_text)


def _check_size(size: int) -> None:
    limits.check_limit(size, limits.MAX_FILE_BYTES, of="The file", unit="bytes")


def _about_register(problem: str) -> Message:
    """A problem with the register, whose sheet is chosen with an option of its own."""
    (sheet,) = option("sheet").parts
    parts = [option("register_sheet") if x == sheet else x for x in Message(problem).parts]
    return Message("In the register: ", *parts)


def _labelled(given: object) -> list[tuple[str | None, object]]:
    if _is_dict_of_logs(given) and isinstance(given, Mapping):
        return [(str(label), one) for label, one in given.items()]
    return [(None, one) for one in (given if isinstance(given, list | tuple) else [given])]


@dataclasses.dataclass(frozen=True)
class Sources:
    """Reads the tables that one call names."""

    encoding: str | None
    separator: str | None
    options: TableOptions

    def tables(self, source: object, sheet: object) -> tuple[list[Log], Table | None, TableOptions]:
        """The logs, the register, and the options with any Series resolved."""
        files, sheets = _labelled(in_memory(source)), _labelled(sheet)
        if not files or not sheets:
            raise DataError("The list of logs is empty.")
        if len(files) > 1 and len(sheets) > 1:
            raise DataError("Give several files, or several sheets of one workbook, and not both.")
        first = files[0][1]
        register, register_sheet = self._register(first)
        besides = register_sheet if register is first else None
        logs = [
            Log(self._table(one, name, self.options, label or own, besides), label or own)
            for label, one in files
            for own, name in sheets
        ]
        table = None
        if register is not None:
            ids = self.options.get("register_system") or self.options.get("system") or "system"
            # Its header is found by the name of its ids, as a log's is by that of its times.
            options = {"time": ids, "system": ids, "decimal": self.options.get("decimal", "")}
            try:
                table = self._table(register, register_sheet, options, "register", None)
            except DataError as error:
                raise DataError(_about_register(message_of(error))) from None
        read = [one for one in (*(one for _, one in files), register) if isinstance(one, Content)]
        if (self.encoding or self.separator) and read and all(is_workbook(x.data) for x in read):
            refuse(
                option("encoding"),
                " and ",
                option("separator"),
                " are for text files, and this is a workbook.",
            )
        own, options_by_id = with_series(
            logs[0].table, first if len(logs) == 1 else None, self.options
        )
        return [logs[0]._replace(table=own), *logs[1:]], table, options_by_id

    def _register(self, log: object) -> tuple[object, str | None]:
        """Where the register is. A name is that of a sheet, if the log's workbook has one."""
        given, sheet = self.options.get("register"), self.options.get("register_sheet")
        if given is None:
            return (None if sheet is None else log), sheet
        sheets = log.book.names if isinstance(log, Content) and log.book else []
        name = ByName(dict.fromkeys(sheets)).spelling(given) if isinstance(given, str) else None
        if name:
            return log, name
        register = in_memory(given)
        same = isinstance(register, Content) and isinstance(log, Content) and register == log
        return (log if same else register), sheet

    def _table(
        self,
        source: object,
        sheet: object,
        options: Mapping[str, object],
        label: str | None,
        besides: str | None,
    ) -> Table:
        place = [quoted(source.name)] if isinstance(source, Content) and source.name else []
        if isinstance(source, Content) and source.book:
            book = source.book
            name = book.choose(options, besides) if sheet is None else book.named(str(sheet))
            state(sheets=(*account().sheets, name))
            place.append(f"sheet {quoted(name)}")
            table = book.table(name, options)
        elif sheet is not None:
            refuse(option("sheet"), " is for workbooks, and this is a text file.")
        elif isinstance(source, Content):
            table = source.text_table(self.encoding, self.separator, options)
        else:
            table = Table.from_frame(source)
        facts = ", ".join([*place, counted(len(table.rows), "row")])
        facts += f", as {label}" if label else ""
        state(sources=(*account().sources, facts))
        current().tables.append((facts, table))
        return table
