"""Which logged runs belong together, and the one table of their fits."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from fyinv._support.digests import digest
from fyinv.experiments.results import RUN_COLUMNS, Row, as_frame


class Logged(NamedTuple):
    run_id: str
    tags: Mapping[str, str]
    config: dict[str, Any]
    rows: list[Row]


def pooled(runs: list[Logged]) -> pd.DataFrame:
    """Return every fit of the runs once: results.csv's columns and the users' metrics, then what identifies its run.

    Rows with the same ``settings``, n and λ may be pooled, and those with the same ``data_settings``, n and
    replication saw the same sample. The newest run comes first. Of a cell that was run again, only the newest fit of
    each replication is kept, and only if the newest code made it. ``config`` is the configuration, as JSON.
    """
    newest: dict[tuple[Any, ...], Row] = {}
    code: dict[tuple[Any, ...], str] = {}
    known = {"", *(run.tags.get("fyinv.data", "") for run in runs)}
    for run in runs:
        config = _whole_numbers(run.config)
        data_settings = digest(config.get("problem"), config.get("noise"), config.get("seed"), _data(run, known))
        labels = {
            "run_id": run.run_id,
            "title": run.tags.get("fyinv.title", ""),
            "code": run.tags.get("fyinv.code", ""),
            "settings": digest(data_settings, config.get("method"), config.get("lambda_grid")),
            "data_settings": data_settings,
            "config": json.dumps(config, sort_keys=True),
        }
        for row in run.rows:
            cell = labels["settings"], row["n"], row.get("lam")
            if code.setdefault(cell, labels["code"]) == labels["code"]:
                newest.setdefault((*cell, row["replication"]), row | labels)
    own = {name: float for run in runs for name in run.config.get("metrics", ())}
    frame = as_frame(list(newest.values()), own | dict.fromkeys(RUN_COLUMNS, str))
    return frame.sort_values(["problem", "noise", "method", "settings", "n", "lam", "replication"], ignore_index=True)


def _whole_numbers(value: Any) -> Any:
    """Write 1.0 as 1 throughout, since the two are one setting."""
    if isinstance(value, dict):
        return {key: _whole_numbers(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(inner) for inner in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def _data(run: Logged, known: set[str]) -> str:
    """Return the digest of a run's rows. Earlier releases logged it only within that of the data's settings."""
    if "fyinv.data" in run.tags:
        return run.tags["fyinv.data"]
    logged, settings = run.tags.get("fyinv.data_settings", ""), map(run.config.get, ("problem", "noise", "seed"))
    problem, noise, seed = settings
    return next((data for data in known if digest(problem, noise, seed, data) == logged), logged)
