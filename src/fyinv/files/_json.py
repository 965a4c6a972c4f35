"""Python values as strict JSON, in which a key that starts with $ marks another type."""

import datetime
import inspect
import math
from typing import Any

import numpy as np

from fyinv.errors import InputError, UnsupportedError

_SPLITTERS = {
    *("KFold", "GroupKFold", "RepeatedKFold", "StratifiedKFold", "ShuffleSplit", "GroupShuffleSplit"),
    *("LeaveOneOut", "LeavePOut", "LeaveOneGroupOut", "LeavePGroupsOut", "PredefinedSplit", "TimeSeriesSplit"),
}
_DTYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64", "U": "str", "O": "object"}


def encode_setting(value: Any) -> Any:
    """Predictions need no setting, so one that is code is only named; a refit refuses that text."""
    try:
        return encode(value)
    except UnsupportedError:
        return f"<a {type(value).__name__}, which was not saved>"


def encode(value: Any) -> Any:
    """Return ``value`` as strict JSON values, from which ``decode`` gives an equal value back."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | range):
        return [encode(item) for item in value]
    if isinstance(value, tuple | frozenset):
        return {"$tuple" if isinstance(value, tuple) else "$frozenset": [encode(item) for item in value]}
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, bytes):
        return {"$bytes": value.hex()}
    if isinstance(value, datetime.date):
        return {"$datetime" if isinstance(value, datetime.datetime) else "$date": value.isoformat()}
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in _DTYPES:
        return {"$array": [_DTYPES[array.dtype.kind], list(array.shape), encode(array.ravel().tolist())]}
    kind = type(value)
    if kind.__name__ in _SPLITTERS and kind.__module__.startswith("sklearn."):
        known = vars(value) | getattr(value, "cvargs", {})
        arguments = {name: encode_setting(known[name]) for name in inspect.signature(kind).parameters if name in known}
        return {"$splitter": [kind.__name__, arguments]}
    raise UnsupportedError(f"a {kind.__name__} cannot be saved as JSON")


def decode(entries: dict[str, Any]) -> Any:
    """Return what a JSON object stands for; this is an ``object_hook``, so its values are decoded already."""
    tag = next((key for key in entries if key.startswith("$")), None)
    if tag is None:
        return entries
    if tag not in _DECODERS or len(entries) > 1:
        raise InputError(f"unknown type {tag!r}")
    return _DECODERS[tag](entries[tag])


def _array(parts: list[Any]) -> np.ndarray:
    dtype, shape, values = parts
    if dtype not in _DTYPES.values():
        raise InputError(f"unknown array type {dtype!r}")
    return (np.array(values, str) if dtype == "str" else np.fromiter(values, dtype)).reshape(shape)


def _splitter(parts: list[Any]) -> Any:
    from sklearn import model_selection

    name, arguments = parts
    if name not in _SPLITTERS:
        raise InputError(f"unknown splitter {name!r}")
    return getattr(model_selection, name)(**arguments)


_DECODERS: dict[str, Any] = {
    "$float": float,
    "$tuple": tuple,
    "$frozenset": frozenset,
    "$dict": dict,
    "$bytes": bytes.fromhex,
    "$date": datetime.date.fromisoformat,
    "$datetime": datetime.datetime.fromisoformat,
    "$array": _array,
    "$splitter": _splitter,
}
