"""A problem file and its table as an estimator takes them, read as ``fyinv fit`` reads them."""

from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

from fyinv.commands._estimators import chosen_estimator
from fyinv.commands._inputs import pass_on_warnings, read_rows, reading_options
from fyinv.files.layouts import make_layout
from fyinv.files.layouts.base import Rows
from fyinv.files.spec import read_spec
from fyinv.problem import ForwardProblem


class Observations(NamedTuple):
    """``bounds`` are the problem file's on θ, and ``paths`` are all the files that were read."""

    problem: ForwardProblem
    rows: Rows
    bounds: Any
    paths: list[Path]


def observations(options: Namespace) -> Observations:
    """Read the files that ``options`` name, which are those of ``fyinv fit``."""
    layout = make_layout(read_spec(options.problem, options.encoding))
    _, settings = chosen_estimator(layout, None)
    tables = layout.open_files(Path(options.problem).parent, reading_options(options))
    for table in tables:
        pass_on_warnings(table)
    _, rows, _ = read_rows(options, layout, observed=True, training=True)
    paths = [Path(path) for path in (options.problem, options.data, *(table.path for table in tables))]
    return Observations(layout.problem(), rows, settings.get("bounds"), paths)
