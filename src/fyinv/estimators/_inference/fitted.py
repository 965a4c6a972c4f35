"""What inference needs to know of a fitted model."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from fyinv._core.batch import Batch
from fyinv._core.regularizers import Regularizer
from fyinv._support.arrays import FloatArray
from fyinv.estimators._optimizers.fitter import Fitter


class ConvexFit(Protocol):
    """A model that minimised a regularised risk, and can do so again on resampled rows."""

    regularizer: str
    theta_: FloatArray
    lam_: float
    ridge_: float
    seed_: int
    status_: str
    message_: str
    _design: Mapping[str, bool]
    _training: tuple[Batch, Any]
    _uncertainties: dict[tuple[str, int | None], Any]

    def _fitter(self, batch: Batch) -> Fitter: ...
    def _minimizer(self) -> FloatArray: ...
    def _parameter_names(self, names: Sequence[str] | None = None) -> list[str]: ...
    def _refit(self, fitter: Fitter) -> FloatArray: ...
    def _regularizer(self, batch: Batch, lam: float) -> Regularizer: ...
    def _sandwich_obstacle(self) -> str | None: ...
