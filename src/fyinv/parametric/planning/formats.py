"""LP and MPS files, which HiGHS reads and writes."""

import gzip
import os
import re
import tempfile
import zlib
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from fyinv._support.atomic import replacing
from fyinv.errors import InputError, UnsupportedError
from fyinv.parametric.planning.statement import Statement

_MOST_BYTES = 2**29
_SENSES = {"min": highspy.ObjSense.kMinimize, "max": highspy.ObjSense.kMaximize}
_KINDS = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
#: HiGHS reads on after such a warning, but has then left out part of the file.
_LEFT_OUT = re.compile(r"ignor|not defined|undefined|duplicate|same name", re.IGNORECASE)


def file_format(path: str | os.PathLike[str]) -> str | None:
    """Return ".lp" or ".mps" if the file's name says so, with or without ".gz"."""
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    return suffix if suffix in (".lp", ".mps") else None


def _required_format(path: str | os.PathLike[str]) -> str:
    if (suffix := file_format(path)) is None:
        raise InputError(f"{path}: a model's name must end in .lp or .mps, and perhaps then .gz")
    return suffix


def _solver() -> Any:
    solver = highspy.Highs()
    solver.setOptionValue("log_to_console", False)
    solver.setOptionValue("small_matrix_value", 1e-12)
    return solver


def read_file(path: str | os.PathLike[str]) -> Statement:
    """Return the model in an LP or MPS file."""
    suffix, text, solver = _required_format(path), _text(path), _solver()
    with tempfile.TemporaryDirectory() as folder:
        copy, log = Path(folder, f"model{suffix}"), Path(folder, "log")
        copy.write_text(text, "utf-8")
        solver.setOptionValue("log_file", str(log))
        failed = solver.readModel(str(copy)) == highspy.HighsStatus.kError
        solver.setOptionValue("log_file", "")
        complaints = log.read_text("utf-8", "replace").splitlines()
    for line in complaints:
        kind, _, cause = line.partition(":")
        if kind == "ERROR" or (kind == "WARNING" and _LEFT_OUT.search(cause)):
            raise InputError(f"{path}: HiGHS cannot read all of it as {suffix[1:].upper()}: {cause.strip()[:200]}")
    if failed:
        raise InputError(f"{path}: HiGHS cannot read it as {suffix[1:].upper()}")
    try:
        statement = from_highs(solver)
    except (InputError, UnsupportedError) as error:
        raise type(error)(f"{path}: {error}") from None
    if re.match(r"\*SENSE:Maximize", text) and "OBJSENSE" not in text:  # PuLP states the sense in a comment.
        statement.sense = "max"
        # From version 4 it also negates the costs. Only its way of writing exponents tells those files apart.
        statement.costs *= -1.0 if re.search(r"\d\.\d{12}e-?\d\b", text) else 1.0
    return statement


def _text(path: str | os.PathLike[str]) -> str:
    try:
        with Path(path).open("rb") as file:
            data = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(_MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path}: larger than the limit of {_MOST_BYTES >> 20} MB for a model")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return re.sub(r"\r\n?", "\n", text).replace("\u00a0", " ") + "\n"


def from_highs(source: Any) -> Statement:
    """Return the model of a ``Highs``, a ``HighsModel`` or a ``HighsLp``."""
    model = source.getModel() if isinstance(source, highspy.Highs) else source
    if isinstance(model, highspy.HighsModel) and any(model.hessian_.value_):
        raise UnsupportedError("the model's objective is quadratic: state it with ForwardProblem.from_cvxpy")
    lp: Any = getattr(model, "lp_", model)
    variables, constraints = (
        [name or f"{letter}{place}" for place, name in enumerate(names or [""] * count)]
        for letter, names, count in (("c", lp.col_names_, lp.num_col_), ("r", lp.row_names_, lp.num_row_))
    )
    kinds = lp.integrality_ or [_KINDS[0]] * lp.num_col_
    for name, kind in zip(variables, kinds, strict=True):
        if kind not in _KINDS:
            raise UnsupportedError(f"{name} is semi-continuous: state that with a binary variable")
    entries = lp.a_matrix_
    layout = sparse.csc_array if entries.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    return Statement(
        variables,
        constraints,
        layout((entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_)),
        np.append(lp.col_lower_, lp.row_lower_),
        np.append(lp.col_upper_, lp.row_upper_),
        [kind == _KINDS[1] for kind in kinds],
        np.array(lp.col_cost_),
        lp.offset_,
        "max" if lp.sense_ == _SENSES["max"] else "min",
    )


def write_file(statement: Statement, path: str | os.PathLike[str]) -> None:
    """Write the model atomically, in the format that the file's name says."""
    suffix, solver, width, matrix = _required_format(path), _solver(), len(statement.variables), statement.matrix
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.offset_, lp.sense_ = statement.costs, statement.constant, _SENSES[statement.sense]
    lp.col_lower_, lp.row_lower_ = np.split(statement.lows, [width])
    lp.col_upper_, lp.row_upper_ = np.split(statement.highs, [width])
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    lp.integrality_ = [_KINDS[whole] for whole in statement.integer.tolist()] if statement.integer.any() else []
    lp.col_names_, lp.row_names_ = (_allowed(names, suffix) for names in (statement.variables, statement.constraints))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"model{suffix}")
        if highspy.HighsStatus.kError in (solver.passModel(lp), solver.writeModel(str(copy))):
            raise InputError(f"{path}: HiGHS cannot write this model; look for a number above 1e15")
        data = copy.read_bytes()
    with replacing(path) as temporary:
        temporary.write_bytes(gzip.compress(data, mtime=0) if Path(path).suffix.lower() == ".gz" else data)


def _allowed(names: list[str], suffix: str) -> list[str]:
    """Return the names as the format can hold them. At one that it cannot, HiGHS would number them all instead."""
    if suffix == ".mps":
        return [re.sub(r"\s", "_", name) for name in names]
    bracketed = (name.replace("[", "(").replace("]", ")") for name in names)
    return [re.sub(r"[^\w!\"#$%&(),.;?@{}~]|^(?=[\d.])", "_", name, flags=re.ASCII) for name in bracketed]
