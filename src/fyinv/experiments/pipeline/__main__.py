"""``python -m fyinv.experiments.pipeline STAGE``: one stage of dvc.yaml, run from the top of a checkout."""

import sys
import time
from collections.abc import Callable
from functools import partial

from fyinv._support.console import tolerate_any_text
from fyinv.errors import FyinvError
from fyinv.experiments.pipeline import stages
from fyinv.experiments.pipeline.profile import Profile

_STAGES: dict[str, Callable[..., str]] = {
    "generate": partial(stages.samples, "generate"),
    "exports": stages.exports,
    "preprocess": stages.preprocess,
    "split": partial(stages.samples, "split"),
    "train": stages.train,
    "evaluate": stages.evaluate,
}

if __name__ == "__main__":
    tolerate_any_text()
    if len(sys.argv) < 2 or sys.argv[1] not in _STAGES:
        sys.exit(f"fyinv: error: name a stage: {', '.join(_STAGES)}")
    started = time.perf_counter()
    try:
        done = _STAGES[sys.argv[1]](Profile(), *sys.argv[2:])
    except (FyinvError, OSError) as error:
        sys.exit(f"fyinv: error: {error}")
    except KeyboardInterrupt:
        sys.exit("fyinv: interrupted")
    print(f"{' '.join(sys.argv[1:3]):20} {time.perf_counter() - started:4.0f} s  {done}", file=sys.stderr)
