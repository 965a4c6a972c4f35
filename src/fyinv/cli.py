"""The ``fyinv`` command. Each subcommand parses its own arguments and is imported only when it runs."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from fyinv import __version__
from fyinv._support.console import tolerate_any_text
from fyinv.errors import FyinvError

_COMMANDS = {
    "fit": ("commands.arguments", "fit", "learn an objective from your own file"),
    "predict": ("commands.arguments", "predict", "decide for new contexts with a saved model"),
    "score": ("commands.arguments", "score", "measure a saved model on new observations"),
    "what-if": ("commands.arguments", "what_if", "say how decisions would change, and how surely"),
    "check": ("commands.arguments", "check", "test whether a saved model still explains new observations"),
    "init": ("experiments.study", "main", "start a study of your own in a new folder"),
    "run": ("experiments.run", "main", "run a configuration or a sweep (-m), and log it to MLflow"),
    "report": ("experiments.report", "main", "build tables, figures and an HTML page from logged runs"),
    "ui": ("experiments.dashboard", "main", "open the MLflow dashboard on the project's store"),
    "stage": ("experiments.stages", "main", "run one stage of dvc.yaml, as dvc repro does"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fyinv",
        description="Learn the objective behind observed decisions.",
        epilog="Run 'fyinv COMMAND --help' for a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"fyinv {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (_, _, summary) in _COMMANDS.items():
        commands.add_parser(name, help=summary, add_help=False)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    tolerate_any_text()
    arguments = list(sys.argv[1:] if argv is None else argv)
    module, function, _ = _COMMANDS[_parser().parse_args(arguments[:1]).command]
    try:
        return int(getattr(import_module(f"fyinv.{module}"), function)(arguments[1:]) or 0)
    except BrokenPipeError:
        # The reader left, as `| head` does; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (FyinvError, OSError) as error:
        print(f"fyinv: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("fyinv: interrupted", file=sys.stderr)
        return 130
