"""The start that the user gave, which settles what the rows leave open."""

import numpy as np

from fyinv._support.arrays import FloatArray, dense
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.estimators._fit.criteria.candidate_logit import CandidateLogit
from fyinv.estimators._fit.scale import freed, is_scale_free, typical_score
from fyinv.estimators._fit.start.solvable import shortest
from fyinv.estimators._fit.task import Task, fixed_entries


def nearer_start(candidates: Candidates, theta: FloatArray, level: float, shape: FloatArray) -> FloatArray:
    """Return the θ nearest to the start under which no close contest gets closer, and no other gets close."""
    task, start = candidates.task, candidates.task.request.start
    assert start is not None
    if is_scale_free(task.frame.batch, fixed_entries(task.request.bounds)):
        factor, shift = alignment(task, task.cost.whole(theta), True)
        start = (start - shift) / factor
    target, identity = task.cost.part(start), np.eye(len(theta))
    limits, model = np.concatenate([task.high - theta, theta - task.low]), CandidateLogit.of(candidates, None)
    for _ in range(policy.SEARCH_STEPS):
        tops, leads, deviations = model.leads(theta, shape)
        if not len(rivals := np.flatnonzero(deviations > 0)):
            break
        close = max(np.quantile(leads[rivals] / deviations[rivals], policy.CLOSE_SHARE), policy.TIE_REACH * level)
        slopes = np.vstack([dense(model.slopes[rivals] - model.slopes[tops[rivals]]), identity, -identity])
        # Each lead may shrink a little in any case, or rounding could leave no θ at all.
        room = np.concatenate([np.maximum(leads - close * deviations, policy.SAME_FIT * leads)[rivals], limits])
        slopes, room = slopes[np.isfinite(room)], room[np.isfinite(room)]
        if (step := shortest(slopes, room - slopes @ (target - theta))) is None:
            break
        moved = (target + step).clip(task.low, task.high)
        candidates.probe([candidates.batch.scores(moved)], moved)
        model = CandidateLogit.of(candidates, None)
        if (model.leads(moved, shape)[1][model.leads(theta, shape)[0]] <= 1e-9 * task.score_size).all():
            return moved
    return theta


def alignment(task: Task, whole: FloatArray, scale_free: bool) -> tuple[float, FloatArray]:
    """Return the factor and the shift that change no decision, and take the user's θ nearest to the start."""
    free, start = freed(task) if scale_free else task, task.request.start
    assert start is not None
    ignored = free.batch.scaling.ignored

    def idle(theta: FloatArray) -> FloatArray:
        return free.cost.whole(ignored @ (ignored.T @ free.cost.part(theta))) - free.cost.anchor

    wanted, own, stated = typical_score(task, np.array([start - idle(start), whole - idle(whole), start]))
    factor = float(wanted / own) if scale_free and wanted > policy.EXACT * stated and own else 1.0
    return factor, idle(start - factor * whole)
