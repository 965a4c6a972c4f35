"""The forward problem: a region, a cost and a sense. Nothing else in the package knows about signs."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fyinv._core.batch import Batch, required
from fyinv._core.regularizers import make_regularizer
from fyinv._core.risk import Risk
from fyinv._support.arrays import (
    Decisions,
    FloatArray,
    as_floats,
    as_number,
    row_dots,
    surely_finite,
)
from fyinv.costs import Cost
from fyinv.errors import InputError, UnsupportedError
from fyinv.parametric.parameters import Parameters, with_weights
from fyinv.regions.base import Region


class ForwardProblem:
    """How decisions are made: min c·x + q‖x‖², or max c·x − q‖x‖², over the feasible decisions x.

    The costs c come from a row's context and from the parameters θ, which an estimator learns. For any other model,
    such as one with unknown limits, use ``from_cvxpy``.

    Parameters
    ----------
    region : Region
        The feasible set, from ``fyinv.regions``. Its per-row keywords, such as ``available=`` or ``source=``, give each
        row a set of its own, in every method here and on the estimators.
    cost : Cost
        How θ and a context give c, from ``fyinv.costs``. It settles the shapes of θ and of the contexts ``U``.
    sense : {"min", "max"}
        Whether c·x is a cost to minimise or a utility to maximise.
    quadratic : float, "learn" or list
        The weight q ≥ 0, which must be 0 on a discrete region. ``"learn"`` makes it unknown too. A list gives each
        entry of x its own weight, a number or ``"learn"``. θ is then flat, and ends with the learned weights.

    Examples
    --------
    Pick the cheapest of three suppliers, whose costs are today's quote plus a premium θ.

    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import Simplex
    >>> problem = ForwardProblem(Simplex(), Additive(), sense="min")
    >>> problem.solve([0, 5, 0], [[10, 7, 11], [14, 7, 13]]).tolist()
    [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]
    """

    def __init__(self, region: Region, cost: Cost, sense: str = "min", quadratic: Any = 0.0) -> None:
        if not isinstance(region, Region):
            raise InputError(f"region must be a region such as Box(0, 1), got {region!r}")
        if not isinstance(cost, Cost):
            raise InputError(f"cost must be a cost such as Additive(), got {cost!r}")
        if sense not in ("min", "max"):
            raise InputError(f"sense must be 'min' or 'max', got {sense!r}")
        self.region, self.cost, self.sense = region, cost, sense
        self.quadratic: Any = _checked_quadratic(quadratic)
        if self.quadratic != 0 and region.discrete:
            raise UnsupportedError(f"quadratic must be 0 on a discrete region such as {region.name}")

    @classmethod
    def from_cvxpy(cls, problem: Any, observe: Any, learn: Any) -> Self:
        """State the problem as a CVXPY model, some of whose parameters are unknown.

        In place of ``U``, the methods and the estimators then take a mapping or a data frame of the other parameters by
        name, each with a leading axis of n. One that is left out keeps its ``value``. After a fit, ``parameters_`` is θ
        by name. The model is copied, and never changed.

        Parameters
        ----------
        problem : cvxpy.Problem
            A convex problem. With a linear objective and linear constraints it may have integer variables.
        observe : cvxpy.Expression
            The variable, or affine expression, that the rows of ``Y`` show. NaN in ``Y`` marks a missing entry.
        learn : list of cvxpy.Parameter
            The unknowns, each with a name, in the objective or the constraints. Their attributes, such as ``nonneg``
            and ``PSD``, hold, and a ``value`` is a first guess. θ joins them flat, in this order.

        Returns
        -------
        ForwardProblem
            The problem, for ``InverseOptimizer``. Its ``solve`` takes θ flat or by name.

        Examples
        --------
        >>> import cvxpy as cp
        >>> from fyinv import ForwardProblem, InverseOptimizer
        >>> output, price = cp.Variable(), cp.Parameter(name="price")
        >>> wear = cp.Parameter(name="wear", nonneg=True)
        >>> profit = cp.Problem(cp.Maximize(price * output - wear * output**2))
        >>> problem = ForwardProblem.from_cvxpy(profit, observe=output, learn=[wear])
        >>> problem.solve({"wear": 2.0}, {"price": [4.0, 8.0]}).round(3).tolist()
        [[1.0], [2.0]]
        >>> model = InverseOptimizer(problem).fit({"price": [4.0, 8.0, 12.0]}, [[1.0], [2.0], [3.0]])
        >>> print(f"{model.parameters_['wear']:.2f}")
        2.00
        """
        from fyinv.parametric.model import CvxpyModel

        model = CvxpyModel(problem, observe, learn)
        return cls(model, model.parameters, model.sense)

    @classmethod
    def from_model(cls, source: Any, learn: Any, sense: str | None = None) -> Self:
        """Take a linear model that you already have, some of whose costs are unknown. It may have integer variables.

        ``U`` and ``Y`` are then data frames, matched by name. A column of ``U`` that is named as a constraint gives its
        right-hand side in each row. ``cost[x]`` is a known amount that is added to x's cost, and ``lower[x]`` and
        ``upper[x]`` are x's bounds. A column of ``Y`` is a variable's record. One without a column, or a NaN, was not
        recorded. Predictions hold every variable, in the order of ``decision_names_``.

        Parameters
        ----------
        source : path or model
            An LP or MPS file, which may be gzipped, or a PuLP, Pyomo, linopy or highspy model. It is never changed.
        learn : list of str
            The variables whose costs are unknown, in the order of θ. ``*`` stands for any text and ``?`` for one
            character. The model's own costs are the first guess.
        sense : {"min", "max"}, optional
            It replaces the sense that the source states.

        Returns
        -------
        ForwardProblem
            The problem, for ``InverseOptimizer``. Its ``solve`` takes θ flat or by name.

        Examples
        --------
        Making a part costs 5, and what buying one costs is unknown. The price of energy adds to the first.

        >>> from pathlib import Path
        >>> from fyinv import ForwardProblem
        >>> _ = Path("plan.lp").write_text("min\\n 5 make + 6 buy\\nst\\n need: make + buy >= 10\\nend")
        >>> problem = ForwardProblem.from_model("plan.lp", learn=["buy"])
        >>> problem.solve({"buy": 8}, {"need": [20, 30], "cost[make]": [1, 4]}).tolist()
        [[20.0, 0.0], [0.0, 30.0]]
        """
        from fyinv.parametric.planning.model import LinearModel
        from fyinv.parametric.planning.sources import read_model

        statement = read_model(source)
        model = LinearModel(statement.plain() | {"sense": statement.sense if sense is None else sense}, learn)
        return cls(model, model.parameters, model.sense)

    def parameters(self, size: int) -> Parameters | None:
        """Return the names and shapes within a θ of this size, if the problem has more than a cost's."""
        if isinstance(self.cost, Parameters):
            return self.cost
        if isinstance(self.quadratic, float):
            return None
        return with_weights(size, self.quadratic.count("learn"))

    def bind(self, U: Any, Y: Any, sample_weight: Any, row: dict[str, Any], **known: Any) -> Any:
        """Return the checked rows that the estimators work on: a ``Batch``, or ``ModelRows`` beyond linear costs."""
        if isinstance(self.cost, Parameters):
            return self.region.bind_rows(U, Y, sample_weight, row)  # type: ignore[attr-defined]
        if isinstance(self.quadratic, float):
            return Batch(self, U, Y, sample_weight, row, **known)
        from fyinv.parametric.curvature import curved_rows

        return curved_rows(Batch(self, U, Y, sample_weight, row, shape=known.get("shape")), self.quadratic)

    @property
    def sign(self) -> float:
        """What turns a cost into a score, which is maximised: 1 or −1."""
        return 1.0 if self.sense == "max" else -1.0

    def solve(
        self,
        theta: ArrayLike,
        U: ArrayLike,
        lam: float = 0.0,
        *,
        regularizer: str = "l2",
        random_state: Any = 0,
        **row: Any,
    ) -> Decisions:
        """Return the decisions that a given θ leads to, one for each context.

        Parameters
        ----------
        theta : array
            The parameters, in the shape that the cost gives them. A CVXPY model also takes a mapping by name.
        U : array or data frame
            The contexts of n rows, in the shape that the cost asks for.
        lam : float
            0 gives the optimal decisions. A positive λ gives the regularised ones, which vary smoothly with θ.
        regularizer : {"l2", "entropy", "perturbed"}
            What λ multiplies: half the squared norm, the negative entropy, or Gaussian noise on the costs.
        random_state : int
            Seeds the noise of ``"perturbed"``.
        **row
            The region's per-row keywords, each with a leading axis of n, or one value for all rows.

        Returns
        -------
        array of shape (n, d)
            The decisions. It is (n, ...) where a decision is a matrix, and sparse for ``Paths`` of over 1,000 edges.

        Raises
        ------
        InfeasibleError
            If a row has no feasible decision.
        UnboundedError
            If it has no best one.

        Examples
        --------
        >>> from fyinv import ForwardProblem
        >>> from fyinv.costs import Additive
        >>> from fyinv.regions import Simplex
        >>> problem = ForwardProblem(Simplex(), Additive(), sense="max")
        >>> problem.solve([1, 0], [[0, 0], [0, 2]], total=[10, 30]).tolist()
        [[10.0, 0.0], [0.0, 30.0]]
        >>> problem.solve([1, 0], [[0, 0]], lam=1, regularizer="entropy").round(2).tolist()  # a logit
        [[0.73, 0.27]]
        """
        batch, flat = self._bind_theta(theta, U, None, None, row, linear_for="lam > 0" * (lam != 0))
        if not isinstance(batch, Batch):
            return batch.shaped(batch.decide(flat))
        smoothing = make_regularizer(regularizer, lam, self.quadratic, batch.region, random_state)
        return batch.shaped(batch.decide(flat, smoothing))

    def loss(
        self,
        theta: ArrayLike,
        U: ArrayLike,
        Y: Any,
        lam: float = 0.1,
        *,
        regularizer: str = "l2",
        random_state: Any = 0,
        sample_weight: ArrayLike | None = None,
        **row: Any,
    ) -> tuple[float, FloatArray]:
        """Return the mean Fenchel-Young loss of observed decisions at a given θ, and its gradient.

        A row's loss is how much regularised objective its decision gives up against the best one. It is convex in θ, so
        any optimiser of your own can minimise it. The only unknowns must be linear costs.

        Parameters
        ----------
        theta : array
            The parameters, in the shape that the cost gives them.
        U : array or data frame
            The contexts of n rows, in the shape that the cost asks for.
        Y : array of shape (n, d)
            The observed decisions, dense or sparse. Noisy ones may lie outside the region.
        lam : float
            The regulariser's weight λ ≥ 0.
        regularizer : {"l2", "entropy", "perturbed"}
            What λ multiplies, as in ``solve``.
        random_state : int
            Seeds the noise of ``"perturbed"``.
        sample_weight : array of shape (n,), optional
            How many copies of itself each row counts as.
        **row
            The region's per-row keywords.

        Returns
        -------
        value : float
            The weighted mean of the rows' losses.
        gradient : array
            Its gradient, in θ's shape.

        Examples
        --------
        With the entropy and λ = 1 it is minus a logit's log-likelihood: log 2 for even odds.

        >>> from fyinv import ForwardProblem
        >>> from fyinv.costs import Additive
        >>> from fyinv.regions import Simplex
        >>> problem = ForwardProblem(Simplex(), Additive(), sense="max")
        >>> value, gradient = problem.loss([0, 0], [[0, 0]], [[1, 0]], lam=1, regularizer="entropy")
        >>> print(round(value, 3), gradient)
        0.693 [-0.5  0.5]
        """
        batch, flat = self._bind_theta(theta, U, required("Y", Y), sample_weight, row, "loss", scan=False)
        smoothing = make_regularizer(regularizer, lam, self.quadratic, batch.region, random_state)

        def checked_chunks() -> Iterator[Batch]:
            # Scanning each chunk just before it is used reads the data from memory once instead of twice.
            for chunk in batch.chunks(smoothing.keeps_sparse):
                if not (surely_finite(chunk.cost.U) and surely_finite(chunk.Y)):
                    as_floats("U", U)
                    as_floats("Y", Y)
                yield chunk

        result = Risk(batch, smoothing, checked_chunks()).evaluate(flat, residuals=False)
        return result.value, result.gradient.reshape(np.shape(theta))

    def objective(self, theta: ArrayLike, U: ArrayLike, X: Any, **row: Any) -> FloatArray:
        """Return what given decisions cost, or earn, under a given θ.

        Parameters
        ----------
        theta : array
            The parameters, in the shape that the cost gives them. The only unknowns must be linear costs.
        U : array or data frame
            The contexts of n rows, in the shape that the cost asks for.
        X : array of shape (n, d)
            The decisions to value. They need not be feasible.
        **row
            The region's per-row keywords.

        Returns
        -------
        array of shape (n,)
            Each row's objective value, the quadratic term included.

        Examples
        --------
        >>> from fyinv import ForwardProblem
        >>> from fyinv.costs import Additive
        >>> from fyinv.regions import Box
        >>> problem = ForwardProblem(Box(0, 5), Additive())
        >>> problem.objective([1, 2], [[10, 10], [0, 0]], [[1, 0], [3, 1]]).tolist()
        [11.0, 5.0]
        """
        batch, flat = self._bind_theta(theta, U, required("X", X), None, row, "objective", check=False)
        values = [
            row_dots(chunk.scores(flat), chunk.Y) - self.quadratic * row_dots(chunk.Y, chunk.Y)
            for chunk in batch.chunks()
        ]
        return batch.sign * np.concatenate(values)

    def describe(self) -> dict[str, Any]:
        """Return the problem as JSON values."""
        parts = {"region": self.region.describe(), "cost": self.cost.describe()}
        return parts | {"sense": self.sense, "quadratic": self.quadratic}

    def __repr__(self) -> str:
        quadratic = f", quadratic={self.quadratic!r}" if self.quadratic else ""
        return f"ForwardProblem({self.region!r}, {self.cost!r}, sense={self.sense!r}{quadratic})"

    def __sklearn_clone__(self) -> Self:
        # Nothing changes a problem, and a user's solver or oracle may not survive a deep copy.
        return self

    def _bind_theta(
        self, theta: Any, U: Any, Y: Any, sample_weight: Any, row: dict[str, Any], linear_for: str, **checks: Any
    ) -> tuple[Any, FloatArray]:
        values = self.cost.joined(theta) if isinstance(self.cost, Parameters) else as_floats("theta", theta)
        batch = self.bind(U, Y, sample_weight, row, theta=values, **checks)
        if linear_for and not isinstance(batch, Batch):
            raise UnsupportedError(f"{linear_for} needs a problem whose only unknowns are linear costs")
        return batch, batch.flatten(values)


def _checked_quadratic(quadratic: Any) -> Any:
    if isinstance(quadratic, str) and quadratic == "learn":
        return quadratic
    if not isinstance(quadratic, list | tuple):
        return as_number("quadratic", quadratic)
    if "learn" not in quadratic:
        raise InputError("quadratic must be one number, 'learn', or a list that holds 'learn'")
    return [weight if weight == "learn" else as_number("quadratic", weight) for weight in quadratic]
