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
    for name, (problem, data, new) in FILES.items():
        saved = folder / f"layout-{name}.json"
        command("fit", problem, data, "-o", saved, "--holdout", "0", "--no-intervals")
        expected[saved.name] = json.loads(command("predict", saved, new, "--json"))[:5]
    (folder / "expected.json").write_text(json.dumps(expected))
    (folder / "names.json").write_text(json.dumps(public_arguments(), separators=(",", ":")).replace('],"', '],\n"'))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
