"""The manual's examples run and print what their pages show, and every link leads somewhere.

A ``text`` block directly after a ``python`` block is what that prints. So is one after an ``sh`` block of
``fyinv fit`` or the commands on its model. The blocks of a page run in order, and a comment before a block can say:

    <!-- needs data -->      it needs the public data sets (or, with ``needs torch``, PyTorch)
    <!-- run -->             run these commands, although their output is not shown
    <!-- with messages -->   the output includes standard error, and the command may fail
    <!-- saved as FILE -->   write the block to FILE
    <!-- start of FILE -->   the block shows the first lines of FILE
"""

import io
import os
import re
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path

import pytest

from fyinv.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?:^<!-- (?P<note>[^\n]*) -->\s*)?^```(?P<language>\w*)\n(?P<body>.*?)^```(?:\s*^```text\n(?P<shown>.*?)^```)?",
    re.DOTALL | re.MULTILINE,
)
FILE_COMMANDS = re.compile(r"(fyinv (fit|predict|score|what-if|check) .*\n)+")
DECIMAL = re.compile(r"(-?\d+\.\d*(?:e[-+]\d+)?)")


def agree(shown, printed):
    """Spacing is free, and a decimal may be off by one in the last digit of the longer one, or in its fourth digit."""
    shown, printed = (DECIMAL.split(re.sub("={3,}", "===", text)) for text in (shown, printed))
    if [words.split() for words in shown[::2]] != [words.split() for words in printed[::2]]:
        return False
    for ours, theirs in zip(map(Decimal, shown[1::2]), map(Decimal, printed[1::2]), strict=True):
        last_digit = Decimal(10) ** min(ours.as_tuple().exponent, theirs.as_tuple().exponent, -1)
        if abs(ours - theirs) > max(last_digit, abs(ours) / 10_000):
            return False
    return True


def carry_out(block, namespace):
    """Run, write or read a block. Return what the page shows and what really came out, or None if nothing is shown."""
    note, body, shown, printed = block["note"] or "", block["body"], block["shown"], io.StringIO()
    if note.startswith("saved as "):
        path = Path(note.removeprefix("saved as "))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(body, encoding="utf-8")
    elif note.startswith("start of "):
        lines = Path(note.removeprefix("start of ")).read_text(encoding="utf-8").splitlines(keepends=True)
        return body, "".join(lines[: body.count("\n")])
    elif block["language"] == "python":
        with redirect_stdout(printed):
            exec(body, namespace)
    elif FILE_COMMANDS.fullmatch(body) and (shown is not None or note == "run"):
        with redirect_stdout(printed), redirect_stderr(printed if note == "with messages" else sys.stderr):
            for command in body.splitlines():
                assert main(shlex.split(command, comments=True)[1:]) == 0 or note == "with messages", command
    else:
        return None
    return None if shown is None else (shown, printed.getvalue())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, examples, monkeypatch):
    monkeypatch.chdir(examples.parent)
    namespace, left_out = {}, set()
    absent = {
        "needs data": None if os.environ.get("FYINV_DATA_DIR") else "the public data sets in FYINV_DATA_DIR",
        "needs torch": None if find_spec("torch") else "PyTorch",
    }
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        if need := absent.get(block["note"]):
            left_out.add(need)
        elif outputs := carry_out(block, namespace):
            assert agree(*outputs), "the page shows\n{}\nbut the output is\n{}".format(*outputs)
    if left_out:
        pytest.skip(f"some blocks need {' and '.join(sorted(left_out))}")


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("fare  [-0.35  1.  ] 7 rows", True),
        ("fare [-0.36 0.99] 7 rows", True),
        ("fare [-0.37 1.] 7 rows", False),
        ("fare [0.35 1.] 7 rows", False),
        ("fare [-0.35 2.] 7 rows", False),
        ("fare [-0.35 1.] 8 rows", False),
        ("fare [-0.35 nan] 7 rows", False),
        ("cost [-0.35 1.] 7 rows", False),
        ("", False),
    ],
)
def test_only_rounding_and_spacing_may_differ_from_the_page(printed, same):
    assert agree("fare [-0.35 1.] 7 rows", printed) == same


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readmes_commands_run(examples, add_store, monkeypatch):
    add_store(examples.parent)
    monkeypatch.chdir(examples.parent)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    commands = "".join(re.findall(r"^```sh\n((?:fyinv [^\\\n]*\n)+)```", text, re.MULTILINE)).splitlines()
    assert commands
    for command in commands:
        arguments = shlex.split(command)[1:]
        fewer = ["replications=2", "n_jobs=1"] * (arguments[0] == "run")
        assert main([*arguments, *fewer]) == 0, command
