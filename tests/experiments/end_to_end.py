"""A study from an installed fyinv, with real processes, LaTeX and MLflow's server.

It takes minutes and installs packages, so it runs only when named: ``pytest tests/experiments/end_to_end.py``.
"""

import json
import os
import shutil
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import free_port, listening, run, started, wait_until
from studies import ROOT, documented

import fyinv

DOCUMENT = (
    r"\documentclass{article}\usepackage{booktabs}\begin{document}See \ref{tab:NAME}.\input{NAME.tex}\end{document}"
)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_study_in_a_new_environment(source, tmp_path):
    uv, commands = str(Path(sys.executable).with_name("uv")), tmp_path / "environment" / "bin"
    address = f"git+{ROOT.as_uri()}"  # This holds what is committed.
    if source == "wheel":
        run([uv, "build", "--wheel", "--out-dir", tmp_path, ROOT], tmp_path)
        address = next(tmp_path.glob("*.whl")).as_uri()
    run([uv, "venv", "--python", sys.executable, commands.parent], tmp_path)
    pins = ["--constraint", ROOT / "requirements.lock"]
    run([uv, "pip", "install", "--python", commands / "python", *pins, f"fyinv[pipeline] @ {address}"], tmp_path)
    study, environment = tmp_path / "study", {"PATH": os.pathsep.join([str(commands), os.defpath]), "PYTHONPATH": ""}
    run(["fyinv", *documented("fyinv init")], tmp_path, **environment)
    run(["dvc", "repro"], study, **environment)
    for start in ("fyinv run --config-dir conf -m problem=mine", "fyinv run --config-dir conf problem=mine"):
        run(["fyinv", *documented(start), "n_jobs=2"], study, **environment)
    run(["fyinv", "report"], study, **environment)

    [figure] = study.glob("outputs/report/figures/*noise.share*.pdf")
    [table] = study.glob("outputs/report/tables/*noise.share*.tex")
    assert figure.read_bytes().startswith(b"%PDF")
    shown = pd.read_csv(table.with_suffix(".csv")).query("metric == 'worst' and method == 'mine'")
    assert shown["noise.share"].tolist() == [0, 0.1, 0.2, 0.4] and shown["ours"].is_monotonic_increasing
    shutil.copy(table, tmp_path)
    (tmp_path / "paper.tex").write_text(DOCUMENT.replace("NAME", table.stem))
    printed = [run(["pdflatex", "-halt-on-error", "paper.tex"], tmp_path) for _ in range(2)][-1]
    assert "undefined" not in printed and "Overfull" not in printed

    [saved] = study.glob("outputs/mlartifacts/*/*/artifacts/model/data/data/model.json")
    port, U = free_port(), np.random.default_rng(0).uniform(0, 2, (5, 3))
    run_id = saved.parents[4].name
    serve = [word.replace("RUN_ID", run_id).replace("5001", str(port)) for word in documented("mlflow models")]
    environment |= dict([documented("export MLFLOW")[0].split("=")])
    with started(["mlflow", *serve], study, **environment) as server:
        wait_until(lambda: listening(port), server)
        for body in ({"inputs": U.tolist()}, {"dataframe_split": {"columns": list("abc"), "data": U.tolist()}}):
            address, headers = f"http://127.0.0.1:{port}/invocations", {"Content-Type": "application/json"}
            request = urllib.request.Request(address, json.dumps(body).encode(), headers)
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
                np.testing.assert_array_equal(json.load(answer)["predictions"], fyinv.load(saved).predict(U))
