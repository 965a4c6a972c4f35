"""Printing on a console whose encoding lacks some characters."""

import codecs
import io
import json
import sys

_HANDLER = "fyinv.escape"


def _escape(error: UnicodeError) -> tuple[str, int]:
    # Python's own backslashreplace writes \xe9, which would spoil a command's JSON.
    assert isinstance(error, UnicodeEncodeError)
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end


def tolerate_any_text() -> None:
    """Have standard output write a character that it cannot encode as an escape, as standard error does."""
    codecs.register_error(_HANDLER, _escape)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors=_HANDLER)
