"""Compressed files and zip archives, unpacked within a limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from functools import partial
from typing import Any

from fyinv.errors import InputError
from fyinv.tables.grid import MAX_TABLE_BYTES, parser_errors
from fyinv.tables.text import MEGABYTE

MAX_WORKBOOK_BYTES = 1024 * MEGABYTE
MAX_RATIO = 200  # real tables unpack to 5 to 30 times their size
# So little is unpacked at any ratio.
_SMALL_WORKBOOK, _SMALL_TABLE = 16 * MEGABYTE, 64 * MEGABYTE
_MOST_FILES = 100
_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}


def compression(data: bytes) -> str:
    """Return the name of the data's compression, or ""."""
    return next((name for name, (start, _) in _COMPRESSIONS.items() if re.match(start, data)), "")


def unpack(data: bytes, name: str) -> bytes:
    """Return the content of a compressed file."""
    kind, limit = compression(data), _limit(data, _SMALL_TABLE, MAX_TABLE_BYTES)
    content = io.BytesIO()
    with parser_errors(name, f"a {kind} file"), _COMPRESSIONS[kind][1](io.BytesIO(data)) as stream:
        while block := stream.read(MEGABYTE):
            content.write(block)
            if content.tell() > limit:
                raise _too_large(name, f"over {limit // MEGABYTE:,}", MAX_TABLE_BYTES)
    return content.getvalue()


def workbook_kind(data: bytes, name: str) -> str:
    """Return "xlsx", "xlsb" or "ods" if a zip archive is such a workbook, and else ""."""
    archive = _opened(data, name)
    parts = {part.replace("\\", "/").lower() for part in archive.namelist()}
    if "xl/workbook.bin" in parts:
        kind = "xlsb"
    elif any(re.fullmatch(r"xl/.*\.xml", part) for part in parts):
        kind = "xlsx"
    else:
        kind = "ods" * ({"content.xml", "meta-inf/manifest.xml"} <= parts)
    if kind:
        _check_size(archive, data, name, _SMALL_WORKBOOK, MAX_WORKBOOK_BYTES)
    return kind


def members(data: bytes, name: str) -> dict[str, Callable[[], bytes]]:
    """Return a function that reads each file of a zip archive, but for those that a Mac adds."""
    archive = _opened(data, name)
    _check_size(archive, data, name, _SMALL_TABLE, MAX_TABLE_BYTES)
    parts = [part for part in archive.infolist() if not re.search(r"/$|^__MACOSX/|(^|/)\.[^./]", part.filename)]
    if len(parts) > _MOST_FILES:
        raise InputError(f"{name}: an archive of {len(parts):,} files; unpack it first")
    if any(part.flag_bits & 1 for part in parts):
        raise InputError(f"{name}: the archive has a password; unpack it first")

    def content(part: zipfile.ZipInfo) -> bytes:
        with parser_errors(name, "a zip archive"), archive.open(part) as stream:
            return stream.read(part.file_size + 1)

    return {part.filename: partial(content, part) for part in parts}


def _opened(data: bytes, name: str) -> zipfile.ZipFile:
    with parser_errors(name, "a workbook or a zip archive"):
        return zipfile.ZipFile(io.BytesIO(data))


def _limit(data: bytes, small: int, most: int) -> int:
    return min(most, max(MAX_RATIO * len(data), small))


def _check_size(archive: zipfile.ZipFile, data: bytes, name: str, small: int, most: int) -> None:
    unpacked = sum(part.file_size for part in archive.infolist())
    if unpacked > _limit(data, small, most):
        raise _too_large(name, f"{unpacked // MEGABYTE:,}", most)


def _too_large(name: str, size: str, most: int) -> InputError:
    return InputError(
        f"{name}: unpacks to {size} MB; the limit is {most // MEGABYTE:,} MB, and {MAX_RATIO} times the file's size"
    )
