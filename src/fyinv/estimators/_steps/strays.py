"""Telling stray rows and mistyped cells from ordinary noise."""

import numpy as np
from numpy.typing import NDArray

from fyinv._support.arrays import FloatArray, column_quantiles, spaced_rows

#: In the frame the region ends at ±1, and noise as wide as the region rarely goes beyond this.
_WILD = 4.0
#: A row's squared residual passes this many times the upper quartile about once in 10,000 rows of one Gaussian entry,
#: and far more rarely with more entries.
_OUTLYING = 12.0
#: With more rows than this share beyond any limit, it is the limit that is wrong.
MOST_STRAYS = 0.25
#: A squared residual below this, in the frame, is rounding.
EXACT = 1e-10


def tamed(decisions: FloatArray) -> FloatArray:
    """Return framed decisions with wild cells pulled in, so that no one cell can move a linear gradient far."""
    low, middle, high = column_quantiles(decisions[spaced_rows(len(decisions), 2000)], [0.1, 0.5, 0.9])
    reach = np.maximum(_WILD, 2 * (high - low))
    return decisions.clip(middle - reach, middle + reach)


def outlying(squares: FloatArray, weights: FloatArray) -> NDArray[np.bool_]:
    """Return a mask of the rows whose squared residual, in the frame, is far beyond the others'."""
    order = np.argsort(squares, kind="stable")
    shares = np.cumsum(weights[order]) / weights.sum()
    quartile = squares[order[np.searchsorted(shares, 1 - MOST_STRAYS)]]
    if quartile > EXACT:
        return squares > _OUTLYING * quartile
    # Most rows are matched exactly. A near tie that went the other way is no stray, so those that miss by little stay.
    missed = squares[squares > EXACT]
    return squares > (2 * np.quantile(missed, 0.1) if len(missed) > 3 else EXACT)
