"""Every Python block of the manual runs, and every link in it leads somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- needs (data|torch) -->\s*)?^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, left_out = {}, set()
    present = {"": True, "data": os.environ.get("FYINV_DATA_DIR"), "torch": find_spec("torch")}
    for needs, code in blocks(page):
        if not present[needs]:
            left_out.add({"data": "the public data sets in FYINV_DATA_DIR", "torch": "PyTorch"}[needs])
        else:
            exec(compile(code, page.name, "exec"), namespace)
    if left_out:
        pytest.skip(f"some blocks need {' and '.join(left_out)}")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", ["README.md", "docs/reproducing.md"])
def test_command_blocks_run(name, tmp_path):
    """Blocks that need DVC or a cluster are left to the pipeline's tests, and the files' page to their own."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    text = (ROOT / name).read_text(encoding="utf-8")
    commands = "".join(re.findall(r"^```sh\n((?:fyinv [^\\\n]*\n)+)```", text, re.MULTILINE)).splitlines()
    assert commands
    environment = {key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"}
    for command in commands:
        arguments = [sys.executable, "-m", *shlex.split(command)]
        done = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
