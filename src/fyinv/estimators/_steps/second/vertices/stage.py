"""The second stage on vertices: find out where the noise is, then fit the model that suits it."""

from collections.abc import Iterator

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._steps.second.logit import is_discrete_choice
from fyinv.estimators._steps.second.vertices._centre import fit_centre
from fyinv.estimators._steps.second.vertices._ladder import EVIDENCE, descend_ladder, sharpest
from fyinv.estimators._steps.second.vertices._menu import Menu
from fyinv.estimators._steps.second.vertices._noisy_costs import fit_noisy_costs
from fyinv.estimators._steps.state import Estimate, Task

#: A menu holds about this many options times parameters, and between these numbers of rows.
_MENU_NUMBERS, _LEAST_ROWS, _MOST_ROWS = 2**22, 200, 2000
#: The options that a row is expected to gather.
_OPTIONS = 40


def menu_rows(task: Task) -> int:
    """Return how many rows one menu holds."""
    options = 2 * task.batch.d if task.batch.region.separable else _OPTIONS
    return int(np.clip(_MENU_NUMBERS // (options * task.cost.size), _LEAST_ROWS, _MOST_ROWS))


def fit_vertices(task: Task, theta: FloatArray) -> Estimate:
    """Return the estimate from a start at ``theta``. The first rows decide where the noise is.

    A logit is only begun: ``fit_logit`` finishes it.
    """
    batch, size = task.batch, menu_rows(task)
    menu = Menu(task, task.sample(size), theta)
    probes = 1 if task.frame.dear else 3
    rungs = descend_ladder(menu, theta, probes)
    best = max(rungs, key=lambda rung: rung.log_likelihood)
    rest = np.setdiff1d(np.flatnonzero(task.weights), menu.rows, assume_unique=True)
    sharp = sharpest(menu, rungs)
    # Sharp choices are the simpler account, unless they have to call some rows strays.
    needed = EVIDENCE / 3 if sharp.strays().sum() > best.strays().sum() else EVIDENCE
    if best.log_likelihood > sharp.log_likelihood + needed:
        if is_discrete_choice(task.frame.batch):
            return Estimate(best.theta, "costs", np.full(batch.d, best.width), logit=True)
        if (noisy := fit_noisy_costs(menu, best, _menus(task, rest, size, best.theta), probes)) is not None:
            return noisy
    return fit_centre(menu, sharp, _menus(task, rest, size, sharp.theta), probes)


def _menus(task: Task, rows: IntArray, size: int, theta: FloatArray) -> Iterator[Menu]:
    for start in range(0, len(rows), size):
        task.clock()
        yield Menu(task, rows[start : start + size], theta)
