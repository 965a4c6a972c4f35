"""Finding public data on disk, or downloading it from a pinned commit with checksums."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pooch

from fyinv.errors import InputError

_VARIABLE = "FYINV_DATA_DIR"


def cache_folder() -> Path:
    """Return the user's cache folder for fyinv."""
    return Path(pooch.os_cache("fyinv"))


def github(repository: str, commit: str, folder: str) -> str:
    """Return the address under which GitHub serves a folder's files at one commit."""
    return f"https://raw.githubusercontent.com/{repository}/{commit}/{folder}/"


def fetch(name: str, address: str, checksums: Mapping[str, str], resaved_as: Sequence[str] = ()) -> Path:
    """Return the folder of the data set ``name``, with every file of ``checksums`` (path: SHA-256) in it.

    A folder under ``$FYINV_DATA_DIR`` is the user's own: nothing is downloaded into it, and its files may
    have been saved again, so only their presence is checked, under their own suffix or one of
    ``resaved_as``. Otherwise the files are verified in the user's cache folder, and those that are absent or
    damaged are downloaded from ``address``.
    """
    if root := os.environ.get(_VARIABLE):
        folder = Path(root).expanduser() / name

        def present(path: Path) -> bool:
            return any(path.with_suffix(suffix).is_file() for suffix in (path.suffix, *resaved_as))

        if missing := [file for file in checksums if not present(folder / file)]:
            others = f" (and {len(missing) - 1} more of the {name} files)" if len(missing) > 1 else ""
            raise InputError(
                f"{folder / missing[0]} is missing{others}. Copy the files there from {address}, "
                f"or unset {_VARIABLE} to have them downloaded"
            )
        return folder

    folder = cache_folder() / name
    source = pooch.create(folder, address, registry={file: f"sha256:{h}" for file, h in checksums.items()})

    def download(file: str) -> None:
        try:
            source.fetch(file)
        except (OSError, ValueError) as error:
            raise InputError(
                f"could not download {source.get_url(file)} into {folder}: {error}. "
                f"If you have the files, set {_VARIABLE} to the folder that holds {name}/"
            ) from error

    # The first file goes alone, so that a machine with no network fails after one attempt.
    first, *rest = checksums
    download(first)
    for parent in {(folder / file).parent for file in rest}:
        parent.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(download, rest))
    return folder
