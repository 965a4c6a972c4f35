"""``fyinv report``: tables, figures and one HTML page from the logged runs."""

import argparse
from collections.abc import Sequence
from pathlib import Path


def main(argv: Sequence[str] | None = None) -> None:
    """Build the report from the project's store, and print where the page is."""
    parser = argparse.ArgumentParser(
        prog="fyinv report",
        description="Compare the logged runs, with each other and with the paper, in one self-contained HTML page. "
        "The runs are those of outputs/mlflow.db, or of MLFLOW_TRACKING_URI.",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("outputs", "report"),
        metavar="FOLDER",
        help="where to write index.html, figures/ and tables/ (default: outputs/report)",
    )
    parser.add_argument(
        "--x",
        action="append",
        default=[],
        metavar="KEY",
        help="draw a figure and a table along this swept key, such as noise.level; it may be repeated "
        "(default: the key that varies, where only one does)",
    )
    parser.add_argument("--experiment", metavar="NAME", help="only this problem, by its title in MLflow or its name")
    arguments = parser.parse_args(argv)

    from fyinv.experiments.report.publishing import publish

    print(f"Report: {publish(arguments.output, arguments.x, arguments.experiment)}")
