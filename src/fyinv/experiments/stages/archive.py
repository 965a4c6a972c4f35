"""The file that a data stage writes: a zip of .npy arrays, each stored once, and an index of the samples."""

import json
import zipfile
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.atomic import replacing
from fyinv._support.digests import digest
from fyinv.datasets.base import Rows, Sample
from fyinv.experiments.pipeline.config import Data
from fyinv.problem import ForwardProblem

_INDEX = "index.json"
_KEYWORDS = ("per_row", "fit_keywords")


def write(path: Path, jobs: Iterable[tuple[dict[str, Any], Data]]) -> None:
    """Write every sample of each job. The index lists each job's description with its ``samples``."""
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
    ):

        def put(array: Any) -> Any:
            if array is None:
                return None
            if sparse.issparse(array):
                rows = sparse.csr_array(array)
                return {
                    "csr": [put(part) for part in (rows.data, rows.indices, rows.indptr)],
                    "shape": rows.shape,
                }
            name = f"{digest(array)}.npy"
            if name not in file.NameToInfo:
                with file.open(name, "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
            return name

        def put_rows(rows: Rows) -> dict[str, Any]:
            return vars(rows) | {
                "contexts": put(rows.contexts),
                "decisions": put(rows.decisions),
                **{part: {name: put(values) for name, values in getattr(rows, part).items()} for part in _KEYWORDS},
            }

        def put_sample(data: Data, n: int, replication: int) -> dict[str, Any]:
            sample = data.sample(n, replication)
            return {
                "n": n,
                "replication": replication,
                "train": put_rows(sample.train),
                "test": put_rows(sample.test),
                "true_theta": put(sample.true_theta),
                "true_costs": put(sample.true_costs),
            }

        index = [
            about | {"samples": [put_sample(data, n, r) for n in data.sizes for r in range(data.replications)]}
            for about, data in jobs
        ]
        # Unlike writestr, open gives members a fixed date, so equal samples make equal files.
        with file.open(_INDEX, "w") as member:
            member.write(json.dumps(index).encode())


def read_index(path: Path) -> list[dict[str, Any]]:
    with zipfile.ZipFile(path) as file:
        return json.loads(file.read(_INDEX))


def read_rows(path: Path, entry: dict[str, Any]) -> Rows:
    """Return the rows that an index's ``train`` or ``test`` entry names."""
    keywords = {part: {name: _get(path, member) for name, member in entry.get(part, {}).items()} for part in _KEYWORDS}
    contexts, decisions = _get(path, entry["contexts"]), _get(path, entry["decisions"])
    return Rows(contexts, decisions, shared_context=entry["shared_context"], **keywords)


def read_sample(path: Path, entry: dict[str, Any], problem: ForwardProblem) -> Sample:
    train, test = (read_rows(path, entry[part]) for part in ("train", "test"))
    return Sample(problem, train, test, _get(path, entry["true_theta"]), _get(path, entry["true_costs"]))


def _get(path: Path, entry: Any) -> Any:
    if entry is None:
        return None
    if isinstance(entry, dict):
        return sparse.csr_array(tuple(_get(path, part) for part in entry["csr"]), shape=entry["shape"])
    with _opened(path, path.stat().st_mtime_ns).open(entry) as member:
        return np.lib.format.read_array(member)


@lru_cache(maxsize=4)
def _opened(path: Path, modified: int) -> zipfile.ZipFile:
    """Keep an archive open, since listing its members costs more than reading one."""
    return zipfile.ZipFile(path)
