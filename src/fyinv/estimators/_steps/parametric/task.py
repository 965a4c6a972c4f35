"""What the steps of a model's fit share: the rows in their own units, the bounds, and damped Newton steps."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy.linalg import eigh

from fyinv._support.arrays import FloatArray, shallow_copy
from fyinv.errors import FyinvError
from fyinv.estimators._optimizers.descent import Local, newton_step
from fyinv.estimators._steps.scale import Limits
from fyinv.estimators._steps.state import Clock
from fyinv.estimators._steps.strays import tamed
from fyinv.parametric.rows import ModelRows

if TYPE_CHECKING:
    from fyinv.parametric.programs import Programs, Solution

#: The objective's share when it only settles hidden variables. It moves an observed entry by about this much.
_SETTLING = 1e-4
#: A step keeps this much of a curvature or a weight that may not be negative: at 0 its decisions have no slope.
_KEPT = 0.1
#: Feasible ranges are probed from this many of the data's ranges away. Beyond the second, a limit is only a big M.
_FAR, _LOOSE = 3e4, 3e3
#: A loss below this, in squared ranges of an entry, is rounding.
_ROUNDING = 1e-20
#: After this many refused steps in a row, each much shorter than the last, the point is a kink or a minimum.
_REFUSALS = 5
#: After a refusal, a step must promise this many times the least gain, since gains beside a kink are dear.
_AT_A_KINK = 5.0


class Trial(NamedTuple):
    """A loss at one point, the solutions behind it, and a function for its derivatives, which cost more."""

    value: float
    solution: Any = None
    local: Any = None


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
        self._hold(rows)
        #: A change of each entry that matters, and the objective's change when the decision crosses its range.
        self.units, self.size = np.where(np.nan_to_num(self.guess) != 0, np.abs(self.guess), 1.0), 1.0
        self._definite = [
            (cost.source[at], one.definite) for one, at in zip(cost.unknowns, cost.places, strict=True) if one.definite
        ]
        self._signed = ~self.is_limit & ((cost.low == 0) | (cost.high == 0))[cost.own]
        #: The entries in which the objective is linear, and that only their bounds restrict.
        self.is_plain_cost = ~self.is_limit
        for places in [at for at, _ in self._definite] + [f.entries for f in rows.template.formulas if not f.affine]:
            self.is_plain_cost[places] = False

    def _hold(self, rows: ModelRows) -> None:
        self.rows, self.seen, self.weights = rows, ~np.isnan(rows.Y), _weights(rows)
        self.Y = np.where(self.seen, rows.Y, self.centre)
        #: The decisions with wild cells pulled in.
        self.tame = self._tamed()

    def on(self, rows: ModelRows) -> Self:
        """Return the same task, with its units and bounds, for other rows."""
        other = shallow_copy(self)
        other._hold(rows)
        return other

    def _tamed(self) -> FloatArray:
        return self.centre + self.scales * tamed((self.Y - self.centre) / self.scales)

    def widen(self, point: FloatArray) -> None:
        """Measure each bounded entry by its feasible range, or one that seldom moves would outweigh all the rest."""
        programs, signs = self.programs(point), np.random.default_rng(0).choice([-_FAR, _FAR], self.Y.shape)
        try:
            corners = [self.nearest(programs, self.centre + side * signs * self.scales).x for side in (1, -1)]
        except FyinvError:
            return
        widths = np.ptp(np.vstack(corners), axis=0) / 2
        bounded = (widths < _LOOSE * self.scales) & (widths > 1e-3 * self.scales)
        if bounded.any():
            used = min(1.0, np.max(self.scales[bounded] / widths[bounded]))
            self.scales = np.where(bounded, np.maximum(self.scales, used * widths), self.scales)
            self.tame = self._tamed()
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
        return inside and all(np.linalg.eigvalsh(sign * point[at])[0] >= 0 for at, sign in self._definite)

    def minimise(
        self, loss: Callable[[FloatArray, Any], Trial], point: FloatArray, moving: Any, steps: int, enough: float
    ) -> tuple[FloatArray, Trial, bool]:
        """Return a local minimiser over the ``moving`` entries, its trial, and whether the steps sufficed.

        This is Levenberg and Marquardt's method. It ends once a step gains less than the share ``enough``.
        """
        here, damping = loss(point, None), 0.1
        for _ in range(steps):
            if here.value < _ROUNDING or not moving.any():
                return point, here, True
            local, units = here.local(), np.maximum(self.units, np.abs(point))
            for refused in range(_REFUSALS):
                damped = local._replace(hessian=local.hessian + np.diag(damping * here.value / units**2))
                step = self._step(damped, point, moving)
                least = enough * (_AT_A_KINK if refused else min(1.0, 1e-2 / damping))
                if not -local.gradient @ step > least * here.value:
                    return point, here, True
                if (there := attempt(loss, point + step, here.solution)).value < here.value:
                    break
                damping += 3 * (step @ damped.hessian @ step) / (here.value * np.sum((step / units) ** 2))
            else:
                return point, here, True
            gain, promised = here.value - there.value, -local.gradient @ step
            point, here, damping = point + step, there, damping / (10 if gain > promised / 4 else 1)
            if gain < enough * here.value and gain < promised / 4:
                return point, here, True
        return point, here, False

    def promised(self, here: Trial, point: FloatArray, moving: Any) -> float:
        """Return what a step of up to about θ's own size would gain, if the loss were its quadratic model."""
        local, units = here.local(), np.maximum(self.units, np.abs(point))
        step = self._step(local._replace(hessian=local.hessian + np.diag(here.value / units**2)), point, moving)
        return -float(local.gradient @ step + step @ local.hessian @ step / 2)

    def _step(self, local: Local, point: FloatArray, moving: Any) -> FloatArray:
        """Return Newton's step, within the bounds and well inside the semidefinite cones."""
        low = np.where(self._signed & (point > 0), np.maximum(self.low, _KEPT * point), self.low) - point
        high = np.where(self._signed & (point < 0), np.minimum(self.high, _KEPT * point), self.high) - point
        gradient, hessian, step = local.gradient.copy(), local.hessian.copy(), np.zeros(len(point))
        for _ in range(4):
            own = Local(0.0, gradient[moving], hessian[np.ix_(moving, moving)])
            step[moving] = newton_step(own, low[moving], high[moving])
            walls, worst = [], 0.0
            for at, sign in self._definite:
                now = sign * point[at]
                changes, directions = eigh(sign * step[at], now + np.diag(1e-12 * now.diagonal() + 1e-300))
                worst = min(worst, changes[0])
                for direction in directions.T[changes < _KEPT - 1.01]:
                    walls.append(np.bincount(at.ravel(), sign * np.outer(direction, direction).ravel(), len(point)))
            if not walls:
                break
            for wall in walls:  # A stiff spring holds the step at the wall, and lets it slide along.
                stiffness = 1e4 / np.sum(wall[moving] ** 2 / local.hessian.diagonal()[moving])
                hessian += stiffness * np.outer(wall, wall)
                gradient += stiffness * (1 - _KEPT) * wall
        step *= min(1.0, (1 - _KEPT) / max(-worst, 1e-300))
        return (point + step).clip(self.low, self.high) - point


def attempt(loss: Callable[[FloatArray, Any], Trial], point: FloatArray, start: Any) -> Trial:
    """Return the trial, whose loss is infinite if some row has no best decision there."""
    try:
        return loss(point, start)
    except FyinvError:
        return Trial(np.inf)


def _weights(rows: ModelRows) -> FloatArray:
    return (np.ones(rows.n) if rows.weights is None else rows.weights) * ~np.isnan(rows.Y).all(axis=1)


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
