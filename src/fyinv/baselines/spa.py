"""Aswani, Shen and Siddiq's semi-parametric fit."""

import copy
from typing import Any

from fyinv._arrays import as_number
from fyinv.baselines._base import PyomoBaseline
from fyinv.baselines._clock import Clock
from fyinv.baselines._duality import duality_gap
from fyinv.baselines._program import Expression, Program, Row
from fyinv.baselines._smoothing import Smoother
from fyinv.errors import InputError
from fyinv.problem import Batch, ForwardProblem


class SPA(PyomoBaseline):
    """Smooths the decisions over contexts, projects them onto the region, and minimises their duality gap.

    ``bandwidth`` is the deviation of a Gaussian kernel on the standardised contexts, or "cv" to choose it by
    cross-validation; 0 only projects. The one used is ``bandwidth_``. The other settings and the attributes are
    those of every Pyomo baseline.
    """

    def __init__(
        self,
        problem: ForwardProblem,
        *,
        bandwidth: float | str = "cv",
        bounds: Any = None,
        normalize: bool = False,
        solver: str = "auto",
        time_limit: float | None = 300.0,
    ) -> None:
        self.problem, self.bandwidth = problem, bandwidth
        self.bounds, self.normalize, self.solver, self.time_limit = bounds, normalize, solver, time_limit

    def _check_settings(self) -> None:
        super()._check_settings()
        if not isinstance(self.bandwidth, str):
            as_number("bandwidth", self.bandwidth)
        elif self.bandwidth != "cv":
            raise InputError(f"bandwidth must be 'cv' or a number >= 0, got {self.bandwidth!r}")

    def _prepare(self, batch: Batch, groups: Any, clock: Clock) -> Batch:
        batch.region.require("project", "SPA")
        smoother = Smoother(batch, clock)
        self.bandwidth_ = smoother.best_bandwidth(groups) if self.bandwidth == "cv" else float(self.bandwidth)
        denoised = copy.copy(batch)
        denoised.Y = batch.region.project(smoother.smooth(self.bandwidth_))
        return denoised

    def _loss(self, program: Program, row: Row) -> Expression:
        return duality_gap(program, row)
