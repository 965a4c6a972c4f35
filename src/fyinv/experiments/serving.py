"""A fitted model as an MLflow model: packing its files, and predicting from them once they are loaded."""

import base64
import json
import pickle
import tempfile
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from fyinv._support.arrays import dense
from fyinv.datasets.base import Rows
from fyinv.errors import InputError, UnsupportedError
from fyinv.estimators.base import Estimator
from fyinv.experiments.provenance import requirement
from fyinv.files.models import load

_SAVED, _PICKLED, _INPUTS = "model.json", "python.pickle", "inputs.json"


def pack(model: Any, train: Rows, code: dict[str, Path]) -> dict[str, str]:
    """Return the model's files in base64, by path, with those of the user's modules in ``code``."""
    inputs = {"shape": train.contexts.shape[1:], "keywords": list(train.per_row)}
    files = {f"data/{name}": data for name, data in (_stored(model) | {_INPUTS: json.dumps(inputs).encode()}).items()}
    for module, path in code.items():
        depth = module.count(".") + (2 if path.name == "__init__.py" else 1)
        files["/".join(["code", *path.parts[-depth:]])] = path.read_bytes()
    return {name: base64.b64encode(data).decode() for name, data in files.items()}


def _stored(model: Any) -> dict[str, bytes]:
    """Save the model as JSON, and pickle only what that cannot hold: a problem or a method defined in Python."""
    if not isinstance(model, Estimator):
        return {_PICKLED: cloudpickle.dumps(model)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, _SAVED)
        try:
            model.save(path)
            load(path)
        except UnsupportedError:
            return {_PICKLED: cloudpickle.dumps(model)}
        except InputError:
            return {_SAVED: path.read_bytes(), _PICKLED: cloudpickle.dumps(model.problem)}
        return {_SAVED: path.read_bytes()}


def log(client: Any, run_id: str, files: dict[str, str]) -> None:
    """Make packed files the run's artifact ``model``."""
    from mlflow.pyfunc import save_model

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(base64.b64decode(text))
        save_model(
            folder / "model",
            loader_module=__name__,
            data_path=str(folder / "data"),
            code_paths=[str(path) for path in folder.glob("code/*")],
            pip_requirements=[requirement()],
        )
        client.log_artifacts(run_id, str(folder / "model"), "model")


class _Predictor:
    """Decides for an array or a data frame of contexts, or for a dictionary with the contexts under ``U``."""

    def __init__(self, data: str) -> None:
        saved, pickled, inputs = (Path(data, name) for name in (_SAVED, _PICKLED, _INPUTS))
        python = pickle.loads(pickled.read_bytes()) if pickled.exists() else None
        self._model: Any = load(saved, python) if saved.exists() else python
        self._inputs = json.loads(inputs.read_bytes())

    def predict(self, model_input: Any, params: Any = None) -> Any:
        shape, keywords = self._inputs["shape"], self._inputs["keywords"]
        named = isinstance(model_input, dict | pd.DataFrame)
        wanted = ["U", *keywords] if isinstance(model_input, dict) else keywords
        if missing := [name for name in wanted if not named or name not in model_input]:
            raise InputError(f"{missing[0]} is missing: give a dictionary with {', '.join(['U', *keywords])}")
        row = {name: np.asarray(model_input[name]) for name in keywords}
        if named:
            model_input = model_input["U"] if isinstance(model_input, dict) else model_input.drop(columns=keywords)
        contexts = np.asarray(model_input, dtype=float)
        if contexts.shape[1:] == (np.prod(shape),):  # A data frame holds each row's context flat.
            contexts = contexts.reshape(-1, *shape)
        return dense(self._model.predict(contexts, **row))


#: The name that MLflow calls.
_load_pyfunc = _Predictor
