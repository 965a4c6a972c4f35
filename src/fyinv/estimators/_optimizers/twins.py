"""Rows that are the same in every way, such as trips along one route, which need only be solved once."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import IntArray


def merge_twins(batch: Batch) -> tuple[Batch, IntArray | None]:
    """Return one weighted row for each set of twins, and each row's place among those; or the rows as they are.

    Only a region that cannot be perturbed is merged, since perturbations differ between twins.
    """
    if not batch.cost.shared or batch.region.supports("perturb"):
        return batch, None
    marks = batch.Y @ np.random.default_rng(0).uniform(size=(batch.d, 2))
    keywords = [
        np.broadcast_to(values.reshape(len(values), -1), (batch.n, values[0].size))
        for values in batch.region.rows.values()
    ]
    _, first, twins = np.unique(np.hstack([marks, *keywords]), axis=0, return_index=True, return_inverse=True)
    if 2 * len(first) > batch.n:
        return batch, None
    # In order of appearance, so that an error names the first row at fault.
    twins = np.argsort(np.argsort(first))[twins.ravel()]
    return batch.take(np.sort(first)).reweighted(np.bincount(twins, batch.weights).astype(float)), twins
