"""The self-check of a model's fit, whose rival is a regression."""

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv.errors import FyinvError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.models.distance import Distance
from fyinv.estimators._fit.models.task import ROUNDING
from fyinv.estimators.splitting import paired_z


def fault(distance: Distance, point: FloatArray) -> str:
    """Say why the fit is poor, if a regression of its errors on the context clearly improves on it."""
    task = distance.task
    rows = np.flatnonzero(distance.weights)
    rows = np.sort(np.random.default_rng(0).permutation(rows)[: policy.CHECKED_ROWS])
    try:
        predicted = task.rows.take(rows).decide(task.theta(point))
    except FyinvError as error:
        return f"theta leaves a training row with no best decision ({str(error).partition(': ')[2]})"
    # A regression would predict a row from its own copy.
    varying = [values[rows].reshape(len(rows), -1) for values in task.rows.context.values() if len(values) > 1]
    distinct = np.unique(np.hstack([task.Y[rows], *varying]), axis=0, return_index=True)[1]
    rows, predicted, features = rows[distinct], predicted[distinct], np.hstack([predicted, *varying])[distinct]
    if len(rows) < policy.LEAST_CHECKED_ROWS:
        return ""
    seen, weights = task.seen[rows], distance.weights[rows]
    errors = seen * (task.winsorized[rows] - predicted) / task.scales
    own = np.sum(errors**2, axis=1)
    total = weights @ np.sum(
        seen * ((task.winsorized[rows] - task.winsorized[rows].mean(axis=0)) / task.scales) ** 2, axis=1
    )
    if weights @ own <= policy.GOOD_ENOUGH**2 * total + ROUNDING:
        return ""
    rival = min(
        (np.sum((seen * left) ** 2, axis=1) for left in _left_out_errors(features, errors)),
        key=lambda squares: weights @ squares,
    )
    if (
        weights @ own < policy.CLEARLY * weights @ rival
        or paired_z(own - rival, weights / weights.mean()) < policy.EVIDENCE
    ):
        return ""
    shares = [f"{100 * (weights @ squares) / max(total, ROUNDING):.0f}%" for squares in (own, rival)]
    return (
        f"theta leaves {shares[0]} of the variation in its own training decisions unexplained, where a regression "
        f"leaves {shares[1]}. The model may lack a term or a constraint, or a limit may need a better first guess"
    )


def _left_out_errors(features: FloatArray, errors: FloatArray) -> list[FloatArray]:
    """Return what ridge regressions on the context and the predictions leave of each row when it is left out."""
    features = np.nan_to_num(features, posinf=0.0, neginf=0.0)
    features = features[:, features.std(axis=0) > 1e-9 * np.abs(features).max(axis=0)]
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    kernel, found = features @ features.T / max(features.shape[1], 1) + 100.0, []
    for ridge in (0.01, 1.0, 100.0):
        inverse = np.linalg.inv(kernel + ridge * np.eye(len(kernel)))
        found.append(inverse @ errors / inverse.diagonal()[:, None])
    return found
