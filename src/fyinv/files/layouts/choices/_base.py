"""What the long and the wide form of choices share."""

from typing import Any

import numpy as np

from fyinv.costs import Features
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.categories import texts
from fyinv.files.layouts.choices._outcomes import KINDS
from fyinv.files.layouts.encoding import Encoding, zeros
from fyinv.files.spec import Entry
from fyinv.problem import ForwardProblem
from fyinv.regions import Simplex
from fyinv.tables.names import quote
from fyinv.tables.table import Table


class Choices(Layout):
    """An alternative's utility: its features, plus its own constant and its own weights for the context."""

    optional: tuple[str, ...] = ("features", "available", "constants", "outcome", "offset")
    default_sense = "max"
    noun = "choices"
    alternatives: list[str]
    constants: list[str]
    features: Encoding

    def parse(self) -> None:
        #: What ``chosen`` holds: "choice", "counts" or "shares". None leaves it to the training table.
        self.outcome = self.keys["outcome"].choice(KINDS) if "outcome" in self.keys else None
        #: For each alternative, the columns that are blank throughout, as an opt-out's are.
        self.blank: dict[str, list[str]] = {}

    def problem(self) -> ForwardProblem:
        if not self.names():
            raise self.spec.error("the problem needs 'features', 'constants' or 'context'")
        return ForwardProblem(Simplex(), Features(offset="offset" in self.keys), self.sense)

    def describe(self) -> dict[str, Any]:
        features = {"feature_categories": self.features.levels, "steady": self.features.steady}
        return super().describe() | features | {"outcome": self.outcome, "blank": self.blank}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.features.restore(saved.get("feature_categories", {}), saved.get("steady"))
        self.outcome = Entry(saved.get("outcome") or "choice", "", "outcome").choice(KINDS)
        self.blank = {name: texts(columns) for name, columns in saved.get("blank", {}).items()}

    def categories(self) -> dict[str, list[str]]:
        return super().categories() | self.features.levels

    def names(self) -> list[str]:
        names = [f"{name}: constant" for name in self.constants]
        names += [f"{name}: {term}" for name in self.responding() for term in self.context.names()]
        return names + self.features.names()

    def probabilities(self, model: Any, rows: Rows) -> np.ndarray | None:
        # The default fit has the column whatever it found; without noise its probabilities are 0 and 1.
        return model.predict_mean(rows.U, **rows.per_row) if model._is_logit() or hasattr(model, "logit_") else None

    def by_alternative(self, rows: Rows, values: np.ndarray) -> dict[str, float]:
        """Return the mean over the observations of ``values``, shape (n, d), for each alternative."""
        identity, labels = rows.identity or (
            np.broadcast_to(np.arange(values.shape[1]), values.shape),
            self.alternatives,
        )
        weighted = values * (rows.importance / rows.importance.sum())[:, None]
        return dict(
            zip(
                labels, np.bincount(identity[identity >= 0], weighted[identity >= 0], len(labels)).tolist(), strict=True
            )
        )

    def remarks(self, rows: Rows) -> list[str]:
        if not self.training:
            return []
        remarks, others = [], [name for name in self.alternatives if name not in self.constants]
        for name, columns in self.blank.items():
            lack = ", and it has no constant to stand for them" * (name in others and len(others) > 1)
            if lack or set(columns) < set(self._attributes(name)):
                remarks.append(
                    f"{quote(name)} has no values for {', '.join(map(quote, columns))}, which count as 0{lack}"
                )
        shares = self.by_alternative(rows, rows.Y)
        unchosen = [name for name, share in shares.items() if share == 0]
        # Without a choice of the reference, all the other constants rise for ever.
        for name in (name for name in unchosen if name in self.constants or (self.constants and others == [name])):
            whose = "its constant has" if name in self.constants else "the other constants have"
            remarks.append(f"{quote(name)} is never chosen, so {whose} no finite estimate")
        return remarks

    def _attributes(self, alternative: str) -> list[str]:
        """Return the columns that describe an alternative."""
        return [name for name in self.features.sources() if name not in self.features.steady]

    def _never_given(self, table: Table, column: str, rows: np.ndarray) -> bool:
        """Say whether a column is blank in all these rows, other than through a formula that fails there."""
        return bool(table.missing(column)[rows].all()) and not table.fault(int(rows.argmax()), column)[1]

    def responding(self) -> list[str]:
        """Return the alternatives with weights for the context; the others are the reference."""
        return (self.constants or self.alternatives[1:]) if self.context.columns else []

    def _design(self, table: Table, n: int, d: int) -> np.ndarray:
        own = len(self.constants) + len(self.responding()) * self.context.width()
        return zeros(table, n, d, own + self.features.width() + ("offset" in self.keys))

    def _feature_places(self) -> slice:
        """Return where the features stand in the design: after the alternatives' own, and before the offset."""
        return slice(len(self.names()) - self.features.width(), len(self.names()))

    def _fill_own(self, U: np.ndarray, identity: np.ndarray, context: np.ndarray) -> None:
        """Fill the first features; ``identity`` (n or 1, d) holds each entry's alternative."""
        for index, name in enumerate(self.constants):
            U[:, :, index] = identity == self.alternatives.index(name)
        start, width = len(self.constants), context.shape[1]
        for name in self.responding():
            is_it = identity == self.alternatives.index(name)
            U[:, :, start : start + width] = is_it[:, :, None] * context[:, None, :]
            start += width
