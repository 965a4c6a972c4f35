"""Numba's cache, on a small package of kernels."""

import subprocess
import sys

HEAD = "from fyinv._support.compiled import inner, kernel\n"
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); " if sys.platform != "win32" else ""
FILES = {
    "__init__.py": "",
    "numbers.py": "STEP = 1\n",
    "steps.py": HEAD + "from toy.numbers import STEP\n@inner\ndef step(x):\n    return x + STEP\n",
    "outer.py": HEAD + "from toy.steps import step\n@kernel\ndef twice(x):\n    return step(step(x))\n",
}


def test_the_cache_follows_every_file_that_a_kernel_uses_may_fail_and_compiling_is_announced(tmp_path, monkeypatch):
    def run(before=""):
        command = [sys.executable, "-B", "-c", before + "from toy.outer import twice; print(twice(0))"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr.count("compiling")

    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "toy").mkdir()
    for name, source in FILES.items():
        (tmp_path / "toy" / name).write_text(source)
    assert run(FULL_DISK) == (2, 1)
    assert run() == (2, 1)
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:20])
    assert [run(), run()] == [(2, 1), (2, 0)]
    (tmp_path / "toy" / "numbers.py").write_text("STEP = 5\n")
    assert run() == (10, 1)
