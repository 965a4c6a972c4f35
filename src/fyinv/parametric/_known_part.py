"""What the costs of every model share: a known part for each row, and the model's own names for θ."""

from typing import Any, Self

from fyinv._support.arrays import FloatArray, Index
from fyinv.costs import Cost


class KnownPart(Cost):
    """A cost whose offset is ``known``, shape (n, d), and whose weights are called by the ``labels``."""

    def __init__(self, known: FloatArray, labels: list[str]) -> None:
        super().__init__()
        self._known, self._labels = known if known.any() else None, labels

    @property
    def offset(self) -> FloatArray | None:
        return self._known

    def take(self, index: Index) -> Self:
        part = super().take(index)
        part._known = None if self._known is None else self._known[index]
        return part

    def names(self, shape: Any, context: Any, decision: Any) -> list[str]:
        return self._labels
