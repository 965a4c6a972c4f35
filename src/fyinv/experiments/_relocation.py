"""Pointing a SQLite store at its artifacts after the project's folder was moved or copied.

MLflow records their absolute addresses, and has no call that changes them.
"""

import re
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

ARTIFACTS = "mlartifacts"
#: The folders that fyinv makes: one for each experiment, MLflow's default one included, and in it one for each run.
_OURS = re.compile(rf"file:.*/{ARTIFACTS}/((?:[0-9a-f]{{16}}|0)(?:/[0-9a-f]{{32}}/artifacts)?)")


def local_folder(artifact_uri: str) -> Path | None:
    """Return the folder at this address, if it is on this machine."""
    address = urlsplit(artifact_uri)
    # On Windows the host is the server of a shared folder.
    host = "" if address.netloc in ("", "localhost") else f"//{address.netloc}"
    return Path(url2pathname(host + address.path)) if address.scheme == "file" else None


def relocate(database: Path) -> None:
    """Rewrite the addresses that name another folder than the one beside ``database``, all or none of them."""
    home = database.parent / ARTIFACTS
    prefix = f"{home.as_uri()}/"
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
            elsewhere = f"SELECT rowid, {column} FROM {table} WHERE substr({column}, 1, ?) != ?"
            for row, address in connection.execute(elsewhere, (len(prefix), prefix)).fetchall():
                ours, former = _OURS.fullmatch(address), local_folder(address)
                # A run whose files were left behind keeps them.
                if ours and former and (table != "runs" or (home / ours[1]).exists() or not former.exists()):
                    connection.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (prefix + ours[1], row))
