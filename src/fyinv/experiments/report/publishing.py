"""Writing the report's files, and attaching them to the store for the dashboard."""

import hashlib
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from fyinv._support.atomic import replacing, write_text
from fyinv.errors import InputError
from fyinv.experiments._runs import KEY, runs_of
from fyinv.experiments.report.evidence.cells import from_fits
from fyinv.experiments.report.names import REPORT_TAG
from fyinv.experiments.report.page import contents
from fyinv.experiments.results import Job
from fyinv.experiments.store import Store, open_store

_MANIFEST = ".files"


def publish(
    folder: Path, axes: Sequence[str] = (), experiment: str | None = None, jobs: list[Job] | None = None
) -> Path:
    """Write the report of the project's store into ``folder``, and return the page's path.

    ``axes`` are the keys to draw along. ``experiment`` narrows the report to one problem, and ``jobs`` to their runs.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--output must be a folder, but {folder} is a file")
    store = open_store(create=False)
    fits = store.fits(None if jobs is None else {run.tags[KEY] for job in jobs for run in runs_of(job)})
    if fits.empty:
        kind = "readable runs" if store.unreadable else "runs"
        raise InputError(f"the store holds no {kind}. Start with 'fyinv run'")
    if experiment is not None:
        titles, fits = sorted(set(fits["title"])), fits[(fits["title"] == experiment) | (fits["problem"] == experiment)]
        if fits.empty:
            raise InputError(f"--experiment: there is no {experiment!r}, only {', '.join(map(repr, titles))}")
    files, unlinked = contents(from_fits(fits), store.routes, len(store.unreadable), axes)
    _write(files, folder)
    try:
        _attach(files | {"index.html": unlinked}, store)
    except Exception as error:  # MLflow's, its database's or the network's; the page is already safe.
        print(f"fyinv: warning: the figures were not attached to MLflow: {error}", file=sys.stderr)
    return (folder / "index.html").resolve()


def _write(files: Mapping[str, bytes], folder: Path) -> None:
    """Write the files, and remove those of an earlier report that this one lacks, but nobody else's."""
    manifest = folder / _MANIFEST
    earlier = set(manifest.read_text(encoding="utf-8").splitlines()) if manifest.exists() else set()
    for name, data in files.items():
        with replacing(folder / name) as temporary:
            temporary.write_bytes(data)
    stale = earlier - files.keys()
    for path in (*folder.glob("figures/*"), *folder.glob("tables/*")):
        if path.relative_to(folder).as_posix() in stale:
            path.unlink(missing_ok=True)
    write_text(manifest, "".join(f"{name}\n" for name in sorted(files)))


def _attach(files: Mapping[str, bytes], store: Store) -> None:
    """Log the files as the artifacts of a run of their own, unless the same report is there already.

    The dashboard shows a page in a frame from which no link to another file works, so this page has none.
    """
    client, experiment = store.client, store.experiment("Report")
    digest = hashlib.sha256(files["index.html"]).hexdigest()
    if client.search_runs([experiment], f"tags.`{REPORT_TAG}` = '{digest}' and attributes.status = 'FINISHED'"):
        return
    run = client.create_run(experiment, tags={REPORT_TAG: digest}, run_name="Figures and tables").info.run_id
    with tempfile.TemporaryDirectory() as copy:
        # The output folder may also hold files of the user's own.
        _write(files, Path(copy))
        Path(copy, _MANIFEST).unlink()
        client.log_artifacts(run, copy)
    client.set_terminated(run)
