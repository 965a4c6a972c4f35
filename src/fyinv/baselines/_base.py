"""What the Pyomo baselines share: the checks, the model around each row's loss, the solve and its status."""

from abc import abstractmethod
from itertools import islice
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, as_number
from fyinv.baselines._clock import Clock, as_time_limit
from fyinv.baselines._pyomo import solvers
from fyinv.baselines._pyomo.coordinates import Coordinates
from fyinv.baselines._pyomo.degeneracy import Margin, collapse, is_scale_free, normalization
from fyinv.baselines._pyomo.observations import Observations, refuse_too_large, without_repeats
from fyinv.baselines._pyomo.program import Expression, Program, Row, affine, total
from fyinv.errors import InputError, UnsupportedError
from fyinv.estimators.base import Estimator


class PyomoBaseline(Estimator):
    """Minimises the weighted mean of a loss that a subclass states for one row.

    Parameters
    ----------
    bounds : (low, high) on θ, each a number, an array or None.
    normalize : fix the scale of θ, where the decisions do not, so that it cannot collapse to zero. True
        does so by a constraint on the mean scores; "margin" asks every observed decision to win by a margin.
    solver : "auto" (HiGHS for a linear program, else Clarabel), "clarabel", or the name of a Pyomo solver.
    time_limit : seconds for building and solving together, or None.

    Attributes
    ----------
    loss_ : the least mean loss.
    solver_ : the solver that found it.
    build_seconds_, solve_seconds_ : the time outside and inside the solver.
    """

    bounds: Any
    solver: str
    time_limit: float | None
    normalize: bool | str = False
    #: Whether zero scores have no loss.
    _vanishes_at_zero = True

    @abstractmethod
    def _loss(self, program: Program, row: Row) -> Expression:
        """Add one row's variables and constraints, and return its loss."""

    def _prepare(self, batch: Batch, groups: Any, clock: Clock) -> Batch:
        """Refuse what this method cannot fit, and return the rows whose loss it minimises."""
        return batch

    def _check_settings(self) -> None:
        as_time_limit(self.time_limit)
        solvers.check_solver(self.solver)
        if not isinstance(self.normalize, bool | np.bool_) and str(self.normalize) != "margin":
            raise InputError(f"normalize must be True or False, or 'margin', got {self.normalize!r}")
        for name in ("squared", "clip"):
            if not isinstance(value := getattr(self, name, False), bool | np.bool_):
                raise InputError(f"{name} must be True or False, got {value!r}")

    def _fit(self, batch: Batch, groups: Any) -> None:
        clock, name = Clock(self.time_limit), type(self).__name__
        batch.region.require("constraints", name)
        bounds = self._bounds(batch)
        if self.normalize and not is_scale_free(batch):
            raise UnsupportedError(
                f"normalize={self.normalize!r} is for problems whose decisions do not depend on the scale of θ, "
                "but here the cost's offset or the quadratic term fixes it"
            )
        refuse_too_large(batch, name)
        margin = Margin(batch) if self.normalize == "margin" else None
        batch = without_repeats(self._prepare(batch, groups, clock))
        theta, solution = self._minimize(batch, clock, getattr(self, "ridge_", 0.0), margin)
        self.theta_ = theta.reshape(batch.cost.theta_shape)
        self.loss_, self.solver_ = solution.objective / batch.n, solution.solver
        if solution.doubt:
            self.status_, self.message_ = "inaccurate", solution.doubt
        lossless = self._vanishes_at_zero and not margin and abs(self.loss_) < 1e-6
        zero_allowed = bounds is None or bool((bounds[0] <= 0).all() and (bounds[1] >= 0).all())
        if cause := collapse(batch, theta, lossless, zero_allowed and not self.normalize):
            self.status_, self.message_ = "degenerate", "; ".join(filter(None, [cause, solution.doubt]))
        self.build_seconds_, self.solve_seconds_ = clock.build_seconds, clock.solve_seconds

    def _minimize(
        self, batch: Batch, clock: Clock, ridge: float, margin: Margin | None = None
    ) -> tuple[FloatArray, solvers.Solution]:
        """Return the flat θ with the least mean loss plus ``ridge``/2 times its squared standardised norm."""
        rows = Observations(batch, clock)
        offsets = rows.offsets - margin.handicaps(batch) if margin else rows.offsets
        coordinates = Coordinates(rows, batch.scaling, self._bounds(batch), clock)
        # Collecting garbage among millions of live expressions would double the time.
        with PauseGC():
            program = Program()
            z = list(map(program.variable, coordinates.low.tolist(), coordinates.high.tolist()))
            scores, losses = affine(sparse.csr_array(rows.linear @ coordinates.basis), z, offsets.ravel()), []
            for i in clock.watch(range(rows.n)):
                row = Row(list(islice(scores, rows.d)), batch.quadratic, rows.Y[i].tolist(), rows.sets[i])
                losses.append(float(rows.weights[i]) * self._loss(program, row))
            if ridge:
                pulls = affine(coordinates.norm_form() * (ridge * rows.n / 2), z, np.zeros(len(z)))
                losses += [entry * pull for entry, pull in zip(z, pulls, strict=True)]
            if self.normalize and not margin:
                normals = sparse.csr_array(normalization(batch, rows) @ coordinates.basis)
                for lead in affine(normals, z, np.zeros(normals.shape[0])):
                    program.require(lead == 1)
            program.objective = total(losses)
            solution = solvers.solve(program, z, self.solver, clock)
        return coordinates.theta(solution.values), solution


def check_number_or_cv(name: str, value: Any) -> None:
    """Refuse a setting that is neither "cv" nor a number of at least 0."""
    if not isinstance(value, str):
        as_number(name, value)
    elif value != "cv":
        raise InputError(f"{name} must be 'cv' or a number >= 0, got {value!r}")
