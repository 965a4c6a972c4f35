"""What each weight means, in words that need no statistics."""

import math
from typing import Any

import numpy as np

from fyinv.files.layouts.base import Layout
from fyinv.files.layouts.choices import Choices
from fyinv.files.layouts.decisions import DecisionTable
from fyinv.files.layouts.model import ModelTable

_NO_SCALE = "Doubling all the weights would change no decision, so read their signs and ratios, not their sizes."


def rounded(value: float) -> str:
    """Return three digits, without an exponent where a reader would not use one."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "−∞" if value < 0 else "∞"
    plain = 1e-5 <= abs(value) < 1e9 or value == 0
    text = np.format_float_positional(value + 0.0, 3, fractional=False, trim="-") if plain else f"{value:.2e}"
    return text.replace("-", "−")


def explained(result: dict[str, Any], layout: Layout, model: Any) -> tuple[str, list[dict[str, Any]]]:
    """Return how to read the weights, and each of them with its ``meaning``."""
    weights = result["relative"] or result["weights"]
    meanings: list[str] = []
    if result.get("trees"):
        opening = "Trees add to these weights, so the curves below show each feature's whole effect."
    elif isinstance(layout, Choices):
        opening, meanings = _of_choices(layout, model, weights)
    elif isinstance(layout, DecisionTable):
        opening, meanings = _of_amounts(layout, model, weights)
    elif isinstance(layout, ModelTable):
        opening, meanings = _of_plans(layout, model, weights)
    elif result["relative"]:
        base = weights[0]["of"]
        opening = f"Routes show only how the features trade against each other, so each is given in units of {base}."
        meanings = [_of_route(each["name"], each["estimate"], base, layout) for each in weights]
    else:
        opening, meanings = _NO_SCALE, []
    found = []
    for weight, meaning in zip(weights, meanings or [""] * len(weights), strict=True):
        doubt = " The data do not show that it matters." if weight["lower"] <= 0 <= weight["upper"] else ""
        found.append(weight | {"meaning": meaning + doubt})
    return opening, found


def _cause(term: str, layout: Layout) -> str:
    """Return a term as the subject of a sentence: a category against its reference, or one more unit."""
    column, _, level = term.partition("=")
    if level not in (levels := layout.categories().get(column, [])):
        return f"One more unit of {term}"
    others = [each for each in levels if not any(f"{column}={each}" in name for name in layout.names())]
    return f"Having {column} = {level}" + (f" rather than {others[0]}" if len(others) == 1 else "")


def _of_choices(layout: Choices, model: Any, weights: list[dict[str, Any]]) -> tuple[str, list[str]]:
    scale = None
    if model._is_logit():
        scale = float(np.ravel(model.cost_noise_)[0] if hasattr(model, "cost_noise_") else model.lam_)
    owners = layout.constants or layout.responding()
    others = [name for name in layout.alternatives if name not in owners]
    reference = " or ".join(others[:3]) + (" or another" if len(others) > 3 else "")
    terms = [(name, "") for name in layout.constants]
    terms += [(name, term) for name in layout.responding() for term in layout.context.names()]
    terms += [("", each["name"]) for each in weights[len(terms) :]]

    def effect(value: float) -> tuple[str, str]:
        gain = model.problem.sign * value
        size = "" if scale is None or abs(gain) > 20 * scale else f" by {rounded(100 * abs(math.expm1(gain / scale)))}%"
        return ("raises" if gain > 0 else "lowers"), size

    meanings, measure = [], "appeal" if scale is None else "odds"
    for (owner, term), weight in zip(terms, weights, strict=True):
        verb, size = effect(weight["estimate"])
        if not term:
            meanings.append(f"Other things equal, being {owner} rather than {reference} {verb} the {measure}{size}.")
        else:
            whose = f"the {measure} of {owner} against {reference}" if owner else f"an alternative's {measure}"
            meanings.append(f"{_cause(term, layout)} {verb} {whose}{size}.")
    best = "most" if layout.sense == "max" else "least"
    opening = f"Each chooser takes the alternative whose weighted features add up to the {best}."
    if owners:
        opening += f" The reference is {reference}: the other alternatives are measured against it."
    return opening + ("" if scale is not None else f" {_NO_SCALE}"), meanings


def _of_amounts(layout: DecisionTable, model: Any, weights: list[dict[str, Any]]) -> tuple[str, list[str]]:
    def amount(weight: dict[str, Any]) -> str:
        kind = "gain" if model.problem.sign * weight["estimate"] > 0 else "cost"
        return f"{kind} of {rounded(abs(weight['estimate']))}"

    if layout.cost == "matrix":
        terms = ([""] if layout.intercept else []) + layout.context.names()
        pairs = [(decision, term) for decision in layout.decision for term in terms]
    elif layout.cost == "features":
        pairs = [("a decision", term) for term in layout.features.names()]
    else:
        pairs = list(zip(layout.decision, layout.context.columns, strict=True))
    meanings = []
    for (decision, term), weight in zip(pairs, weights, strict=False):
        if layout.cost == "additive":
            meanings.append(f"A {amount(weight)} for each unit of {decision}, beside {term} and in its units.")
        elif term:
            meanings.append(f"{_cause(term, layout)} adds a {amount(weight)} to each unit of {decision}.")
        else:
            meanings.append(f"A {amount(weight)} for each unit of {decision}.")
    for weight in weights[len(pairs) :]:
        meanings.append(f"A cost of {rounded(weight['estimate'])} times the square of the amount.")
    opening = f"Each decision has {'the most gain' if layout.sense == 'max' else 'the least cost'} within its limits."
    has_scale = getattr(model, "scale_", "data") in ("data", "guess", "nearest")
    return opening + ("" if has_scale else f" {_NO_SCALE}"), meanings


def _of_plans(layout: ModelTable, model: Any, weights: list[dict[str, Any]]) -> tuple[str, list[str]]:
    kind, meanings = "gain" if layout.sense == "max" else "cost", []
    for weight, guess in zip(weights, model.problem.cost.guess, strict=True):
        value = rounded(weight["estimate"])
        meanings.append(
            f"A {kind} of {value} for each unit of {weight['name']}, where the model said {rounded(guess)}."
        )
    opening = f"Each plan has the {'most gain' if layout.sense == 'max' else 'least cost'} that the model allows."
    return opening + ("" if getattr(model, "scale_", "data") == "data" else f" {_NO_SCALE}"), meanings


def _of_route(name: str, ratio: float, base: str, layout: Layout) -> str:
    if name == base:
        return "The unit of the others."
    feature, _, context = name.partition(": ")
    worth = f"{'is as bad as' if ratio >= 0 else 'makes up for'} {rounded(abs(ratio))} more of {base}"
    if context:
        return f"{_cause(context, layout)} changes what a unit of {feature} counts as, by {rounded(ratio)} of {base}."
    return f"{_cause(feature, layout)} {worth}."
