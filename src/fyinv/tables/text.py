"""Reading a file's bytes within a limit, and turning them into UTF-8."""

import codecs
import io
import os
import re
import sys
from collections.abc import Collection
from pathlib import Path
from typing import BinaryIO, NamedTuple

from fyinv.errors import InputError

MEGABYTE = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950)]
_WESTERN = {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Western words have few accented letters in a row, and no signs such as ³ or ¹ before a letter.
_NOT_WESTERN = re.compile(
    r"[\udc80-\udcff][^\0-\x7f]{2}|[^\0-\x7f]{2}[\udc80-\udcff]|[\udc81\udc8d\udc8f\udc90\udc9d]"
    r"|[A-Za-z][\udca3\udca5\udcb3\udcb9\udcbe\udcbf][a-z]"
)


class Decoded(NamedTuple):
    """Text as UTF-8 bytes. ``doubtful`` means that its letters beyond ASCII are probably wrong."""

    utf8: bytes
    encoding: str
    doubtful: bool = False
    guessed: bool = False  # whether nothing confirms the code page


def read_bytes(path: str | os.PathLike[str], limit: int, what: str) -> bytes:
    """Return the content of a file or pipe, or refuse one of more than ``limit`` bytes."""
    file = Path(path)
    try:
        if file.stat().st_size > limit:
            raise _too_large(path, limit, what)
        if file.is_file():
            return file.read_bytes()
        with file.open("rb") as stream:
            return _drained(stream, path, limit, what)
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}") from None


def read_standard_input(limit: int) -> bytes:
    """Return the table that is piped in."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' reads the table from standard input, but nothing is piped in")
    stream = getattr(sys.stdin, "buffer", None) or io.BytesIO(sys.stdin.read(limit + 1).encode())
    return _drained(stream, "standard input", limit, "table")


def _drained(stream: BinaryIO, name: object, limit: int, what: str) -> bytes:
    content = io.BytesIO()
    while block := stream.read(MEGABYTE):
        content.write(block)
        if content.tell() > limit:
            raise _too_large(name, limit, what)
    return content.getvalue()


def _too_large(name: object, limit: int, what: str) -> InputError:
    return InputError(f"{name}: larger than the limit of {limit // MEGABYTE:,} MB for a {what}")


def decode(data: bytes, name: str, encoding: str | None = None, words: Collection[str] = ()) -> Decoded:
    """Decode by the byte-order mark, else as ``encoding``, else as UTF-8, else in a Windows code page.

    No file says which code page it is in. It is the one in which most of ``words`` occur, or else 1252.
    """
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data.removeprefix(codecs.BOM_UTF8), None
    encoding = next((marked for mark, marked in _MARKS if data.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(data[:4096])
    if encoding:
        try:
            return Decoded(data.decode(encoding).removeprefix("\ufeff").encode(), encoding)
        except LookupError:
            raise InputError(f"--encoding: {encoding!r} is not an encoding; try cp1252 or utf-16") from None
        except UnicodeError as error:
            raise InputError(f"{name}: not {encoding} text ({error})") from None
    if data.isascii() or _try_decode(data, "utf-8") is not None:
        return Decoded(data, "UTF-8")

    # Valid UTF-8 sequences are kept, so a file that was edited in both encodings reads well too.
    escaped = data.decode("utf-8", "surrogateescape")
    western = re.sub("[\udc80-\udcff]", lambda byte: _WESTERN[byte[0]], escaped)
    telling = [word.casefold() for word in words if not word.isascii()][:200]

    def found(text: str) -> int:
        return sum(map(text[:MEGABYTE].casefold().__contains__, telling))

    counts = {page: found(data[:MEGABYTE].decode(page, "replace")) for page in _CODE_PAGES}
    least = found(western)
    for page in sorted(counts, key=lambda page: -counts[page]):
        if counts[page] > least and (text := _try_decode(data, page)) is not None:
            return Decoded(text.encode(), page)
    doubtful = not least and bool(_NOT_WESTERN.search(escaped))
    return Decoded(western.encode(), "cp1252 (assumed; --encoding sets another)", doubtful, not least)


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    return None


def _try_decode(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None
