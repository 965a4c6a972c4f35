"""Where the configuration files are, and the jobs that a sweep's overrides stand for."""

import re
from collections.abc import Sequence
from pathlib import Path

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser


def conf_folder() -> Path:
    """Return the installed package's own conf folder, or else the checkout's."""
    package = Path(__file__).resolve().parents[2]
    return package / "conf" if (package / "conf").is_dir() else package.parents[1] / "conf"


def expand(overrides: Sequence[str], loader: ConfigLoader) -> list[list[str]]:
    """Return each job's overrides, as Hydra's own sweeper would."""
    parsed = OverridesParser.create(loader).parse_overrides(list(overrides))
    return BasicSweeper.split_arguments(parsed, None)[0]


def explained(error: Exception) -> str:
    """Return one of Hydra's messages without its list of search paths."""
    text = re.split(r"\s*(?:Config search path:|See https?://)", str(error))[0].strip()
    if override := getattr(error, "override", None):
        return f"cannot read the override {override!r}: {text}"
    return text or str(error.__cause__)
