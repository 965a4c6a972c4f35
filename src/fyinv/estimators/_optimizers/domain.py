"""A risk that exists only for some θ, as a logit over walks does only where every cycle costs enough."""

import numpy as np

from fyinv._core.risk import Evaluation
from fyinv._support.arrays import FloatArray
from fyinv.errors import UnboundedError
from fyinv.estimators._optimizers.objective import Objective

# From costs of one λ for each feature up to a million, beyond which a logit is no longer one.
_START_SIZES = 2.0 ** np.arange(21)


class WalledObjective(Objective):
    """Where the risk does not exist, this is a parabola that sends a line search back towards where it last did."""

    _inside: tuple[FloatArray, Evaluation] | None = None

    def __call__(self, phi: FloatArray, hessian: bool = False) -> Evaluation:
        try:
            self._inside = phi, super().__call__(phi, hessian)
        except UnboundedError:
            if self._inside is None:
                raise
            start, at = self._inside
            step = phi - start
            rise = abs(float(at.gradient @ step)) + 1e-9 * self.size(at)
            return Evaluation(at.value + rise, at.gradient + 4 * rise * step / (step @ step), at.residual, at.hessian)
        return self._inside[1]

    def start_inside(self, theta: FloatArray) -> FloatArray:
        """Return ``theta`` if the risk exists there, and else raise the costs until it does."""
        sample = self.risk.chunks[0]  # type: ignore[index]
        means = self.scaling.standardize_gradient(sample.pull(np.ones((sample.n, sample.d)))) / (sample.n * sample.d)
        dearer = -self.risk.regularizer.scale * means / (1 + means**2)
        for size in (0.0, *_START_SIZES):
            start = self.theta(self.scaling.standardize(theta) + size * dearer)
            try:
                self(self.scaling.standardize(start))
                return start
            except UnboundedError as error:
                failure = error
        raise UnboundedError(f"no theta was found to start from: {failure}", failure.row)
