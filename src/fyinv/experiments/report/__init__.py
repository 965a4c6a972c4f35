"""``fyinv report``: tables, figures and one HTML page from the logged runs."""

import argparse
from collections.abc import Sequence
from pathlib import Path


def main(argv: Sequence[str] | None = None) -> None:
    """Build the report from the project's store, and print where the page is."""
    parser = argparse.ArgumentParser(
        prog="fyinv report",
        description="Set the logged runs beside the paper's figures, in one self-contained HTML page. "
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
    folder = parser.parse_args(argv).output

    from fyinv.experiments.report.publishing import publish

    print(f"Report: {publish(folder)}")
