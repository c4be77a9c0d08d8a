"""Bytes to UTF-8 text with plain line ends, whatever saved them."""

import codecs
import re

from .._core.errors import DataError
from .._data.names import quoted
from .notices import notify

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "big5"]
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# Western text has accents here and there. Other scripts, misread as it, give runs and symbols.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xa3\xa5\xb9\xbf\xbe]")


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding is not None:
        data = _recode(data, encoding)
    if b"\0" in data:
        raise DataError(
            f"This is not a text table: line {_line(data, data.index(0))} holds a NUL byte. Save "
            "the file as CSV or xlsx, and unpack it if it is compressed."
        )
    if encoding is None and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            data = _from_code_page(data, error.start)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS programs end a file with Ctrl-Z.
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def _line(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16 every other byte of Latin text is zero."""
    even, odd = data[0:400:2], data[1:400:2]
    for name, high, low in [("utf-16-le", odd, even), ("utf-16-be", even, odd)]:
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return name
    return None


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise DataError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        line = _line(data, getattr(error, "start", 0))
        raise DataError(
            f"Line {line} is not valid {encoding.removesuffix('-sig')}. Save the file as UTF-8, or "
            "name its code page with encoding=."
        ) from None


def _from_code_page(data: bytes, position: int) -> bytes:
    """A file does not say which code page it is in. Only plain Western text is taken as such."""
    line = _line(data, position)
    if not _NOT_WESTERN.search(data) and not _UTF8_LETTER.search(data):
        before = re.split(rb'[,;\t\r\n"]', data[max(position - 20, 0) : position])[-1]
        after = re.split(rb'[,;\t\r\n"]', data[position : position + 20])[0]
        notify(
            f"The file is not UTF-8 and was read as Western European, so line {line} holds "
            f"{quoted((before + after).decode('cp1252'))}. Confirm with encoding='cp1252', or "
            "name another code page."
        )
        return _recode(data, "cp1252")
    import charset_normalizer

    sample = data[max(data.rfind(b"\n", 0, position), 0) :][:100_000]
    guess = charset_normalizer.from_bytes(sample, cp_isolation=["cp1252", *_CODE_PAGES]).best()
    raise DataError(
        f"Line {line} is not UTF-8 text, and a file does not say which code page it is in. Name "
        f"it, such as encoding={guess.encoding if guess else 'cp1252'!r}, or save it as UTF-8."
    )
