"""The parts of CVXPY that can be restated. Any other is refused by name, and so is one that a later CVXPY adds."""

from typing import Any

import cvxpy as cp
from cvxpy.expressions.leaf import Leaf

from fyinv.errors import UnsupportedError
from fyinv.regions.convex.parts import marks_of, parts_of, settings_of

#: The classes whose value follows from their arguments and plain numbers, in lower case and without underscores.
_NAMES = """
minimize maximize equality inequality zero nonneg nonpos soc expcone powcone3d powcone3dapprox powconend psd finiteset
addexpression negexpression mulexpression divexpression multiply kron conv convolve sum cumsum trace promote broadcastto
index specialindex reshape transpose hstack vstack concatenate diagmat diagvec uppertri conj
nonnegwrap nonposwrap psdwrap nsdwrap symmetricwrap skewsymmetricwrap hermitianwrap
abs entr exp xexp log log1p logistic kldiv relentr huber power powerapprox maximum minimum max min cummax
norm1 norminf pnorm pnormapprox geomean geomeanapprox logsumexp quadform quadoverlin sumlargest dotsort
lambdamax lambdasumlargest sigmamax normnuc logdet matrixfrac trinv vonneumannentr
ceil floor sign length prod cumprod oneminuspos eyeminusinv gmatmul pfeigenvalue conditionnumber genlambdamax
sin cos tan sinh tanh asinh atanh normcdf
"""
_UNDERSTOOD = frozenset(_NAMES.split())
_INSTEAD = {
    **dict.fromkeys(("and", "or", "not", "xor"), "linear constraints on the boolean variables"),
    **dict.fromkeys(("real", "imag"), "the real numbers themselves"),
    "indicator": "its constraints among the problem's",
    "suppfuncatom": "the support function's formula, such as the dual norm",
    "perspective": "cp.quad_over_lin, cp.rel_entr or a cone",
    "partialproblem": "its variables and constraints in the problem itself",
}
_SIGNS = ("nonneg", "nonpos", "pos", "neg")
_ATTRIBUTES = (*_SIGNS, "bounds", "symmetric", "diag", "sparsity", "PSD", "NSD", "integer", "boolean")


def refuse_unknown(whole: Any) -> None:
    """Refuse an atom, a constraint or an attribute that would not keep its meaning."""
    for part in parts_of(whole):
        if isinstance(part, Leaf):
            _refuse_attributes(part)
            continue
        kind = type(part).__name__
        name = kind.lower().replace("_", "")
        if name not in _UNDERSTOOD:
            instead = _INSTEAD.get(name, "it with sums, products, norms, powers, exp or log")
            raise UnsupportedError(f"CVXPY's {kind} cannot be learned through: write {instead}")
        if (held := settings_of(part)) and name != "huber" and (part.variables() or not name.startswith("power")):
            raise UnsupportedError(
                f"{held[0].name()} is an exponent or a setting of {kind}, which must be a number: fit once for each"
            )


def _refuse_attributes(leaf: Any) -> None:
    if leaf.is_complex() or isinstance(leaf, cp.CallbackParam):
        raise UnsupportedError(f"{leaf.name():.60} is complex or a callback: write it with real parameters")
    for mark in () if isinstance(leaf, cp.Constant) else marks_of(leaf):
        if mark not in _ATTRIBUTES:
            raise UnsupportedError(f"{leaf.name()} has the attribute {mark}: state that by constraints")
