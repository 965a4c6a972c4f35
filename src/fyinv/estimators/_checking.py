"""Testing whether a fitted model could have produced some rows: its own after the fit, and new ones on request."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fyinv._core.batch import required
from fyinv.errors import FyinvError
from fyinv.estimators._checks.replicates import Replicates
from fyinv.estimators._checks.table import Findings, as_frame, restored, run_checks, stored, untested
from fyinv.estimators._keywords import takes_row
from fyinv.estimators._simulating import Simulating
from fyinv.estimators.base import group_numbers
from fyinv.estimators.simulation.names import Names

if TYPE_CHECKING:
    import pandas as pd

#: With so few rows, no test has any power.
_LEAST_ROWS = 3


class Checking(Simulating):
    """An estimator that sets the rows against its own simulations."""

    seed_: int
    strays_: np.ndarray
    #: What a command would have the messages call things, for the length of a call.
    _names: Names | None = None

    @property
    def checks_(self) -> "pd.DataFrame":
        """What the checks found on the training rows, in the form that ``check`` returns.

        Examples
        --------
        The generators' true capacity is 80, and not 100.

        >>> import warnings
        >>> import numpy as np
        >>> from fyinv import ForwardProblem, InverseOptimizer, costs, regions
        >>> problem = ForwardProblem(regions.Box(0, 100), costs.Additive(), "max")
        >>> prices = np.random.default_rng(0).uniform(20, 80, (300, 1))
        >>> with warnings.catch_warnings(action="ignore"):
        ...     model = InverseOptimizer(problem).fit(prices, 80.0 * (prices > 40))
        >>> model.status_, model.checks_.message["missing_limit"][:36]
        ('misfit', 'x[0] stops at 80 in 72% of the rows,')
        """
        self._check_fitted()
        found = getattr(self, "_evidence", {}).get("checks")
        return as_frame(restored(found) if found else untested("this model was fitted by a release without checks"))

    @takes_row
    def check(
        self, U: Any, Y: Any, groups: Any = None, *, sample_weight: Any = None, row: Any = None, **keywords: Any
    ) -> "pd.DataFrame":
        """Test whether the fitted model could have produced new rows, to watch it in use. It stays as it is.

        Up to 1,000 of the rows are tested, or 240 where solves are slow. Give them in the order of time.

        Parameters
        ----------
        U : array, data frame or dict
            The contexts of n rows, shaped as in the fit.
        Y : array, sparse array or data frame of shape (n, d)
            The observed decisions.
        groups : array of shape (n,), optional
            Labels that mark dependent rows, such as one person's.
        sample_weight : array of shape (n,), optional
            How much each row counts.
        row : dict, optional
            Per-row keywords by name. Use it for one that is called like an argument of this method.
        **keywords
            The region's per-row keywords.

        Returns
        -------
        data frame
            A row for each check, with ``passed``, ``p_value``, a ``message`` that says what to try, and whether a
            failure is ``gross``. A misfit too slight to matter passes whatever its p-value. So does a check that does
            not apply, whose message says so.

        Examples
        --------
        After the fit, a generator's cost has risen from 40 to 55.

        >>> import numpy as np
        >>> from fyinv import ForwardProblem, InverseOptimizer, costs, regions
        >>> problem = ForwardProblem(regions.Box(0, 100), costs.Additive(), "max")
        >>> rng = np.random.default_rng(0)
        >>> old, new = rng.uniform(20, 80, (2, 300, 1))
        >>> model = InverseOptimizer(problem).fit(old, problem.solve([-40], rng.normal(old, 5)))
        >>> model.check(new, problem.solve([-40], rng.normal(new, 5))).passed["means"].item()
        True
        >>> model.check(new, problem.solve([-55], rng.normal(new, 5))).passed["means"].item()
        False
        """
        rows = self._bind(U, required("Y", Y), sample_weight, row)
        return as_frame(self._findings(rows, None if groups is None else group_numbers(groups, rows.n), None))

    def _review(self, rows: Any, groups: Any) -> None:
        findings = untested(f"the fit's status is {self.status_}")
        if self.status_ not in ("time_limit", "degenerate"):
            try:
                findings = self._findings(rows, groups if self._design["grouped"] else None, self.strays_)
            except FyinvError as error:
                findings = untested(error)
        self._evidence["checks"] = stored(findings)
        for each in findings.values():
            self._doubt(each.status, [each.message.rstrip(".")] if each.status else [])

    def _findings(self, rows: Any, groups: Any, strays: np.ndarray | None) -> Findings:
        if np.count_nonzero(rows.row_weights) < _LEAST_ROWS:
            return untested("the rows are too few")
        names = self._names or Names(
            lambda entry: self._entry_names(rows.d)[entry],
            lambda feature: self._feature_names()[feature],
            lambda weight: self._parameter_names()[weight],
        )
        fitted_rows = getattr(self, "_evidence", {}).get("rows", np.inf)
        with self._simulator() as simulator:
            return run_checks(Replicates(rows, groups, simulator, strays, fitted_rows, names, self.seed_))
