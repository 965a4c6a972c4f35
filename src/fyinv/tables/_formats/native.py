"""The readers that are compiled code, each run in a process of its own.

On a damaged file they can crash or ask for any amount of memory, which no ``except`` would catch. That process runs
this file as a script, so it imports nothing of fyinv.
"""

import datetime
import io
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import Any

# What a reader may take: this much in any case, and this much more for each byte of the file.
_BYTES, _BYTES_PER_BYTE = 2 << 30, 2000
_SECONDS, _SECONDS_PER_BYTE = 20, 2e-5


def read_apart(kind: str, data: bytes, most_cells: int, encoding: str | None = None) -> Any:
    """Return what the reader of ``kind`` finds, or None if that is too many cells. Raise whatever stopped it."""
    command = [sys.executable, "-P", __file__, kind, str(most_cells), encoding or ""]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"}
    done = subprocess.run(command, input=data, capture_output=True, env=environment, check=False)
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise ValueError(last[0].split(": ", 1)[-1] if last and done.returncode > 0 else "its reader gave up")
    return pickle.loads(done.stdout)


def _sheets(data: bytes, most_cells: int) -> Any:
    """Return each sheet's title, whether it is visible, its rows and its merged ranges."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(data)), []
    for meta in book.sheets_metadata:
        if meta.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(meta.name)
            most_cells -= (sheet.end[0] + 1) * (sheet.end[1] + 1) if sheet.end else 0
            if most_cells < 0:
                return None
            merges = [(*first, *last) for first, last in sheet.merged_cell_ranges or ()]
            sheets.append((meta.name, meta.visible == SheetVisibleEnum.Visible, sheet.to_python(False), merges))
    return sheets


def _variables(data: bytes, most_cells: int, kind: str, encoding: str) -> Any:
    """Return each variable's values, and the labels of those that have some, their stored types, and times' seconds."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"output_format": "dict", "encoding": encoding or None}
    meta = read(io.BytesIO(data), metadataonly=True, **options)[1]
    if (meta.number_rows or 0) * meta.number_columns > most_cells:
        return None
    columns, meta = read(io.BytesIO(data), **options)
    columns = {name: list(values) for name, values in columns.items()}
    # pyreadstat gives a duration as a time of day. Stata's times are moments, and lose only their date.
    times = [name for name, values in columns.items() if kind != "dta" and datetime.time in map(type, values)]
    seconds = read(io.BytesIO(data), usecols=times, disable_datetime_conversion=True, **options)[0] if times else {}
    seconds = {name: list(values) for name, values in seconds.items()}
    return columns, meta.variable_value_labels, meta.readstat_variable_types, seconds


def _main(kind: str, most_cells: str, encoding: str) -> None:
    data = sys.stdin.buffer.read()
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limits, and ours may be lower already.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (int(_SECONDS + _SECONDS_PER_BYTE * len(data)),) * 2)
        resource.setrlimit(resource.RLIMIT_AS, (_BYTES + _BYTES_PER_BYTE * len(data),) * 2)
    most = int(most_cells)
    pickle.dump(_sheets(data, most) if kind == "sheets" else _variables(data, most, kind, encoding), sys.stdout.buffer)


if __name__ == "__main__":
    _main(*sys.argv[1:])
