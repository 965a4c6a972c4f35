import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from fyinv.datasets import download
from fyinv.errors import InputError

FILES = {"a.csv": b"1,2", "data/b.csv": b"3,4", "data/c.csv": b"5,6"}
CHECKSUMS = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}


@pytest.fixture
def address(tmp_path, monkeypatch):
    monkeypatch.delenv("FYINV_DATA_DIR", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "cache_folder", lambda: tmp_path / "cache")
    (tmp_path / "served" / "data").mkdir(parents=True)
    for name, content in FILES.items():
        (tmp_path / "served" / name).write_bytes(content)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_only_absent_or_damaged_files_are_downloaded(address, tmp_path):
    folder = download.fetch("set", address, CHECKSUMS)
    (folder / "data" / "b.csv").write_bytes(b"3")
    (tmp_path / "served" / "a.csv").unlink()
    assert download.fetch("set", address, CHECKSUMS) == folder
    assert {name: (folder / name).read_bytes() for name in FILES} == FILES


@pytest.mark.parametrize("spoil", [lambda path: path.unlink(), lambda path: path.write_bytes(b"other")])
def test_a_failed_download_names_the_address_the_folder_and_the_variable(address, tmp_path, spoil):
    spoil(tmp_path / "served" / "data" / "b.csv")
    with pytest.raises(InputError) as raised:
        download.fetch("set", address, CHECKSUMS)
    for part in (f"{address}data/b.csv", str(tmp_path / "cache" / "set"), "FYINV_DATA_DIR"):
        assert part in str(raised.value)
    assert not (tmp_path / "cache" / "set" / "data" / "b.csv").exists()


def test_nothing_is_downloaded_into_the_users_folder(address, tmp_path, monkeypatch):
    monkeypatch.setenv("FYINV_DATA_DIR", str(tmp_path))
    assert download.fetch("served", address, CHECKSUMS) == tmp_path / "served"
    with pytest.raises(InputError, match=r"a\.csv is missing \(and 2 more"):
        download.fetch("set", address, CHECKSUMS)
    assert not (tmp_path / "set").exists()
