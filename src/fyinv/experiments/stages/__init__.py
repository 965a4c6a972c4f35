"""``fyinv stage``: one stage of dvc.yaml. Each reads what the one before it wrote, and says in a line what it did."""

import argparse
import gc
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial

_STAGES = ("generate", "exports", "preprocess", "split", "train", "evaluate", "report")


def main(argv: Sequence[str]) -> None:
    """Run a stage in the working folder."""
    parser = argparse.ArgumentParser(
        prog="fyinv stage", description="Run one stage as params.yaml describes it. dvc repro gives these commands."
    )
    commands = parser.add_subparsers(dest="stage", required=True)
    stages = {name: commands.add_parser(name) for name in _STAGES}
    stages["train"].add_argument("plan", help="a key under train in params.yaml")
    stages["train"].add_argument("method", nargs="?", help="default: the plan's name")
    stages["evaluate"].add_argument("--rerun-on", help="any text; DVC reruns the stage when it changes")
    arguments, started = parser.parse_args(argv), time.perf_counter()
    gc.set_threshold(50_000)  # A stage is short, and Python would spend a tenth of it on collecting among its imports.

    from fyinv.experiments.pipeline.targets import find_own_code
    from fyinv.experiments.stages import samples, summaries, training
    from fyinv.experiments.stages.profile import Profile

    functions: dict[str, Callable[[Profile], str]] = {
        "generate": partial(samples.write, "generate"),
        "exports": samples.exports,
        "preprocess": samples.preprocess,
        "split": partial(samples.write, "split"),
        "train": lambda profile: training.train(profile, arguments.plan, arguments.method or arguments.plan),
        "evaluate": training.evaluate,
        "report": summaries.report,
    }
    find_own_code()
    done = functions[arguments.stage](Profile())
    name = f"{arguments.stage} {getattr(arguments, 'plan', '')}"
    print(f"{name:20} {time.perf_counter() - started:4.0f} s  {done}", file=sys.stderr)
