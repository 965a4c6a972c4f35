"""``problem=own``: a user's problem file and table as a data set of the pipeline."""

import hashlib
import re
from argparse import Namespace
from pathlib import Path

from fyinv._support.arrays import as_number, one_of
from fyinv._support.digests import digest
from fyinv.commands.observations import observations
from fyinv.datasets.base import Recorded, Rows
from fyinv.errors import InputError

_FLAG = re.compile(r"--(drop-bad-rows|(?:encoding|delimiter|decimal|dates|sheet|totals) ?)")


def load(
    file: str,
    data: str,
    test_share: float = 0.4,
    drop_bad_rows: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    sheet: str | None = None,
    totals: str | None = None,
) -> Recorded:
    """Read a problem file and a table. The arguments after ``test_share`` are the flags of ``fyinv fit``."""
    for key, path in {"file": file, "data": data}.items():
        if not Path(str(path)).is_file():
            raise InputError(f"{key} must name a file, but there is no {str(path)!r}")
    if not isinstance(drop_bad_rows, bool):
        raise InputError(f"drop_bad_rows must be true or false, not {drop_bad_rows!r}")
    marks = {"point": ".", "comma": ",", ".": ".", ",": ","}
    options = Namespace(
        problem=str(file),
        data=str(data),
        quiet=True,
        drop_bad_rows=drop_bad_rows,
        decimal=decimal and marks[one_of("decimal", decimal, tuple(marks))],
        dates=dates and one_of("dates", dates, ("dmy", "mdy")),
        totals=totals and one_of("totals", totals, ("drop", "keep")),
        **{
            key: None if value is None else str(value)
            for key, value in {"encoding": encoding, "delimiter": delimiter, "sheet": sheet}.items()
        },
    )
    try:
        problem, rows, bounds, paths = observations(options)
    except InputError as error:
        raise InputError(_FLAG.sub(_as_key, str(error))) from None
    given = {"sample_weight": rows.weights, "groups": rows.groups, "sampling_weight": rows.sampling}
    fit_keywords = {name: values for name, values in given.items() if values is not None}
    return Recorded(
        problem,
        Rows(rows.U, rows.Y, rows.per_row, rows.shared, fit_keywords),
        test_share=as_number("test_share", test_share),
        resizable=True,
        bounds=bounds,
        source=digest([hashlib.sha256(path.read_bytes()).hexdigest() for path in paths]),
        files=tuple(paths),
    )


def _as_key(flag: re.Match[str]) -> str:
    """Name the key that stands for a flag in the reader's advice."""
    name = flag[1].replace("-", "_")
    return f"problem.{name}=true" if name == "drop_bad_rows" else f"problem.{name.replace(' ', '=')}"
