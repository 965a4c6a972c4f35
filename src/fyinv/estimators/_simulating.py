"""What a model of the noise adds to an estimator: simulated decisions, ranges and what-ifs."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from fyinv._core.regularizers import as_seed
from fyinv._support.arrays import FloatArray, as_count, as_floats, as_number
from fyinv.errors import InputError
from fyinv.estimators._fit import policy
from fyinv.estimators._inference.evidence import Evidence
from fyinv.estimators._keywords import columns_of, keywords_of, takes_row
from fyinv.estimators.base import Estimator, progress
from fyinv.estimators.simulation.simulator import Simulator, affordable_draws, error_interval
from fyinv.noise import NoiseModel

if TYPE_CHECKING:
    import pandas as pd


class Simulating(Estimator):
    """An estimator that keeps its noise and its doubt about θ, and so can simulate decisions."""

    noise_model_: NoiseModel
    verbose: bool
    _evidence: dict[str, Any]

    @takes_row
    def simulate(self, U: Any, draws: int = 200, random_state: Any = 0, *, row: Any = None, **keywords: Any) -> Any:
        """Return decisions as they might be observed. Each draw has a θ of its own, and new noise for every row.

        Strays are faults of the records, so none is simulated.

        Parameters
        ----------
        U : array, data frame or dict
            The contexts of n rows, shaped as in the fit.
        draws : int
            The number of draws. Each solves every row once.
        random_state : int
            Seeds the draws.
        row : dict, optional
            Per-row keywords by name. Use it for one that is called like an argument of this method.
        **keywords
            The region's per-row keywords.

        Returns
        -------
        array of shape (draws, n, d)
            The decisions. On a large network it is a list, with a sparse array of shape (n, d) for each draw.

        Examples
        --------
        A generator whose cost is 40 misjudges the price by about 5. At a price of 45 it runs on most days.

        >>> import numpy as np
        >>> from fyinv import ForwardProblem, InverseOptimizer, costs, regions
        >>> problem = ForwardProblem(regions.Box(0, 100), costs.Additive(), "max")
        >>> rng = np.random.default_rng(0)
        >>> prices = rng.uniform(20, 60, (500, 1))
        >>> model = InverseOptimizer(problem).fit(prices, problem.solve([-40], rng.normal(prices, 5)))
        >>> output = model.simulate([[45.0]], draws=1000)
        >>> output.shape, round(float(np.mean(output > 0)), 1)
        ((1000, 1, 1), 0.8)
        """
        rows, count = self._bind(U, None, None, row), as_count("draws", draws)
        with self._simulator(count) as simulator:
            decisions = simulator.decisions(rows, count, as_seed(random_state))
            if rows.region.sparse:
                return list(decisions)
            found = np.empty((count, rows.n, *rows.shape))
            for draw, each in enumerate(decisions):
                found[draw] = rows.shaped(each)
            return found

    @takes_row
    def predict_interval(
        self,
        U: Any,
        level: float = 0.9,
        of: Callable[[Any], Any] | None = None,
        *,
        draws: int | None = None,
        random_state: Any = 0,
        row: Any = None,
        **keywords: Any,
    ) -> tuple[Any, Any]:
        """Return the range in which new decisions fall, allowing for the noise and for the doubt about θ.

        If the fit found strays, the range is widened to hold that share of all records.

        Parameters
        ----------
        U : array, data frame or dict
            The contexts of n rows, shaped as in the fit.
        level : float
            The probability that the range holds a new value. It is higher where few values are possible.
        of : function, optional
            It maps the n decisions to any array, such as each row's total, and the range is then that array's.
        draws : int, optional
            The number of simulations, by default enough for ten to fall beyond each end. Only the tails are held.
        random_state : int
            Seeds the draws.
        row : dict, optional
            Per-row keywords by name. Use it for one that is called like an argument of this method.
        **keywords
            The region's per-row keywords.

        Returns
        -------
        lower, upper : array
            The ends for each entry, in the shape of the decisions or of ``of``'s result.

        Examples
        --------
        Three generators have costs of 30, 45 and 60. At a price of 44, the second may or may not run.

        >>> import numpy as np
        >>> from fyinv import ForwardProblem, InverseOptimizer, costs, regions
        >>> problem = ForwardProblem(regions.Box(0, 100), costs.Additive(), "max")
        >>> rng = np.random.default_rng(0)
        >>> prices = rng.uniform(20, 80, (500, 3))
        >>> model = InverseOptimizer(problem).fit(prices, problem.solve([-30, -45, -60], rng.normal(prices, 5)))
        >>> model.predict_interval([[44, 44, 44]], of=lambda output: output.sum(axis=1))
        (array([100.]), array([200.]))
        """
        rows, alpha = self._bind(U, None, None, row), _alpha(level, of)
        strays = getattr(self.noise_model_, "rate", 0.0)
        count = math.ceil(2 * policy.TAIL_DRAWS / alpha - 1.5) if draws is None else as_count("draws", draws)
        with self._simulator(None if of is None else count) as simulator:
            return simulator.interval(rows, max(1 - level / (1 - strays), 0), of, count, as_seed(random_state))

    @takes_row
    def what_if(
        self,
        U: Any,
        to: Mapping[str, Any],
        of: Callable[[Any], Any] | None = None,
        level: float = 0.95,
        *,
        draws: int | None = None,
        random_state: Any = 0,
        row: Any = None,
        **keywords: Any,
    ) -> "pd.DataFrame":
        """Return how the mean decision would change, with an interval for that expected change.

        The interval carries the doubt about θ. What a single day would bring is ``predict_interval``'s to say.

        Parameters
        ----------
        U : array, data frame or dict
            The contexts of n rows as they are, shaped as in the fit.
        to : dict
            What changes: ``"U"``, a column of U by name, or any per-row keyword, each with its new values; and
            ``"theta"``, with a function that takes a θ to the new one.
        of : function, optional
            It maps the n decisions to any array, such as each row's total. A leading axis of n is averaged over.
        level : float
            The interval's confidence.
        draws : int, optional
            The number of draws of θ, each of which solves the rows up to four times. By default it is 39 where solves
            are slow or rows are many, and up to 999 elsewhere.
        random_state : int
            Seeds the draws.
        row : dict, optional
            Per-row keywords by name. Use it for one that is called like an argument of this method.
        **keywords
            The region's per-row keywords as they are.

        Returns
        -------
        data frame
            A row for each entry of the decision, or of ``of``'s result. ``before``, ``after`` and ``change`` are means
            over the rows, and ``lower`` and ``upper`` bound the change. They are NaN if the fit has no intervals.

        Examples
        --------
        Prices that are 5 higher make each of three generators run on about 8% more of the days.

        >>> import numpy as np
        >>> from fyinv import ForwardProblem, InverseOptimizer, costs, regions
        >>> problem = ForwardProblem(regions.Box(0, 100), costs.Additive(), "max")
        >>> rng = np.random.default_rng(0)
        >>> prices = rng.uniform(20, 80, (500, 3))
        >>> model = InverseOptimizer(problem).fit(prices, problem.solve([-30, -45, -60], rng.normal(prices, 5)))
        >>> model.what_if(prices, to={"U": prices + 5}, of=lambda output: output.sum(axis=1)).round()
           before  after  change  lower  upper
        0   178.0  202.0    24.0   23.0   25.0
        """
        rows = self._bind(U, None, None, row)
        contexts, changes, move = self._changed(U, row, to)
        return self._compare(rows, self._bind(contexts, None, None, changes), of, level, move, draws, random_state)

    def _compare(
        self,
        rows: Any,
        changed: Any,
        of: Callable[[Any], Any] | None,
        level: float,
        move: Callable[..., FloatArray] = np.asarray,
        draws: int | None = None,
        random_state: Any = 0,
    ) -> "pd.DataFrame":
        """Return the table of ``what_if``, given the bound rows before and after the change."""
        import pandas as pd

        alpha = _alpha(level, of)
        if changed.n != rows.n:
            raise InputError(f"the change must keep the number of rows, but it makes {changed.n} of {rows.n}")
        count = affordable_draws(rows, self.noise_model_, of) if draws is None else as_count("draws", draws)
        count = max(count, math.ceil(2 / alpha - 1.5))  # Fewer draws have no such quantile.
        with self._simulator(count) as simulator:
            before, after, errors = simulator.what_if(rows, changed, move, of, count, as_seed(random_state))
        change, (below, above) = after - before, error_interval(errors, alpha)
        columns = {"before": before, "after": after, "change": change, "lower": change + below, "upper": change + above}
        return pd.DataFrame(columns, self._entry_names(rows.d) if of is None else None)

    def _changed(self, U: Any, row: dict[str, Any], to: Any) -> tuple[Any, dict[str, Any], Callable[..., FloatArray]]:
        """Return the contexts and the per-row keywords after the change, and what it does to a flat θ."""
        if not isinstance(to, Mapping) or not to:
            raise InputError("to must say what changes, as in to={'U': new_contexts}")
        to, row, known = dict(to), dict(row), keywords_of(self)
        if "U" in to and "U" in known:
            raise InputError("to['U'] is ambiguous, since the problem has a keyword of that name: rename it")
        is_keyword = "theta" in known and not callable(to.get("theta"))
        function = np.asarray if is_keyword else to.pop("theta", np.asarray)
        if not callable(function):
            raise InputError("to['theta'] must be a function of theta, such as lambda theta: theta + 1")
        U = to.pop("U", U)
        for name, values in to.items():
            if name not in columns_of(U):
                row[name] = values
            elif name in row:
                raise InputError(f"to[{name!r}] is ambiguous, since that is a column of U and a per-row keyword")
            else:
                U = {**U, name: values} if isinstance(U, Mapping) else U.assign(**{name: values})

        def move(theta: FloatArray) -> FloatArray:
            moved = as_floats("the result of to['theta']", function(theta.reshape(self.theta_.shape).copy()))
            if moved.shape != self.theta_.shape:
                raise InputError(f"to['theta'] must return the shape {self.theta_.shape}, got {moved.shape}")
            return moved.ravel()

        return U, row, move

    def _entry_names(self, d: int) -> list[str]:
        names = list(getattr(self, "decision_names_", [])) or self.problem.region.entry_names() or []
        return names if len(names) == d else [f"x[{entry}]" for entry in range(d)]

    @contextmanager
    def _simulator(self, total: int | None = None) -> Iterator[Simulator]:
        """Yield the fitted model's simulator. It shows its progress on request, and in a terminal."""
        known = getattr(self, "_evidence", {})
        evidence = Evidence(**known["found"]) if known.get("found") and known["groups"] != 1 else None
        shown = self.verbose or (sys.stderr is not None and sys.stderr.isatty())
        with progress(shown, "draws", "simulating", total) as tick:
            bounds = known.get("bounds", (-np.inf, np.inf))
            yield Simulator(self.theta_.ravel(), self.noise_model_.without_strays(), evidence, bounds, tick)


def _alpha(level: Any, of: Any) -> float:
    if not 0 < as_number("level", level) < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.9, got {level!r}")
    if of is not None and not callable(of):
        raise InputError(f"of must be a function of the decisions, got {type(of).__name__}")
    return 1 - float(level)
