"""Discrete choices: one row per choice (wide), or one row per alternative of each choice (long)."""

from fyinv.files.layouts.choices._base import Choices
from fyinv.files.layouts.choices._long import LongChoices
from fyinv.files.layouts.choices._wide import WideChoices

__all__ = ["Choices", "LongChoices", "WideChoices"]
