"""The named parameters that a model learns, and how θ lays them out."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray, Shape, as_floats
from fyinv.costs import Cost
from fyinv.errors import InputError, UnsupportedError


class Unknown(NamedTuple):
    """One parameter. ``guess`` is NaN where there is none, and ``definite`` is 1 or −1 for a semidefinite matrix."""

    name: str
    shape: Shape
    guess: FloatArray
    low: FloatArray
    high: FloatArray
    symmetric: bool = False
    definite: int = 0


class Parameters(Cost):
    """Stands for the cost of a model that states its own objective. θ joins the parameters flat, in order.

    A symmetric matrix repeats entries, so derivatives are by the ``own`` entries of θ, and θ = own[``source``].
    """

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.unknowns = list(unknowns)
        ends = np.cumsum([0, *(math.prod(unknown.shape) for unknown in unknowns)])
        self.size = int(ends[-1])
        self.theta_shape = (self.size,)
        #: The positions in θ of each parameter's entries, in its own shape.
        self.places: list[IntArray] = [
            np.arange(start, stop).reshape(unknown.shape)
            for unknown, start, stop in zip(unknowns, ends, ends[1:], strict=False)
        ]
        first = [np.minimum(at, at.T) if one.symmetric else at for one, at in zip(unknowns, self.places, strict=True)]
        self.own, self.source = np.unique(np.concatenate([np.ravel(at) for at in first]), return_inverse=True)
        self.guess, self.low, self.high = (
            np.concatenate([np.ravel(getattr(unknown, part)) for unknown in unknowns])
            for part in ("guess", "low", "high")
        )

    def split(self, theta: np.ndarray) -> dict[str, Any]:
        """Return θ by name, each parameter in its own shape."""
        return {unknown.name: theta[at] for unknown, at in zip(self.unknowns, self.places, strict=True)}

    def joined(self, theta: Any) -> FloatArray:
        """Return a flat θ, given flat or by name, once it is seen to respect the parameters' attributes."""
        if isinstance(theta, dict):
            given, theta = theta, np.empty(self.size)
            if set(given) != set(wanted := [unknown.name for unknown in self.unknowns]):
                raise InputError(f"theta must give {', '.join(wanted)}, got {', '.join(map(str, given))}")
            for unknown, at in zip(self.unknowns, self.places, strict=True):
                value = as_floats(unknown.name, given[unknown.name])
                if value.shape not in ((), unknown.shape):
                    raise InputError(f"{unknown.name} must have shape {unknown.shape}, got {value.shape}")
                theta[at] = value
        theta = as_floats("theta", theta).ravel()
        if len(theta) != self.size:
            raise InputError(f"theta must have shape {self.theta_shape}, got {theta.shape}")
        for unknown, at in zip(self.unknowns, self.places, strict=True):
            check_values(unknown, theta[at][None])
        return theta

    def narrowed(self, bounds: tuple[FloatArray, FloatArray] | None) -> tuple[FloatArray, FloatArray] | None:
        """Return the part of the ``bounds`` that the parameters' attributes allow, or None if nothing is bounded."""
        low, high = (
            (self.low, self.high) if bounds is None else (self.low.clip(bounds[0]), self.high.clip(None, bounds[1]))
        )
        if (low > high).any():
            raise InputError(f"bounds leave no room for {self.names()[(low > high).argmax()]}, given its attributes")
        return (low, high) if np.isfinite([low, high]).any() else None

    def names(self, shape: Shape = (), context: Any = None, decision: Any = None) -> list[str]:
        return [
            unknown.name + (f"[{', '.join(map(str, index))}]" if index else "")
            for unknown in self.unknowns
            for index in np.ndindex(unknown.shape)
        ]

    def describe(self) -> dict[str, Any]:
        return {"kind": "parameters " + ", ".join(f"{one.name}{list(one.shape)}" for one in self.unknowns)}

    def __repr__(self) -> str:
        return f"learn=[{', '.join(unknown.name for unknown in self.unknowns)}]"

    def _layout(self, *_: Any, **__: Any) -> NoReturn:
        raise UnsupportedError("this needs costs that are linear in theta, which this model does not have")

    linear = transpose = _layout


def with_weights(size: int, count: int) -> Parameters:
    """Return the layout of a θ of this ``size`` that ends with ``count`` quadratic weights."""
    if size <= count:
        raise InputError(f"theta must hold the cost's parameters, and then {count} quadratic weights")
    parts = ("theta", size - count, -np.inf), ("quadratic", count, 0.0)
    return Parameters([Unknown(name, (k,), *np.tile([[np.nan], [low], [np.inf]], k)) for name, k, low in parts])


def check_values(declared: Unknown, values: FloatArray) -> None:
    """Refuse values, one a row, that a parameter's attributes forbid. The model's convexity rests on them."""
    bad = ((values < declared.low) | (values > declared.high)).reshape(len(values), -1).any(axis=1)
    cause = "is outside the range that its parameter declares"
    if declared.symmetric and not bad.any():
        rounding = 1e-8 * np.abs(values).max(axis=(1, 2))
        bad = np.abs(values - values.swapaxes(1, 2)).max(axis=(1, 2)) > rounding
        cause = "must be symmetric"
        if declared.definite and not bad.any():
            bad = np.linalg.eigvalsh(declared.definite * values)[:, 0] < -rounding
            cause = f"must be {'positive' if declared.definite > 0 else 'negative'} semidefinite"
    if bad.any():
        row = int(bad.argmax()) if len(values) > 1 else None
        cause = f"{declared.name} {cause}"
        raise InputError(cause if row is None else f"{cause} in row {row}", row, cause)
