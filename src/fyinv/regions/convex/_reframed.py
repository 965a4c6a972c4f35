"""One row's convex set in the coordinates z = (x − centre) / scales."""

from functools import cached_property

from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.regions.base import Constraints
from fyinv.regions.convex._frame import Frame
from fyinv.regions.convex._layout import Layout
from fyinv.regions.convex._program import ConicProgram, Projection


class ReframedProgram:
    """The operations of ``source`` in z. Rows that share a layout and scales share one of the ``frames``."""

    def __init__(
        self,
        source: "ConicProgram | ReframedProgram",
        centre: FloatArray,
        scales: FloatArray,
        frames: dict[tuple[int, bytes], Frame],
    ) -> None:
        if isinstance(source, ReframedProgram):
            centre, scales = source._centre + source._scales * centre, source._scales * scales
            source = source._source
        self._source: ConicProgram = source
        self._centre: FloatArray = centre
        self._scales: FloatArray = scales
        self._frames = frames

    def maximize(self, scores: FloatArray) -> FloatArray:
        """Return a best z. It is the source's own best decision, so ties fall alike in both."""
        return (self._source.maximize(scores / self._scales) - self._centre) / self._scales

    def project(self, point: FloatArray, last: Projection | None) -> Projection:
        """Return the nearest z."""
        program, offset = self._moved
        found = program.project(point - offset, last)
        return found._replace(x=found.x + offset)

    def placed(self) -> tuple[Layout, FloatArray, FloatArray]:
        """Return the layout and the limits in which projections are made, and the z where v is 0."""
        program, offset = self._moved
        return *program.placed()[:2], offset

    @cached_property
    def _moved(self) -> tuple[ConicProgram, FloatArray]:
        layout = self._source.layout
        key = id(layout), self._scales.tobytes()
        if key not in self._frames:
            self._frames[key] = Frame.for_decisions(layout, self._scales)
        program, origin = self._source.about(self._frames[key], self._centre)
        return program, (origin - self._centre) / self._scales

    def constraints(self) -> Constraints:
        """Return the source's linear constraints in z."""
        own, centre, stretch = self._source.constraints(), self._centre, sparse.diags_array(self._scales)
        equalities, inequalities = (
            rows and (sparse.csr_array(rows[0] @ stretch), rows[1] - rows[0] @ centre)
            for rows in (own.equalities, own.inequalities)
        )
        lower, upper = ((bound - centre) / self._scales for bound in (own.lower, own.upper))
        return Constraints(lower, upper, equalities, inequalities)
