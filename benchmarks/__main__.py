"""Run the benchmark and write its table and plot."""

import argparse
import os
import platform
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks import (
    checks,
    csv_fit,
    cvxpy_models,
    default_fit,
    intervals,
    large_problems,
    natural_units,
    nonlinear,
    overheads,
    planners,
    race,
    ranges,
    road_networks,
    routes,
    small_fits,
)
from benchmarks._measure import Row, row
from fyinv._support.atomic import write_text
from fyinv.errors import FyinvError


def main(argv: Sequence[str] | None = None) -> int:
    """Return 1 if a part could not be measured."""
    parts: dict[str, Callable[[], list[Row]]] = {
        "solves": routes.against_cvxpy,
        "race": lambda: race.measure(options.peers, options.output),
        "natural": natural_units.measure,
        "roads": lambda: road_networks.measure(options.peers),
        "million": road_networks.million,
        "micropurc": lambda: road_networks.against_micropurc(options.peers),
        "nonlinear": nonlinear.grids,
        "nonlinear-real": nonlinear.real_data,
        "pyepo": lambda: nonlinear.against_pyepo(options.peers),
        "projections": cvxpy_models.projections,
        "recovery": cvxpy_models.recovery,
        "battery": lambda: cvxpy_models.battery(options.peers),
        "hard-cases": intervals.hard_cases,
        "coverage": intervals.grid,
        "ranges": ranges.ranges,
        "calibration": ranges.calibration,
        "what-if": ranges.what_if,
        "simulate": ranges.speed,
        "false-alarms": checks.false_alarms,
        "mistakes": checks.mistakes,
        "real-checks": checks.real_data,
        "checks-cost": checks.cost,
        "partial-logs": planners.partial_logs,
        "large-model": planners.large_model,
        "deliveries": planners.deliveries,
        "since-0.2": planners.since_release,
        "scaling": default_fit.scaling,
        "growth": default_fit.growth,
        "calls": default_fit.calls,
        "examples": small_fits.examples,
        "logit": lambda: small_fits.logit(options.peers),
        "rows": overheads.many_rows,
        "csv": csv_fit.measure,
        "large": large_problems.measure,
        "start": overheads.start_up,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts), help="the parts to run")
    parser.add_argument("--peers", type=Path, default=Path(".venv-peers/bin/python"), help="the peers' Python")
    parser.add_argument("--output", type=Path, default=Path("outputs/benchmark"), help="the folder for the results")
    options, rows, failed = parser.parse_args(argv), [], False
    for name in options.only:
        print(f"measuring {name}", file=sys.stderr)
        try:
            rows += parts[name]()
        except FyinvError as error:
            rows.append(row(name, None, "", f"not measured: {error}"))
            failed = True
    machine = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    table = "\n".join(["| Work | Ratio | Target | Met | Detail |", "|---|---|---|---|---|", *map(_line, rows)])
    write_text(options.output / "table.md", f"{machine}\n\n{table}\n")
    print(f"{table}\n\nWritten to {options.output}")
    return int(failed)


def _line(figure: Row) -> str:
    ratio, target = figure["ratio"], figure["target"]
    shown = verdict = ""
    if ratio is not None:
        shown = f"{ratio:,.0f}" if ratio >= 20 else f"{ratio:.3g}"
        if target:
            limit = float(target.split()[-1])
            verdict = "yes" if (ratio >= limit if target.startswith("at least") else ratio <= limit) else "**no**"
    return f"| {figure['work']} | {shown} | {target} | {verdict} | {figure['detail']} |"


if __name__ == "__main__":
    raise SystemExit(main())
