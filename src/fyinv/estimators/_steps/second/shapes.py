"""How noise in the costs may be shared among the entries, in ways that do not depend on their units."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray

#: The paired z by which a later shape must fit better than an earlier one.
SHAPE_EVIDENCE = 1.5
#: No entry has less than this share of the typical noise.
_LEAST_SHARE = 1e-3
#: Shapes that differ by less than this share, in the root mean square, give the same fit.
_ALIKE = 0.15


def noise_shapes(batch: Batch, theta: FloatArray) -> list[FloatArray]:
    """Return deviations with a mean square of 1: like the scores' spreads, like their sizes, and all equal."""
    scores = batch.scores(theta)
    spreads, sizes = scores.std(axis=0), np.sqrt(np.mean(scores**2, axis=0))
    shapes: list[FloatArray] = []
    for shape in (spreads, sizes, np.ones(batch.d)):
        if np.mean(shape > 1e-9 * sizes) < 0.5 * np.mean(sizes > 0) or not shape.any():
            continue
        shape = np.maximum(shape / np.sqrt(np.mean(shape**2)), _LEAST_SHARE)
        if shape.std() < 1.5 / np.sqrt(2 * batch.n):  # No more uneven than chance makes equal spreads.
            shape = np.ones(batch.d)
        if all(np.sqrt(np.mean(np.log(shape / other) ** 2)) > _ALIKE for other in shapes):
            shapes.append(shape)
    return shapes
