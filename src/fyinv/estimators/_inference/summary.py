"""The table of a fitted model, with notes on what its intervals mean."""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from fyinv._support.arrays import FloatArray, as_count, as_number
from fyinv.errors import FitWarning, InputError
from fyinv.estimators._inference.covariance import FEW_GROUPS
from fyinv.estimators._inference.evidence import critical_value
from fyinv.estimators._inference.fitted import ConvexFit
from fyinv.estimators._inference.identification import affected
from fyinv.estimators._inference.ratios import from_covariance, from_draws
from fyinv.estimators._inference.uncertainty import Uncertainty, measure

_FRACTIONAL = (
    "The weights count copies of a row, yet are not whole numbers, so their scale sets the errors. If they are a "
    "survey's, give them as 'sampling_weight'."
)


@dataclass(frozen=True)
class Summary:
    """What an estimator's ``summary()`` returns. Print it, or read its parts.

    Attributes
    ----------
    title : str
        The first line of the printed summary.
    method : str
        How the intervals were found.
    table : data frame
        A row for each of θ's p entries, with estimate, std_error, z, p_value, lower and upper; NaN where undetermined.
    notes : list of str
        What the intervals mean, and what the data leave open.
    covariance : array of shape (p, p), or None
        θ's covariance, where the errors come from one. Its diagonal is 0 for an entry that bounds fix, and NaN for one
        that is undetermined. It leaves out the effects of single edges, which come last.
    draws : array of shape (draws, p), or None
        Values of θ, where the intervals are their quantiles.
    cautions : list of str
        The ``notes`` that must not be missed.
    freedom : float
        The degrees of freedom of the t distribution behind the intervals; infinite for the normal one.

    Examples
    --------
    Choices by true weights of −0.1 a minute and −0.5 a euro:

    >>> import numpy as np
    >>> from fyinv import ForwardProblem, InverseOptimizer, costs, regions
    >>> rng = np.random.default_rng(0)
    >>> U = rng.uniform(0, [40, 8], (1000, 3, 2))
    >>> Y = np.eye(3)[(U @ [-0.1, -0.5] + rng.gumbel(size=(1000, 3))).argmax(axis=1)]
    >>> model = InverseOptimizer(ForwardProblem(regions.Simplex(), costs.Features(), "max")).fit(U, Y)
    >>> summary = model.summary(names=["minutes", "euros"])
    >>> summary.table.loc["euros", ["lower", "upper"]].round(2).tolist()
    [-0.57, -0.45]
    """

    title: str
    method: str
    table: pd.DataFrame
    notes: list[str]
    covariance: FloatArray | None = None
    draws: FloatArray | None = None
    cautions: Sequence[str] = ()
    freedom: float = np.inf

    def ratio(
        self, numerator: str | int, denominator: str | int, alpha: float = 0.05, factor: float = 1.0
    ) -> pd.Series:
        """Return the ratio of two entries of θ, such as a value of time, with its interval.

        The interval is the delta method's. With a denominator within four standard errors of 0 it is Fieller's, which
        is the whole line if the denominator may be 0.

        Parameters
        ----------
        numerator, denominator : str or int
            The entries, by name or by position.
        alpha : float
            The interval has level 1 − ``alpha``.
        factor : float
            Multiplies the ratio, to change its unit.

        Returns
        -------
        Series
            A row like those of ``table``.

        Examples
        --------
        By the true weights, an hour is worth 12 euros.

        >>> import numpy as np
        >>> from fyinv import ForwardProblem, InverseOptimizer, costs, regions
        >>> rng = np.random.default_rng(0)
        >>> U = rng.uniform(0, [40, 8], (1000, 3, 2))
        >>> Y = np.eye(3)[(U @ [-0.1, -0.5] + rng.gumbel(size=(1000, 3))).argmax(axis=1)]
        >>> model = InverseOptimizer(ForwardProblem(regions.Simplex(), costs.Features(), "max")).fit(U, Y)
        >>> summary = model.summary(names=["minutes", "euros"])
        >>> summary.ratio("minutes", "euros", factor=60)[["lower", "upper"]].round().tolist()
        [11.0, 14.0]
        """
        check_alpha(alpha)
        labels = list(self.table.index)
        for entry in (numerator, denominator):
            if entry not in labels and entry not in range(len(labels)):
                raise InputError(
                    f"ratio: there is no entry {entry!r}, only {listed(labels, np.ones(len(labels), bool))}"
                )
        pair = [labels.index(entry) if isinstance(entry, str) else entry for entry in (numerator, denominator)]
        theta, found = self.table["estimate"].to_numpy()[pair], (np.nan, np.nan, np.nan)
        with np.errstate(all="ignore"):
            estimate = factor * theta[0] / theta[1] if theta[1] else np.nan
            variances = np.diagonal(self.covariance) if self.covariance is not None else np.zeros(0)
            if (
                self.covariance is not None
                and max(pair) < len(variances)
                and np.isfinite(estimate + variances[pair].sum())
            ):
                if self.draws is None:
                    found = from_covariance(theta, self.covariance[np.ix_(pair, pair)], alpha, self.freedom)
                else:
                    found = from_draws(self.draws[:, pair], alpha, self.freedom)
            ends = np.sort(factor * np.array(found[1:]))[:, None]
        name = f"{labels[pair[0]]} / {labels[pair[1]]}"
        return tabulate(np.array([estimate]), np.array([abs(factor) * found[0]]), ends, [name], self.freedom).iloc[0]

    def __str__(self) -> str:
        body = self.table.to_string(float_format="{:.4g}".format, na_rep="-", max_rows=80)
        rule = "=" * max(len(self.title), *map(len, body.splitlines()))
        notes = [textwrap.fill(note, 100, initial_indent="* ", subsequent_indent="  ") for note in self.notes]
        return "\n".join([self.title, rule, body, rule, *notes])

    __repr__ = __str__


def check_alpha(alpha: float) -> None:
    """Refuse a level that is no probability."""
    if not 0 < as_number("alpha", alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1, got {alpha!r}")


def check_request(alpha: float, method: str) -> None:
    """Refuse a summary's arguments if they mean nothing."""
    check_alpha(alpha)
    if method not in ("auto", "sandwich", "bootstrap", "hessian"):
        raise InputError(f"method must be 'auto', 'sandwich', 'bootstrap' or 'hessian', got {method!r}")


def tabulate(
    theta: FloatArray, errors: FloatArray, ends: FloatArray, labels: list[str], freedom: float = np.inf
) -> pd.DataFrame:
    """Return a summary's table, given the lower and the upper ``ends``."""
    z = theta / np.where(errors > 1e-12 * np.abs(theta), errors, np.nan)
    columns = {"estimate": theta, "std_error": errors, "z": z, "p_value": 2 * stdtr(freedom, -np.abs(z))}
    return pd.DataFrame(columns | {"lower": ends[0], "upper": ends[1]}, index=labels)


def listed(labels: list[str], mask: np.ndarray) -> str:
    """Return the first few of the labels that ``mask`` selects, and how many more there are."""
    chosen = [label for label, selected in zip(labels, mask, strict=True) if selected]
    return ", ".join(chosen[:6]) + f" and {len(chosen) - 6:,} more" * (len(chosen) > 6)


def known_covariance(covariance: FloatArray | None, errors: FloatArray, fixed: np.ndarray) -> FloatArray | None:
    """Return the covariance with 0 for the entries that are ``fixed``, and NaN for the others that have no error."""
    if covariance is None:
        return None
    factors = np.where(fixed, 0.0, np.where(np.isnan(errors), np.nan, 1.0))[: len(covariance)]
    return np.nan_to_num(covariance) * np.outer(factors, factors)


def no_maximum_note(labels: list[str], mask: np.ndarray) -> str:
    """Say which of a logit's weights have no finite estimate."""
    return (
        f"No finite estimate for {listed(labels, mask)}: the likelihood rises for ever, as when a category never chose "
        "an option. The value shown is only large, and has no interval."
    )


def few_groups_caution(groups: int | None) -> list[str]:
    """Say so if the groups are too few to show how much they differ."""
    if groups == 1:
        return ["No intervals: all rows are in one group, which cannot show how much groups differ."]
    if not groups or groups >= FEW_GROUPS:
        return []
    return [f"Only {groups} groups show how much groups differ, so the intervals are widened, and are still rough."]


def weighting_notes(design: Mapping[str, bool]) -> list[str]:
    """Return the notes on the rows' weights, and warn of counts that are not whole."""
    if design.get("fractional"):
        warnings.warn(_FRACTIONAL, FitWarning, stacklevel=4)
        return [_FRACTIONAL]
    return ["The weights are sampling weights, so their scale does not change the errors."] * design.get("sampled", 0)


def summarize(model: ConvexFit, alpha: float, names: Sequence[str] | None, method: str, n_boot: int | None) -> Summary:
    """Return the summary. The standard errors are kept on the model, since a bootstrap is slow."""
    check_request(alpha, method)
    labels = model._parameter_names(names)
    key = method, None if n_boot is None else as_count("n_boot", n_boot, least=2)
    if key not in model._uncertainties:
        model._uncertainties[key] = measure(model, *key)
    found: Uncertainty = model._uncertainties[key]

    theta, errors = model.theta_.ravel(), found.std_error
    ends = theta + np.outer([-1, 1], critical_value(alpha, found.freedom) * errors)
    bounds = model._fitter(model._training[0]).bounds
    table = tabulate(theta, errors, ends if bounds is None else ends.clip(*bounds), labels, found.freedom)
    title = (
        f"{type(model).__name__}: {model._training[0].n:,} rows, {model.regularizer}, lam={model.lam_:.3g}, "
        f"ridge={model.ridge_:.3g}; {100 * (1 - alpha):g}% {found.method} intervals"
    )
    groups = model._training[1]
    cautions = [*found.cautions, *few_groups_caution(groups.max() + 1 if model._design.get("grouped") else None)]
    if found.without_maximum is not None and found.without_maximum.any():
        names_held = listed(labels, found.without_maximum)
        held = f"Only the ridge holds {names_held}: without it the likelihood would rise for ever."
        cautions.append(held if model.ridge_ else no_maximum_note(labels, found.without_maximum))
    notes = _notes(model, found, labels) + weighting_notes(model._design) + cautions
    fixed = np.zeros(len(theta), bool) if bounds is None else bounds[0] == bounds[1]
    covariance = known_covariance(found.covariance, errors, fixed)
    return Summary(title, found.method, table, notes, covariance, None, cautions, found.freedom)


def _notes(model: ConvexFit, found: Uncertainty, labels: list[str]) -> list[str]:
    batch, groups = model._training
    notes = [
        "The intervals are for the value that this regularised fit tends to with many rows. The regulariser, and "
        "noise in the costs, can bias that value for the true theta."
    ]
    is_logit = found.without_maximum is not None and model.lam_ == 1 and model.ridge_ == 0
    notes = ["These settings give the multinomial logit."] if is_logit else notes
    if model.status_ != "ok":
        notes.append(f"Take care: {model.message_}.")
    if batch.cost.offset is None and batch.quadratic == 0 and not is_logit:
        notes.append(
            "Scale: any positive multiple of theta gives the same decisions, and only lam sets its scale. Read "
            "signs and ratios; the intervals are on that scale."
        )
    kinds = (
        (found.directions.collinear, "change no cost, because features are collinear or zero"),
        (found.directions.invariant, f"change no decision, being {batch.region.invariance}"),
        (
            found.directions.flat,
            "change no decision in this sample" + ", so that only the ridge holds them" * bool(model.ridge_),
        ),
    )
    for directions, cause in kinds:
        if directions.size and (
            found.without_maximum is None or (affected(batch, directions) & ~found.without_maximum).any()
        ):
            moved = listed(labels, affected(batch, directions))
            notes.append(f"Not identified: free directions ({directions.shape[1]:,}) {cause}. No interval for {moved}.")
    if found.replicates is not None:
        reason = f", because {found.obstacle}" if found.obstacle else ""
        failed = f"; {found.failures} more had no minimum, so the errors are too small" * bool(found.failures)
        notes.append(f"Standard errors come from {len(found.replicates)} bootstrap refits{reason}{failed}.")
    if hasattr(model, "cv_results_") or getattr(model, "refined_", False):
        notes.append("Settings that were chosen from the data are treated as fixed.")
    if model._design.get("grouped", groups is not None) and found.method != "hessian":
        notes.append("Rows of one group may be dependent; the errors allow for it.")
    return notes
