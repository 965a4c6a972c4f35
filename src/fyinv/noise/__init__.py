"""Why decisions are not exactly optimal, in the user's units. A default fit keeps one of these as ``noise_model_``."""

from dataclasses import fields
from typing import Any

from fyinv.noise.base import NoiseModel, NoNoise, UnknownNoise
from fyinv.noise.both import BothNoises
from fyinv.noise.costs import CostNoise
from fyinv.noise.decisions import DecisionNoise
from fyinv.noise.logit import LogitNoise
from fyinv.noise.lognormal import LogNormalNoise
from fyinv.noise.strays import WithStrays

_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (NoNoise, UnknownNoise, DecisionNoise, CostNoise, LogNormalNoise, LogitNoise, BothNoises, WithStrays)
}


def describe(noise: NoiseModel) -> dict[str, Any]:
    """Return a noise model as plain values, the form in which it is saved and pickled."""
    values = {field.name: getattr(noise, field.name) for field in fields(noise)}
    plain = {name: describe(value) if isinstance(value, NoiseModel) else value for name, value in values.items()}
    return {"kind": type(noise).__name__} | plain


def restore(description: dict[str, Any], d: int) -> NoiseModel:
    """Undo ``describe``, and refuse values that no noise on decisions of ``d`` entries can have."""
    values = {name: restore(value, d) if isinstance(value, dict) else value for name, value in description.items()}
    del values["kind"]
    noise: NoiseModel = _KINDS[description["kind"]](**values)
    noise.validate(d)
    return noise
