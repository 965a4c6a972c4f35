"""Writes the fixtures of one release. Run it with that release's source first on the path:

PYTHONPATH=checkout/src python tests/released/write_fixtures.py checkout tests/released/v1
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from released.cases import FILES, cases, command, public_arguments
from released.default_fits import default_fits

import fyinv


def main(checkout, folder):
    assert Path(fyinv.__file__).is_relative_to(checkout), "another fyinv comes first on the path"
    folder.mkdir(exist_ok=True)
    expected = {}
    for name, (model, U, Y, row) in cases().items():
        model.fit(U, Y, **row).save(folder / f"{name}.json")
        expected[name] = {"decisions": model.predict(U, **row).tolist()}
        if hasattr(model, "summary"):
            expected[name]["std_error"] = model.summary(n_boot=5).table.std_error.tolist()
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
    for name, (model, U, Y, row) in default_fits().items() if hasattr(fyinv, "InverseOptimizer") else ():
        model.fit(U, Y, **row).save(folder / f"auto-{name}.json")
        (folder / f"auto-{name}.pickle").write_bytes(pickle.dumps(model))
        expected[f"auto-{name}"] = {
            "decisions": model.predict(U, **row)[:20].tolist(),
            "mean": model.predict_mean(U, **row).mean(axis=0).tolist(),
            "table": model.summary(0.1).table[["std_error", "lower", "upper"]].to_numpy()[:20].tolist(),
            "noise": model.noise_source_,
        }
    for name, (problem, data, new) in FILES.items():
        saved = folder / f"layout-{name}.json"
        command("fit", problem, data, "-o", saved, "--holdout", "0", "--no-intervals")
        expected[saved.name] = json.loads(command("predict", saved, new, "--json"))[:5]
    (folder / "expected.json").write_text(json.dumps(expected))
    (folder / "names.json").write_text(json.dumps(public_arguments(), separators=(",", ":")).replace('],"', '],\n"'))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
