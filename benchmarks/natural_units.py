"""The default fit's regret on problems in their natural units, beside the paper's estimators tuned by hand."""

import warnings

import numpy as np

from benchmarks._measure import Row, row
from benchmarks._natural import KINDS, PROBLEMS, Natural
from fyinv import FenchelYoung, InverseOptimizer, RefinedFenchelYoung
from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv.baselines import Constant
from fyinv.errors import FyinvError
from fyinv.estimators._fit.strays import winsorize
from fyinv.estimators._optimizers.objective import DataScales

_TEST_ROWS = 300
#: The shares of the scores' spread that the tuned rivals try for λ.
_SHARES = (1.0, 0.3, 0.1, 0.03, 0.01)


class Regrets:
    """Held-out regret, as a percentage of that of the best decision that ignores the costs' context."""

    def __init__(self, case: Natural) -> None:
        self.case, (self.U, self.row) = case, case.draw(_TEST_ROWS)
        problem, theta = case.problem, case.theta
        optima = problem.solve(theta, self.U, **self.row)
        self.best = problem.objective(theta, self.U, optima, **self.row)
        average = problem.solve(theta, np.broadcast_to(self.U.mean(axis=0), self.U.shape), **self.row)
        commonest = Constant(problem).fit(self.U, optima, **self.row).predict(self.U, **self.row)
        self.constant = min(self._of(average), self._of(commonest))

    def _of(self, decisions: np.ndarray) -> float:
        values = self.case.problem.objective(self.case.theta, self.U, decisions, **self.row)
        return abs(float(np.mean(values - self.best)))

    def __call__(self, theta: np.ndarray) -> float:
        decisions = self.case.problem.solve(theta.reshape(self.case.theta.shape), self.U, **self.row)
        return 100 * self._of(decisions) / self.constant


def tuned_by_hand(case: Natural, U: np.ndarray, Y: np.ndarray, keywords: dict, regrets: Regrets) -> list[float]:
    """Return the regret of each setting of the two released estimators, in the frame and with wild cells clipped."""
    batch = Frame(Batch(case.problem, U, Y, None, keywords), 0).rows()
    batch.Y = winsorize(batch.Y)
    spread, found = DataScales.of(batch).spread or 1.0, []
    for kind, share in [*((FenchelYoung, share) for share in _SHARES), (RefinedFenchelYoung, 0.3)]:
        model = kind(case.problem, lam=share * spread)
        try:
            model._fit(batch, None)
            found.append(regrets(batch.cost.whole(model.theta_)))
        except FyinvError:
            found.append(np.inf)
    return found


def measure(seeds: int = 3) -> list[Row]:
    """Return a row for each problem and kind of data: the mean regret, or above 1% its ratio to the best rival's."""
    warnings.simplefilter("ignore")
    rows = []
    for build in PROBLEMS:
        trials = []
        for seed in range(seeds):
            rng = np.random.default_rng(seed)
            case = build(rng)
            trials.append((case, Regrets(case), {kind: case.observe(kind, rng) for kind in KINDS}))
        for kind in KINDS:
            fits = [InverseOptimizer(case.problem).fit(*data[kind][:2], **data[kind][2]) for case, _, data in trials]
            own = np.mean([regrets(fit.theta_) for fit, (_, regrets, _) in zip(fits, trials, strict=True)])
            work, found = f"{build.__name__}, {kind}", f"noise found: {', '.join(fit.noise_source_ for fit in fits)}"
            if own <= 1:
                rows.append(row(f"{work}: regret, % of the constant's", own, "at most 1", found))
                continue
            rival = np.mean([tuned_by_hand(case, *data[kind], regrets) for case, regrets, data in trials], axis=0).min()
            rows.append(
                row(
                    f"{work}: regret over the tuned rival's",
                    own / rival,
                    "at most 1.25",
                    f"{own:.2f}% against {rival:.2f}%; {found}",
                )
            )
    return rows
