"""One replication's work in the stages ``train`` and ``evaluate``, and how its models pass between them."""

import base64
import copy
import io
import pickle
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from fyinv.datasets.base import Rows
from fyinv.experiments.pipeline.config import Data, Method, Scoring
from fyinv.experiments.pipeline.fitting import failure, fits
from fyinv.experiments.pipeline.scoring import Scorer
from fyinv.experiments.results import TIMES, Row
from fyinv.experiments.stages import archive
from fyinv.problem import ForwardProblem

#: A longer pickle of one of fyinv's estimators holds a large covariance, which only a further metric could need.
_LONGEST = 500_000


def fit(path: Path, problem: ForwardProblem, method: Method, seed: int, rows: Any, replication: int) -> list[Row]:
    """Return the fits on the training ``rows`` of an archive, each with its model as text under ``pickle``."""
    train, saved = archive.read_rows(path, rows), []
    for row, model in fits(problem, train, method, seed, replication):
        if model is not None:
            for name in TIMES:  # They are in the row, and would make equal fits differ.
                with suppress(AttributeError):
                    delattr(model, f"{name}_")
            try:
                row |= _stored(model, _inputs(problem, train))
            except Exception as error:
                row |= {"status": "error", "message": f"the model cannot be pickled: {failure(error)['message']}"}
        saved.append(row)
    return saved


def score(path: Path, data: Data, method: Method, scoring: Scoring, entry: Any, saved: list[Row]) -> list[Row]:
    """Return one sample's saved fits, with metrics in place of their models."""
    sample = archive.read_sample(path, entry, data.dataset.problem)
    scorer, rows = Scorer(data, sample, entry["replication"], scoring), []
    if (scoring.metrics or scoring.log_model) and any("abridged" in row for row in saved):
        again = fits(sample.problem, sample.train, method, data.seed, entry["replication"])
        return [scorer.scored(_without(row, *TIMES), model) for row, model in again]
    for row in (_without(row, "abridged") for row in saved):
        try:
            model = _load(row.pop("pickle"), _inputs(sample.problem, sample.train)) if "pickle" in row else None
        except Exception as error:
            model = None
            row |= {"status": "error", "message": f"the model cannot be unpickled: {failure(error)['message']}"}
        rows.append(scorer.scored(row, model))
    return rows


def _without(row: Row, *names: str) -> Row:
    return {name: value for name, value in row.items() if name not in names}


def _stored(model: Any, inputs: list[Any]) -> Row:
    text = _dump(model, inputs)
    if len(text) <= _LONGEST or not type(model).__module__.startswith("fyinv."):
        return {"pickle": text}
    public = copy.copy(model)
    public.__dict__ = {name: value for name, value in vars(model).items() if not name.startswith("_")}
    return {"pickle": _dump(public, inputs), "abridged": True}


def _inputs(problem: ForwardProblem, train: Rows) -> list[Any]:
    """Return what a model may keep and both stages have, so that its pickle need only name it."""
    return [problem, problem.region, problem.cost, train.contexts, train.decisions]


def _dump(model: Any, inputs: list[Any]) -> str:
    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return next((place for place, known in enumerate(inputs) if _same(value, known)), None)

    file = io.BytesIO()
    Pickler(file).dump(model)
    return base64.b64encode(zlib.compress(file.getvalue())).decode()


def _same(value: Any, known: Any) -> bool:
    if type(value) is np.ndarray and type(known) is np.ndarray:
        return value.dtype == known.dtype and np.array_equal(value, known)
    return value is known


def _load(text: str, inputs: list[Any]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return inputs[place]

    return Unpickler(io.BytesIO(zlib.decompress(base64.b64decode(text)))).load()
