"""What the stages need of dvc.yaml: the plans that it trains, and that it watches the user's own files."""

import sys
from collections.abc import Iterable
from pathlib import Path

from fyinv._support.atomic import replacing
from fyinv.experiments.stages.profile import Profile, read_yaml

_FILE = Path("dvc.yaml")


def plans(profile: Profile) -> list[str]:
    """Return the plans that have a stage. DVC leaves the fits of a removed one on disk."""
    listed = read_yaml(_FILE).get("stages", {}).get("train", {}).get("foreach")
    return sorted(plan for plan in profile.entries("train") if not isinstance(listed, dict | list) or plan in listed)


def watch(stage: str, files: Iterable[Path]) -> None:
    """Add the files that a stage reads to its ``deps``, unless they are there. DVC would miss an edit otherwise."""
    here, files = Path.cwd().resolve(), sorted({path.resolve() for path in files})
    if not files or not (entry := read_yaml(_FILE).get("stages", {}).get(stage)):
        return
    watched = [Path(name).resolve() for name in entry.get("do", entry).get("deps", [])]
    missing = [path for path in files if not any(map(path.is_relative_to, watched))]
    names = [(path.relative_to(here) if path.is_relative_to(here) else path).as_posix() for path in missing]
    if not names:
        return
    from ruamel.yaml import YAML  # Unlike PyYAML, it keeps the comments.

    editor = YAML()
    editor.preserve_quotes, editor.width = True, 4096
    editor.indent(mapping=2, sequence=4, offset=2)
    pipeline = editor.load(_FILE)
    entry = pipeline["stages"][stage]
    entry.get("do", entry).setdefault("deps", []).extend(names)
    with replacing(_FILE) as temporary:
        editor.dump(pipeline, temporary)
    print(f"fyinv: added {', '.join(names)} to the deps of {stage} in {_FILE}", file=sys.stderr)
