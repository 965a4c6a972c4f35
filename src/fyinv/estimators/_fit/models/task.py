"""What the steps of a model's fit share: the rows in their own units, and the θ that are allowed."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.linalg import eigh

from fyinv._support.arrays import FloatArray, shallow_copy
from fyinv.errors import FyinvError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.clock import Clock
from fyinv.estimators._fit.solvers.newton import Criterion, Domain, Evaluation, Minimum, minimize, newton_step
from fyinv.estimators._fit.strays import winsorize
from fyinv.estimators._fit.task import Limits
from fyinv.parametric.rows import ModelRows

if TYPE_CHECKING:
    from fyinv.parametric.programs import Programs, Solution

#: A mean squared distance below this, in ranges of an entry, is the solver's rounding.
ROUNDING = 1e-10
#: The objective's share when it only settles hidden variables. It moves an observed entry by about this much.
_SETTLING = 1e-4
#: The feasible ranges come from at least so many probes, as far as they have no more than so many numbers.
_PROBES, _PROBED_NUMBERS = 100, 1600


class ModelTask:
    """The rows of a model. A point holds θ's own entries, and each entry of the decision counts in its own range."""

    def __init__(self, rows: ModelRows, bounds: Limits, clock: Clock) -> None:
        self.rows, self.clock, cost = rows, clock, rows.cost
        self.limit(bounds)
        self.guess, self.is_limit = cost.guess[cost.own], rows.template.in_constraints
        used = _weights(rows) > 0
        self.centre, self.scales = _ranges(rows.Y[used], _weights(rows)[used])
        #: Half the range of each entry in the data, which ``widen`` leaves as it is.
        self.spreads = self.scales
        #: Whether ties break towards the records. Where those are noisy, a θ on a tie would fit their noise.
        self.trusts_records = True
        self._hold(rows)
        #: A change of each entry that matters, and the objective's change when the decision crosses its range.
        self.units, self.size = np.where(np.nan_to_num(self.guess) != 0, np.abs(self.guess), 1.0), 1.0
        self.definite = [
            (cost.source[at], one.definite) for one, at in zip(cost.unknowns, cost.places, strict=True) if one.definite
        ]
        #: The weights and curvatures that may not change their sign.
        self.signed = ~self.is_limit & ((cost.low == 0) | (cost.high == 0))[cost.own]
        #: The entries in which the objective is linear, and that only their bounds restrict.
        self.is_plain_cost = ~self.is_limit
        for places in [at for at, _ in self.definite] + [f.entries for f in rows.template.formulas if not f.affine]:
            self.is_plain_cost[places] = False

    def _hold(self, rows: ModelRows) -> None:
        self.rows, self.seen, self.weights = rows, ~np.isnan(rows.Y), _weights(rows)
        self.Y = np.where(self.seen, rows.Y, self.centre)
        #: The decisions with wild cells pulled in.
        self.winsorized = self._winsorize()

    def on(self, rows: ModelRows) -> Self:
        """Return the same task, with its units and bounds, for other rows."""
        other = shallow_copy(self)
        other._hold(rows)
        return other

    def _winsorize(self) -> FloatArray:
        return self.centre + self.scales * winsorize((self.Y - self.centre) / self.scales)

    def widen(self, point: FloatArray) -> None:
        """Measure each bounded entry by its feasible range, or one that seldom moves would outweigh all the rest."""
        # Few rows are each probed several times, so that the ranges do not depend on their number.
        count = max(self.rows.n, min(_PROBES, _PROBED_NUMBERS // self.rows.d))
        probed = self.on(self.rows.take(np.arange(count) % self.rows.n))
        steps = 10 * policy.BIG_M * self.scales * np.random.default_rng(0).choice([-1, 1], probed.Y.shape)
        try:
            corners = [probed.nearest(probed.programs(point), self.centre + step).x for step in (steps, -steps)]
        except FyinvError:
            return
        widths = np.ptp(np.vstack(corners), axis=0) / 2
        bounded = (widths < policy.BIG_M * self.scales) & (widths > 1e-3 * self.scales)
        if bounded.any():
            used = min(1.0, np.max(self.scales[bounded] / widths[bounded]))
            self.scales = np.where(bounded, np.maximum(self.scales, used * widths), self.scales)
            self.winsorized = self._winsorize()
            self.rescale(point)

    def limit(self, bounds: Limits) -> None:
        """Set the bounds. Of an entry that a symmetric matrix repeats, the tighter hold."""
        source, count = self.rows.cost.source, len(self.rows.cost.own)
        self.low, self.high = np.full(count, -np.inf), np.full(count, np.inf)
        np.maximum.at(self.low, source, bounds[0])
        np.minimum.at(self.high, source, bounds[1])

    @property
    def free(self) -> Any:
        """Which entries the bounds leave room for."""
        return self.low < self.high

    def theta(self, point: FloatArray) -> FloatArray:
        """Return the user's θ."""
        return point[self.rows.cost.source]

    def rescale(self, point: FloatArray) -> None:
        """Choose the solver's units. Solutions from before are then no longer a start."""
        self._solver_units = self.rows.units(self.theta(point), self.scales)

    def programs(self, point: FloatArray) -> "Programs":
        """Return the rows' programs, unless time is up."""
        self.clock()
        return self.rows.programs(self.theta(point), self._solver_units)

    def pulled(
        self, programs: "Programs", target: FloatArray, share: float, start: Any = None, tilt: Any = 0.0
    ) -> "Solution":
        """Return the best decisions when leaving ``target`` by a whole range costs this ``share`` of the objective."""
        from fyinv.parametric.programs import Pull

        strength = share * self.size / np.sqrt(self.rows.d) * self.seen / self.scales**2
        return programs.solve(Pull(target, strength, tilt=tilt), start)

    def anchor(self, records: FloatArray) -> FloatArray:
        """Return what the decisions are pulled towards."""
        return records if self.trusts_records else np.broadcast_to(self.centre, records.shape)

    def nearest(self, programs: "Programs", target: FloatArray, start: Any = None) -> "Solution":
        """Return the feasible decisions nearest to ``target``, with the best values of whatever is not seen."""
        from fyinv.parametric.programs import Pull

        share = _SETTLING / np.where(programs.sizes > 0, programs.sizes, 1.0)
        return programs.solve(Pull(target, self.seen / self.scales**2, share), start)

    def squares(self, decisions: FloatArray, target: FloatArray) -> FloatArray:
        """Return each row's mean squared distance over the entries that were seen."""
        return np.sum(self.seen * ((decisions - target) / self.scales) ** 2, axis=1) / self.seen.sum(axis=1).clip(1)

    def is_allowed(self, point: FloatArray) -> bool:
        """Say whether a point is within the bounds, and its matrices are semidefinite."""
        inside = bool(((self.low <= point) & (point <= self.high)).all())
        return inside and all(np.linalg.eigvalsh(sign * point[at])[0] >= 0 for at, sign in self.definite)

    def minimize(self, criterion: Criterion, point: FloatArray, moving: Any, tolerance: float, steps: int) -> Minimum:
        """Return a local minimum over the ``moving`` entries, once a step gains less than the share ``tolerance``."""
        return minimize(criterion, point, _Cones(self, moving), tolerance, steps)

    def promised(self, here: Evaluation, point: FloatArray, moving: Any) -> float:
        """Return what a step of up to about θ's own size would gain, if the loss were its quadratic model."""
        (gradient, hessian, _), domain = here.derivatives, _Cones(self, moving)
        step = domain.step(gradient, hessian + domain.metric(here, point), point)
        return -float(gradient @ step + step @ hessian @ step / 2)


class _Cones(Domain):
    """The bounds and the semidefinite cones, for a loss whose gains count as shares of its value."""

    first_damping = 0.1

    def __init__(self, task: ModelTask, moving: Any) -> None:
        super().__init__(task.low, task.high)
        self.task, self.moving = task, moving

    def metric(self, here: Evaluation, point: FloatArray) -> FloatArray:
        return np.diag(abs(here.value) / np.maximum(self.task.units, np.abs(point)) ** 2)

    def least_gain(self, here: Evaluation, tolerance: float) -> float:
        return tolerance * here.value if here.value > ROUNDING**2 and self.moving.any() else np.inf

    def step(self, gradient: FloatArray, hessian: FloatArray, point: FloatArray) -> FloatArray:
        moving, signed, curvatures = self.moving, self.task.signed, hessian.diagonal()[self.moving]
        low = np.where(signed & (point > 0), np.maximum(self.low, policy.KEPT_CURVATURE * point), self.low) - point
        high = np.where(signed & (point < 0), np.minimum(self.high, policy.KEPT_CURVATURE * point), self.high) - point
        gradient, hessian, step = gradient.copy(), hessian.copy(), np.zeros(len(point))
        for _ in range(4):
            step[moving] = newton_step(gradient[moving], hessian[np.ix_(moving, moving)], low[moving], high[moving])
            walls, worst = [], 0.0
            for at, sign in self.task.definite:
                now = sign * point[at]
                changes, directions = eigh(sign * step[at], now + np.diag(1e-12 * now.diagonal() + 1e-300))
                worst = min(worst, changes[0])
                for direction in directions.T[changes < policy.KEPT_CURVATURE - 1.01]:
                    walls.append(np.bincount(at.ravel(), sign * np.outer(direction, direction).ravel(), len(point)))
            if not walls:
                break
            for wall in walls:  # A steep penalty keeps the step inside the cone, and lets it move along its face.
                stiffness = 1e4 / np.sum(wall[moving] ** 2 / curvatures)
                hessian += stiffness * np.outer(wall, wall)
                gradient += stiffness * (1 - policy.KEPT_CURVATURE) * wall
        step *= min(1.0, (1 - policy.KEPT_CURVATURE) / max(-worst, 1e-300))
        return (point + step).clip(self.low, self.high) - point


def _weights(rows: ModelRows) -> FloatArray:
    return rows.row_weights * ~np.isnan(rows.Y).all(axis=1)


def _ranges(Y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the middle and half the range of each entry, which a few wild cells do not change."""
    Y = np.where(np.isnan(Y).all(axis=0), 0.0, Y)
    order = np.argsort(Y, axis=0)
    ranked = np.take_along_axis(Y, order, axis=0)
    shares = np.cumsum(weights[order] * ~np.isnan(ranked), axis=0)
    low, middle, high = (
        ranked[np.argmax(shares >= share * shares[-1], axis=0), np.arange(Y.shape[1])] for share in (0.05, 0.5, 0.95)
    )
    scales, rounding = (high - low) / 2, 1e-6 * np.abs(middle)
    # An entry that hardly ever moves borrows the others' range, or its own size.
    moves = scales > np.maximum(rounding, 1e-9 * np.nanmax(np.abs(Y), axis=0))
    # What an interior-point solver leaves of a 0 is no movement either.
    moves &= (scales > 1e-7 * scales.max()) | (np.abs(middle) > 1e-7 * scales.max()) | (np.nanmin(Y, axis=0) > 0)
    typical = np.median(scales[moves]) if moves.any() else np.abs(middle).max() or 1.0
    return middle, np.where(moves, scales, np.where(np.abs(middle) > 1e-6 * typical, np.abs(middle), typical))
