"""The arguments of ``fyinv fit`` and of the commands on a saved model. The work is imported once they are parsed."""

import argparse
from collections.abc import Sequence
from importlib import import_module

from fyinv.errors import InputError


def fit(argv: Sequence[str]) -> None:
    """Learn an objective from a problem file and a table."""
    parser = _parser(
        "fit",
        "Learn the weights of an objective from observed decisions.",
        ("problem", "the problem file (YAML)"),
        "save the model here (JSON)",
    )
    parser.add_argument("--report", metavar="FILE", help="write an HTML page with the weights and plots")
    parser.add_argument("--write", metavar="FILE", help="write an LP or MPS model back with the learned costs")
    parser.add_argument("--estimator", metavar="NAME", help="use this one instead of the problem file's")
    parser.add_argument(
        "--holdout",
        type=_share,
        default=0.2,
        metavar="SHARE",
        help="the share of rows held out of a second fit, to measure accuracy (default 0.2; 0 skips it)",
    )
    parser.add_argument(
        "--intervals",
        action=argparse.BooleanOptionalAction,
        help="always, or never, give confidence intervals (by default, unless they need a long bootstrap)",
    )
    parser.add_argument(
        "--errors",
        choices=("robust", "classical"),
        default="robust",
        help="a logit's standard errors: the sandwich's (default), or from the likelihood's curvature",
    )
    _run("_fitting", "fit", parser, argv)


def predict(argv: Sequence[str]) -> None:
    """Write a saved model's decisions for new contexts."""
    parser = _parser(
        "predict",
        "Decide for new contexts with a saved model.",
        ("model", "a saved model (JSON)"),
        "write the decisions here, not to standard output (.csv, .tsv, .xlsx, .parquet, .json, or .geojson for routes)",
    )
    parser.add_argument("--flows", metavar="FILE", help="for routes, also write how many of the trips use each edge")
    parser.add_argument(
        "--shares", action="store_true", help="for choices, write each alternative's share of the market instead"
    )
    parser.add_argument(
        "--interval",
        type=_level,
        metavar="LEVEL",
        help="add ranges of this probability, such as 0.9: for amounts, probabilities, shares, lengths and flows",
    )
    _run("_applying", "predict", parser, argv)


def what_if(argv: Sequence[str]) -> None:
    """Write how a saved model's decisions would change with some columns."""
    parser = _parser(
        "what-if",
        "Say how mean decisions, shares of the market or flows on links would change.",
        ("model", "a saved model (JSON)"),
        "write the result here, not to standard output (.csv, .tsv, .xlsx, .parquet or .json)",
    )
    parser.add_argument(
        "--set",
        action="append",
        required=True,
        dest="changes",
        metavar="'COLUMN = FORMULA'",
        help="a column's new values, as in 'fare = fare * 1.1'; for routes, also a feature of the edges. Repeatable",
    )
    parser.add_argument("--level", type=_level, default=0.95, help="the intervals' confidence (default 0.95)")
    _run("_what_if", "what_if", parser, argv)


def check(argv: Sequence[str]) -> None:
    """Test a saved model on new observations."""
    parser = _parser(
        "check",
        "Test whether a saved model could have produced new observations. Give them in the order of time.",
        ("model", "a saved model (JSON)"),
        "write the result here instead of standard output",
    )
    _run("_checking", "check", parser, argv)


def score(argv: Sequence[str]) -> None:
    """Measure a saved model on new observations."""
    parser = _parser(
        "score",
        "Measure a saved model on new observations.",
        ("model", "a saved model (JSON)"),
        "write the result here instead of standard output",
    )
    _run("_applying", "score", parser, argv)


def _parser(command: str, summary: str, first: tuple[str, str], output: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"fyinv {command}", description=summary, allow_abbrev=False)
    parser.add_argument(first[0], help=first[1])
    parser.add_argument("data", help="a table (CSV, a workbook, Parquet, Stata, SPSS), or - for standard input")
    parser.add_argument("-o", "--output", metavar="FILE", help=output)
    parser.add_argument("--json", action="store_true", help="give the result as JSON")
    parser.add_argument("-q", "--quiet", action="store_true", help="print no messages but warnings and errors")
    reading = parser.add_argument_group("reading the table (each is detected unless given)")
    reading.add_argument("--encoding", help="such as cp1250 or shift_jis")
    reading.add_argument("--delimiter", help="the character between columns, or 'tab'")
    reading.add_argument("--decimal", type=_decimal, metavar="{point,comma}", help="the decimal mark")
    reading.add_argument("--dates", choices=("dmy", "mdy"), help="whether 01/02/2024 has the day or the month first")
    reading.add_argument("--sheet", help="the name of a workbook's sheet, or of a file in a zip archive")
    reading.add_argument(
        "--totals", choices=("drop", "keep"), help="leave out rows that look like totals, or take them as observations"
    )
    parser.add_argument("--drop-bad-rows", action="store_true", help="leave out and count unusable rows")
    return parser


def _decimal(text: str) -> str:
    mark = {"point": ".", "comma": ","}.get(text, text)
    if mark not in (".", ","):
        raise argparse.ArgumentTypeError("must be 'point' or 'comma'")
    return mark


def _share(text: str) -> float:
    try:
        if 0 <= float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("must be at least 0 and below 1")


def _level(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("must be between 0 and 1, such as 0.9")


def _run(module: str, function: str, parser: argparse.ArgumentParser, argv: Sequence[str]) -> None:
    options = parser.parse_args(argv)
    try:
        getattr(import_module(f"fyinv.commands.{module}"), function)(options)
    except MemoryError:
        raise InputError(f"{options.data}: there is not enough memory for this table") from None
