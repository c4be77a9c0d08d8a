"""Bytes to UTF-8 text with plain line ends, whatever saved them."""

import codecs
import itertools
import re

from ..._core.errors import DataError
from ..._core.messages import Message, option
from ..._data.names import quoted
from ..notices import current, refuse

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_COMMON_LETTERS = {
    "cp1252": "àáâãäåæçèéêíñóôõöøúüß°",
    "cp1250": "áéíěščřžýůłąęóśćżőűăşţ",
    "cp1251": "оеаинтсрвлкмдпуяыьзбгч",
    "cp1253": "αεοιτνησςρκπμλυάέίόήγδ",
    "cp1254": "çğıöşü",
    "cp1255": "יוהלארתבמשנםע",
    "cp1256": "اليمونرتبةعدضخ",
    "cp932": "ぁ-ヿ一-鿿",
    "gbk": "一-鿿",
    "cp949": "가-힣",
    "big5": "一-鿿",
}
# Nearly any two bytes make a character in these, so a match says less.
_IDEOGRAPHS = ("cp932", "gbk", "cp949", "big5")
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
    # A line or two decide: most high bytes must be zero, and hardly any low ones.
    even, odd = data[0:400:2], data[1:400:2]
    for name, high, low in [("utf-16-le", odd, even), ("utf-16-be", even, odd)]:
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return name
    return None


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise DataError(
            Message(option(encoding=encoding), " is unknown. Try 'utf-8' or 'cp1252'.")
        ) from None
    except UnicodeError as error:
        line = _line(data, getattr(error, "start", 0))
        raise DataError(
            Message(
                f"Line {line} is not valid {encoding.removesuffix('-sig')}. Save the file as "
                "UTF-8, "
                "or name its code page with ",
                option("encoding"),
                ".",
            )
        ) from None


def _from_code_page(data: bytes, position: int) -> bytes:
    """A file does not say which code page it is in. Only plain Western text is taken as such."""
    line = _line(data, position)
    if not _NOT_WESTERN.search(data) and not _UTF8_LETTER.search(data):
        # Enough of the cell around the byte to recognise it in a message.
        before = re.split(rb'[,;\t\r\n"]', data[max(position - 20, 0) : position])[-1]
        after = re.split(rb'[,;\t\r\n"]', data[position : position + 20])[0]
        current().code_page = Message(
            f"The file is not UTF-8 and was read as Western European, so line {line} holds "
            f"{quoted((before + after).decode('cp1252'))}. Confirm with ",
            option(encoding="cp1252"),
            ", or name another code page.",
        )
        return _recode(data, "cp1252")
    readings = _likely_code_pages(data, position)
    choices: list[str] = []
    for name, text in readings[:3]:
        choices += [", " if choices else ": ", option(encoding=name), f" reads {quoted(text)}"]
    refuse(
        f"Line {line} is not UTF-8 text, and a file does not say which code page it is in. Name "
        "the one that makes sense, or save it as UTF-8",
        *(choices or [": try ", option("encoding")]),
        ".",
        **({"encoding": readings[0][0]} if readings else {}),
    )


def _likely_code_pages(data: bytes, position: int) -> list[tuple[str, str]]:
    """The code pages that can decode the file, the likeliest first, each with a word from it."""
    import charset_normalizer

    sample = data[data.rfind(b"\n", 0, position) + 1 :][:100_000]
    sample = sample.rpartition(b"\n")[0] or sample
    detected = charset_normalizer.from_bytes(sample, cp_isolation=list(_COMMON_LETTERS)).best()
    scores: dict[tuple[str, str], float] = {}
    for name, common in _COMMON_LETTERS.items():
        try:
            fields = re.split(r'[,;\t\r\n"]', sample.decode(name))
        except UnicodeError:
            continue
        foreign = [field for field in dict.fromkeys(fields) if not field.isascii()]
        text = " ".join(foreign)
        letters = [char for char in text if not char.isascii()]
        # The detector's statistics need some text. A few words are judged by their letters.
        score = len(re.findall(f"[{common}]", text, re.IGNORECASE)) / len(letters)
        # The weights are judgement, and only order the code pages that a message offers.
        score *= 0.7 if name in _IDEOGRAPHS else 1
        # A capital in the middle of a word shows a wrong code page.
        odd_capitals = sum(a.islower() and b.isupper() for a, b in itertools.pairwise(letters))
        score -= 2 * odd_capitals / len(letters)
        if detected is not None and codecs.lookup(detected.encoding) == codecs.lookup(name):
            # On little text the detector only breaks a tie.
            score += 0.3 if len(letters) > 100 else 0.01
        scores[name, foreign[0]] = score
    return sorted(scores, key=lambda reading: -scores[reading])
