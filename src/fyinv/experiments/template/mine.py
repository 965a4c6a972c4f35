"""Metrics. Each takes a fitted model and the test rows, and returns a number."""

from typing import Any

import numpy as np


def worst(model: Any, test: Any) -> float:
    """Return the largest error in any entry of any test decision."""
    return float(np.abs(model.predict(test.contexts, **test.row) - test.decisions).max())
