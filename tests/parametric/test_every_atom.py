"""Every atom, cone and attribute of the installed CVXPY is solved as CVXPY solves it, or refused by name."""

import inspect

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.expressions.leaf import Leaf
from helpers import dense

from fyinv import ForwardProblem, InverseOptimizer
from fyinv.errors import FyinvError
from fyinv.regions import Convex

pytestmark = pytest.mark.filterwarnings("ignore")

#: How to call what needs more than one argument: with a vector ``v``, a matrix ``M`` and known ``w``, ``W`` and ``s``.
GROUPS = {
    "matmul MulExpression kron": lambda f, v, M, w, W, s: f(W, M),
    "multiply vdot scalar_product outer conv convolve maximum minimum": lambda f, v, M, w, W, s: f(w, v),
    "kl_div rel_entr dotsort": lambda f, v, M, w, W, s: f(v, w),
    "AddExpression hstack vstack concatenate stack": lambda f, v, M, w, W, s: f([v, w]),
    "power Power PowerApprox pnorm Pnorm PnormApprox": lambda f, v, *_: f(v, 3),
    "sum_largest sum_smallest": lambda f, v, *_: f(v, 2),
    "lambda_sum_largest lambda_sum_smallest": lambda f, v, M, *_: f(M, 1),
    "quad_form QuadForm matrix_frac MatrixFrac": lambda f, v, M, w, W, s: f(v[:2], W),
    "quad_over_lin huber": lambda f, v, M, w, W, s: f(v, s),
    "partial_trace partial_transpose quantum_cond_entr": lambda f, v, M, *_: f(cp.symmetric_wrap(M), (1, 2)),
    "gen_lambda_max quantum_rel_entr": lambda f, v, M, w, W, s: f(cp.symmetric_wrap(M), W),
    "von_neumann_entr": lambda f, v, M, *_: f(cp.symmetric_wrap(M)),
    "trace Trace transpose upper_tri vec condition_number eye_minus_inv": lambda f, v, M, *_: f(M),
    "lambda_max lambda_min log_det sigma_max mixed_norm normNuc pf_eigenvalue tr_inv": lambda f, v, M, *_: f(M),
    "hermitian_wrap psd_wrap skew_symmetric_wrap symmetric_wrap": lambda f, v, M, *_: f(M),
}
CALLS = {name: call for names, call in GROUPS.items() for name in names.split()} | {
    "bmat": lambda f, v, M, w, W, s: f([[M, W]]),
    "broadcast_to": lambda f, v, *_: f(v, (2, 3)),
    "promote": lambda f, v, *_: f(v[0], (2,)),
    "reshape": lambda f, v, M, *_: f(M, (4,), order="C"),
    "einsum": lambda f, v, M, w, W, s: f("ij,jk->ki", W, M),
    "permute_dims": lambda f, v, M, *_: f(M, (1, 0)),
    "swapaxes": lambda f, v, M, *_: f(M, 0, 1),
    "moveaxis": lambda f, v, M, *_: f(M, [0], [1]),
    "cvar": lambda f, v, *_: f(v, 0.5),
    "scalene": lambda f, v, *_: f(v, 2, 3),
    "dist_ratio": lambda f, v, *_: f(v, np.zeros(3), np.ones(3)),
    "resolvent": lambda f, v, M, *_: f(M, 9),
    "gmatmul": lambda f, v, *_: f(np.eye(3), cp.Variable(3, pos=True) if v.variables() else v),
    "diff_pos": lambda f, v, M, w, W, s: f(v + 9, w),
    "perspective": lambda f, v, *_: f(cp.square(v[0]), cp.Variable(nonneg=True)),
    "exponent": lambda f, v, M, w, W, s: v**s,
    "quotient": lambda f, v, M, w, W, s: v / w,
    "mask": lambda f, v, *_: v[[2, 0]],
    "kron on the right": lambda f, v, M, w, W, s: cp.kron(M, W[:1]),
    "indicator": lambda f, v, M, w, W, s: cp.transforms.indicator([v <= w]),
    "suppfunc": lambda f, v, *_: cp.suppfunc(y := cp.Variable(3), [cp.norm(y) <= 1])(v),
    "partial_optimize": lambda f, v, *_: cp.transforms.partial_optimize.partial_optimize(
        cp.Problem(cp.Minimize(cp.norm((y := cp.Variable(3)) - v)), [y >= 1]), [y]
    ),
}
OURS = {"exponent", "quotient", "mask", "kron on the right", "indicator", "suppfunc", "partial_optimize"}
ATOMS = sorted({name for name, value in vars(cp.atoms).items() if callable(value)} | OURS)
#: It gives a vector's sign the shape of a number, drops a boolean's bounds, and takes no parameter for a bound.
IS_1_8 = cp.__version__.startswith("1.8")
#: Beside what is not convex or needs a semidefinite cone, only these may be refused.
REFUSED = {"exponent", "indicator", "suppfunc", "perspective", "partial_optimize", "real", "imag"}
REFUSED |= {"dist_ratio", "quantum_rel_entr", "quantum_cond_entr"}


def called(name, *arguments):
    return CALLS.get(name, lambda f, v, *_: f(v))(getattr(cp.atoms, name, None), *arguments)


def known(name, shape=(), **attributes):
    """Return a parameter whose stored value is none of the rows'."""
    return cp.Parameter(shape, name=name, value=np.eye(2) if shape == (2, 2) else np.ones(shape), **attributes)


def drawn(leaf, rng):
    values = rng.uniform(0.5, 1.5, leaf.shape)
    return values @ values.T + np.eye(2) if leaf.shape == (2, 2) else values


def compare(objective, constraints, x, may_refuse=False, draw=drawn, term=None):
    """Solve two rows both ways, with a learned price on ``x``. An objective of ‖x − term‖² needs no solver."""
    rng, price = np.random.default_rng(0), cp.Parameter(x.shape, name="price")
    model = cp.Problem(
        cp.Minimize(objective - cp.sum(cp.multiply(price, cp.abs(x) if x.is_complex() else x))), constraints
    )
    given = [leaf for leaf in model.parameters() if leaf is not price]
    context = {leaf.name(): np.array([draw(leaf, rng), draw(leaf, rng)]) for leaf in given}
    theta = rng.uniform(-3, 3, x.shape)
    try:
        found = ForwardProblem.from_cvxpy(model, x, price).solve({"price": theta}, context)
    except FyinvError as error:
        assert may_refuse or not model.is_dcp() or "semidefinite" in str(error), error
        return
    for row, decision in enumerate(found):
        price.value = theta
        for leaf in given:
            leaf.value = context[leaf.name()][row]
        if term is None:
            x.value = None
            model.solve(cp.HIGHS if model.is_mixed_integer() else cp.CLARABEL, ignore_dpp=True)
        np.testing.assert_allclose(decision, dense(x.value if term is None else term.value + theta / 2), atol=1e-3)


def others():
    return known("w", 3, nonneg=True), known("W", (2, 2), PSD=True), known("s", nonneg=True)


@pytest.mark.parametrize("name", ATOMS)
def test_an_atom_of_variables(name):
    x, weight = cp.Variable(7), known("weight", nonneg=True)
    term = called(name, x[:3], cp.reshape(x[3:], (2, 2), order="C"), *others())
    mixed = cp.sum(cp.multiply(np.random.default_rng(1).uniform(0.5, 1, term.shape), term)) if term.shape else term
    sign = 1 if mixed.is_convex() else -1
    compare(cp.sum_squares(x - 1) + sign * weight * mixed, [x >= 0.1], x, name in REFUSED)


@pytest.mark.parametrize("name", sorted(set(ATOMS) - {"perspective", "suppfunc", "partial_optimize"}))
def test_an_atom_of_parameters(name):
    if IS_1_8 and name == "sign":
        pytest.skip("CVXPY cannot evaluate it")
    term = called(name, known("v", 3, pos=True), known("M", (2, 2), PSD=True), *others())
    x, term = cp.Variable(term.size), cp.vec(term, order="C")
    compare(cp.sum_squares(x - term), [], x, name in REFUSED - {"exponent"}, term=term)


@pytest.mark.parametrize(
    ("cone", "may_refuse"),
    [
        (lambda x, s: cp.SOC(s, x), False),
        (lambda x, s: cp.SOC(s * np.ones(2), cp.vstack([x[:2], x[1:]]), axis=1), False),
        (lambda x, s: cp.ExpCone(x[0], s, x[2]), False),
        (lambda x, s: cp.PowCone3D(x[0], s, x[2], 0.3), False),
        (lambda x, s: cp.NonNeg(x - s), False),
        (lambda x, s: cp.Zero(x[0] - s), False),
        (lambda x, s: cp.PowCone3D(x[0], x[1], x[2], s / 2), True),
        (lambda x, s: cp.PowConeND(x[:2], s, np.array([0.3, 0.7])), True),
        (lambda x, s: cp.RelEntrConeQuad(x[0], x[1], s, 2, 2), True),
        (lambda x, s: cp.FiniteSet(x, [0, 1]), True),
        (lambda x, s: cp.diag(x) >> s * np.eye(3), True),
    ],
)
def test_a_cone(cone, may_refuse):
    x = cp.Variable(3)
    compare(cp.sum_squares(x - 1), [cone(x, known("s", nonneg=True))], x, may_refuse)


@pytest.mark.parametrize("name", ["And", "Or", "Xor", "Not"])
def test_logic(name):
    x, y = cp.Variable(2, boolean=True), cp.Variable(2, boolean=True)
    compare(0, [getattr(cp.logic, name)(*[x] if name == "Not" else [x, y]) == 0], x, True)


MARKS = {name: {name: True} for name in list(inspect.signature(Leaf.__init__).parameters)[3:]} | {
    "sparsity": {"sparsity": ([0, 1], [1, 1])},
    "bounds": {"bounds": [0.5, np.array([[1.0, 2], [3, np.inf]])]},
}


@pytest.mark.parametrize("whole", [{}, {"integer": True}, {"boolean": True}], ids=["real", "integer", "boolean"])
@pytest.mark.parametrize("name", [*MARKS, "bounds by row", "partly boolean"])
def test_an_attribute_of_a_variable(name, whole):
    if IS_1_8 and (name == "bounds by row" or (name == "bounds" and "boolean" in whole)):
        pytest.skip("CVXPY cannot solve it")
    special = {"bounds by row": {"bounds": [-known("low"), 2]}, "partly boolean": {"boolean": [(0, 1), (0, 1)]}}
    x = cp.Variable((2, 2), **whole | (MARKS | special)[name])
    may_refuse = name in ("complex", "imag", "hermitian", "PSD", "NSD", "partly boolean")
    compare(0, [cp.abs(x) <= 3 * known("top")], x, may_refuse)


@pytest.mark.parametrize("name", MARKS)
def test_an_attribute_of_a_parameter_holds_when_it_is_given_and_when_it_is_learned(name):
    x, u, A = cp.Variable(2), cp.Parameter(2, name="u"), cp.Parameter((2, 2), name="A", **MARKS[name])
    objective, may_refuse = cp.sum_squares(x - A @ u), name in ("complex", "imag", "hermitian")

    def allowed(leaf, rng):
        return dense(leaf.project(rng.normal(size=leaf.shape)))

    compare(objective, [], x, may_refuse, allowed)
    U = np.random.default_rng(0).normal(size=(8, 2))
    try:
        problem = ForwardProblem.from_cvxpy(cp.Problem(cp.Minimize(objective)), x, A)
    except FyinvError:
        assert may_refuse or name in ("integer", "boolean")
        return
    found = InverseOptimizer(problem, noise="decisions").fit({"u": U}, U @ [[1, -2], [0.3, 0.5]]).parameters_["A"]
    np.testing.assert_allclose(found, dense(A.project(found)), atol=1e-6)


def test_an_exponent_of_known_numbers_is_learned():
    x, price = cp.Variable(), cp.Parameter(name="price", pos=True)
    size, elasticity = cp.Parameter(name="size"), cp.Parameter(name="elasticity", value=-1.0)
    demand = cp.Problem(cp.Minimize(cp.square(x - size * price**elasticity)))
    prices = np.linspace(1, 4, 12)
    model = InverseOptimizer(ForwardProblem.from_cvxpy(demand, x, [size, elasticity]))
    np.testing.assert_allclose(model.fit({"price": prices}, 8 * prices[:, None] ** -1.5).theta_, [8, -1.5], rtol=1e-6)


def test_a_region_refuses_a_limit_that_cvxpy_would_drop():
    x = cp.Variable(2)
    with pytest.raises(FyinvError, match="give that as one parameter"):
        Convex(x, [cp.abs(x) <= 5, x <= cp.huber(known("level"), known("width", nonneg=True))])
