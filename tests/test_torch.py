"""The PyTorch modules, against finite differences, CVXPY and the convex fit."""

import copy
import io
from contextlib import nullcontext
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import all_paths, dense, grid, grid_edges
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from fyinv import FenchelYoung, ForwardProblem
from fyinv.costs import Additive, Matrix
from fyinv.errors import InputError, UnboundedError, UnsupportedError
from fyinv.regions import Ball, Box, Convex, MixedInteger, Oracle, Paths, Simplex

torch = pytest.importorskip("torch")
from fyinv.torch import Decision, FenchelYoungLoss  # noqa: E402

CORNERS = np.array([[0, 0, 0], [3, 0, 10], [0, 200, 20], [5, 100, 0], [1, 1, 30.0]])


def polytope():
    x = cp.Variable(3)
    return Convex(x, [x >= [2, 100, 0], x <= [5, 300, 0.5], x @ [1, 0.01, 4] <= cp.Parameter(name="limit", value=7.0)])


def ellipse():
    x = cp.Variable(3)
    return Convex(x, [cp.norm(cp.multiply([1, 0.1, 3], x - [5, 0, -2])) <= 2])


def knapsack():
    model = pyo.ConcreteModel()
    model.x, model.room = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 3)), pyo.Param(mutable=True, initialize=7)
    model.limit = pyo.Constraint(expr=2 * model.x[0] + 3 * model.x[1] + model.x[2] <= model.room)
    return MixedInteger(model, model.x)


def assignment():
    return Oracle(lambda scores: np.eye(3)[linear_sum_assignment(scores, maximize=True)[1]])


#: A region, the shape of a decision, keywords for three rows, and the costs' mean and deviation.
CASES = {
    "box": lambda: (Box([0, 1000, -5], [1, 1004, 0]), (3,), {}, 0, 0.5),
    "box by row": lambda: (Box(0, 1), (3,), {"upper": np.array([1.0, 2, 3])}, 0, 1),
    "half line": lambda: (Box(0, np.inf), (3,), {}, 0, 1),
    "simplex": lambda: (Simplex(), (4,), {"total": np.array([1.0, 2, 3]), "available": np.eye(3, 4) == 0}, 0, 1),
    "budget": lambda: (Simplex(2, equality=False), (4,), {}, 0, 1),
    "ball": lambda: (Ball(2), (3,), {"radius": np.array([1.0, 2, 3])}, 0, 1),
    "paths": lambda: (grid(3, 3), (12,), {}, 0, 2),
    "cycles": lambda: (grid(2, 3, both_ways=True), (14,), {"source": [(0, 0), (0, 1), (1, 0)]}, 3, 0.5),
    "polytope": lambda: (polytope(), (3,), {"limit": np.array([5.0, 6, 8])}, 0, np.array([1, 0.01, 4])),
    "ellipse": lambda: (ellipse(), (3,), {}, 0, 1),
    "integers": lambda: (knapsack(), (3,), {"room": np.array([5, 7, 9])}, 0, 0.5),
    "oracle": lambda: (Oracle(lambda scores: CORNERS[(CORNERS @ scores).argmax()]), (3,), {}, 0, 1 / CORNERS.max(0)),
    "matrices": lambda: (assignment(), (3, 3), {}, 0, 2),
}
SETTINGS = [
    *((name, "l2", 0.0) for name in CASES),
    *((name, "entropy", 0.0) for name in ("box", "box by row", "simplex", "budget", "paths", "cycles")),
    *((name, "l2", 0.3) for name in ("box", "half line", "simplex", "ball", "polytope")),
    *((name, "perturbed", 0.3) for name in ("box by row", "simplex", "ball")),
]


def drawn(name, quadratic=0.0):
    region, shape, row, mean, deviation = CASES[name]()
    costs, others = mean + deviation * np.random.default_rng(1).normal(size=(2, 3, *shape))
    problem = ForwardProblem(region, Additive(), quadratic=1.0 if name == "half line" else quadratic)
    return region, torch.tensor(costs, requires_grad=True), dense(problem.solve(np.zeros(shape), others, **row)), row


@pytest.mark.parametrize(("name", "regularizer", "quadratic"), SETTINGS)
def test_both_modules_agree_with_finite_differences_and_with_each_other(name, regularizer, quadratic):
    region, costs, Y, row = drawn(name, quadratic)
    settings = {"lam": 0.7, "regularizer": regularizer, "quadratic": quadratic}
    loss, decision = FenchelYoungLoss(region, reduction="none", **settings), Decision(region, **settings)
    assert torch.autograd.gradcheck(lambda at: loss(at, Y, **row), costs)
    assert torch.autograd.gradcheck(lambda at: decision(at, **row), costs)
    assert torch.autograd.gradgradcheck(lambda at: loss(at, Y, **row), costs, fast_mode=True)
    with (
        pytest.raises(UnsupportedError, match="no derivative of order 2")
        if name in ("polytope", "ellipse")
        else nullcontext()
    ):
        assert torch.autograd.gradgradcheck(lambda at: decision(at, **row), costs, fast_mode=True)
    values = loss(costs, Y, **row)
    values.sum().backward()
    assert (values > -1e-9).all()
    np.testing.assert_allclose(costs.grad, Y - decision(costs, **row).detach().numpy(), atol=1e-7)


@pytest.mark.parametrize("name", ["box", "simplex", "paths", "oracle"])
def test_the_perturbed_loss_of_a_linear_objective_agrees_with_finite_differences(name):
    region, costs, Y, row = drawn(name)
    assert torch.autograd.gradcheck(lambda at: FenchelYoungLoss(region, regularizer="perturbed")(at, Y, **row), costs)


def test_a_set_with_no_derivative_of_its_own_is_differenced_beyond_the_solvers_noise():
    x, costs = cp.Variable(3), torch.tensor([[1.0, 2.0, 0.7]], dtype=torch.float64, requires_grad=True)
    decision = Decision(Convex(x, [cp.log_sum_exp(x) <= 1, x >= -2]), "max")
    assert torch.autograd.gradcheck(decision, costs, eps=0.02, atol=0.005)


def test_the_perturbed_decision_estimates_the_derivative_of_its_mean():
    costs = torch.full((2000, 1), 0.3, dtype=torch.float64, requires_grad=True)
    Decision(Box(0, 5), lam=2.0, regularizer="perturbed")(costs).mean().backward()
    density = np.exp(-(0.15**2) / 2) / np.sqrt(2 * np.pi)
    assert costs.grad.sum().item() == pytest.approx(-5 * density / 2, rel=0.02)


@pytest.mark.parametrize(("sense", "quadratic"), [("min", 0.0), ("max", 0.0), ("min", 0.002), ("max", 0.002)])
def test_the_value_and_the_decision_are_those_of_the_stated_program(sense, quadratic):
    low, high, sign = np.array([2, 100, 0]), np.array([5, 300, 0.5]), 1 if sense == "min" else -1
    x, y, costs = cp.Variable(3), np.array([3, 150, 0.25]), np.array([-0.4, -0.5, 1.0]) * sign
    z = cp.multiply(x - (low + high) / 2, 2 / (high - low))
    objective = sign * costs @ x + quadratic * cp.sum_squares(x) + 0.7 / 2 * cp.sum_squares(z)
    least = cp.Problem(cp.Minimize(objective), [x >= low, x <= high, x @ [1, 0.01, 4] <= 7]).solve(cp.CLARABEL)
    best, x.value = x.value, y
    settings = {"sense": sense, "lam": 0.7, "quadratic": quadratic}
    value = FenchelYoungLoss(polytope(), **settings)(torch.tensor(costs)[None], y[None])
    assert value.item() == pytest.approx(objective.value - least, rel=1e-6)
    np.testing.assert_allclose(Decision(polytope(), **settings)(torch.tensor(costs)), best, atol=1e-4)


def test_entropy_gives_the_cross_entropy_over_enumerated_routes():
    region, costs = grid(3, 3), torch.randn(5, 12, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    routes, chosen = torch.tensor(all_paths(region.edges, (0, 0), (2, 2))), torch.tensor([0, 3, 5, 1, 1])
    expected = 2 * torch.nn.functional.cross_entropy(-costs @ routes.T / 2, chosen)
    found = FenchelYoungLoss(region, lam=2.0, regularizer="entropy")(costs, routes[chosen])
    assert found.item() == pytest.approx(expected.item())


def test_higher_derivatives_and_torch_func_are_those_of_the_cross_entropy():
    generator, labels = torch.Generator().manual_seed(0), torch.tensor([0, 2, 1, 1])
    U, weights = (torch.randn(*shape, generator=generator, dtype=torch.float64) for shape in ((4, 2), (2, 3)))

    def ours(at):
        return FenchelYoungLoss(Simplex(), "max", regularizer="entropy")(torch.tanh(U @ at), torch.eye(3)[labels])

    def theirs(at):
        return torch.nn.functional.cross_entropy(torch.tanh(U @ at), labels)

    def penalized(loss):
        return lambda at: torch.func.grad(loss)(at).square().sum()

    for derivative in (
        torch.func.grad,
        lambda loss: lambda at: torch.autograd.functional.hessian(loss, at),
        lambda loss: lambda at: torch.autograd.functional.hvp(loss, at, at)[1],
        lambda loss: torch.func.grad(penalized(loss)),
        lambda loss: lambda at: torch.autograd.functional.hessian(penalized(loss), at),
    ):
        np.testing.assert_allclose(derivative(ours)(weights), derivative(theirs)(weights), rtol=1e-5)
    with pytest.raises(UnsupportedError, match="neither vmap nor forward mode"):
        torch.func.vmap(ours)(weights[None])
    for settings in ({"lam": 0}, {"regularizer": "perturbed"}):
        with pytest.raises(UnsupportedError, match="no second derivative"):
            torch.autograd.functional.hessian(
                partial(FenchelYoungLoss(Simplex(), **settings), Y=np.eye(3)[:2]), weights
            )


def trained(loss, U, Y, **row):
    weights = torch.zeros(Y.shape[1], U.shape[1], dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.LBFGS([weights], max_iter=500, tolerance_change=1e-14, line_search_fn="strong_wolfe")

    def closure():
        optimizer.zero_grad()
        value = loss(torch.tensor(U) @ weights.T, Y, **row)
        value.backward()
        return value

    optimizer.step(closure)
    return weights.detach().numpy()


@pytest.mark.parametrize(
    ("region", "regularizer", "lam"), [(Box(-1, 1), "l2", 1), (Simplex(), "l2", 4), (Simplex(), "entropy", 1)]
)
def test_a_linear_network_reaches_the_convex_fit(region, regularizer, lam):
    rng, problem = np.random.default_rng(0), ForwardProblem(region, Matrix())
    U = rng.normal(size=(300, 3))
    Y = ForwardProblem(region, Additive()).solve(np.zeros(4), U @ rng.normal(size=(3, 4)) + rng.normal(size=(300, 4)))
    convex = FenchelYoung(problem, lam=lam, regularizer=regularizer, ridge=0).fit(U, Y).theta_
    theta = trained(FenchelYoungLoss(region, regularizer=regularizer), U, Y)
    shift = (theta - convex).mean(axis=0) * isinstance(region, Simplex)
    np.testing.assert_allclose(theta - shift, convex, atol=1e-4)


def test_exact_decisions_on_learned_costs_are_not_biased_where_the_region_moves_far_from_0():
    rng, x, lower = np.random.default_rng(0), cp.Variable(2), cp.Parameter(name="lower")
    U, lows = np.column_stack([np.ones(120), rng.normal(size=120)]), rng.choice([0.0, 1e3, 5e4], 120)
    high = U @ [[0.3, -0.5], [1, 1]] < 0
    Y = lows[:, None] + [4, 0.01] * high
    region = Convex(x, [x >= lower, x <= lower + np.array([4, 0.01])])
    costs = torch.tensor(U @ trained(FenchelYoungLoss(region), U, Y, lower=lows).T)
    assert np.isclose(Decision(region, lam=0)(costs, lower=lows), Y, rtol=0, atol=1e-4).mean() > 0.99


@pytest.mark.parametrize("name", CASES)
def test_a_rows_loss_does_not_depend_on_the_other_rows(name):
    region, costs, Y, row = drawn(name)
    together = FenchelYoungLoss(region, reduction="none")(costs, Y, **row)
    alone = FenchelYoungLoss(region)(costs[2:], Y[2:], **{key: values[2:] for key, values in row.items()})
    assert alone.item() == pytest.approx(together[2].item(), abs=1e-8)


def test_flat_costs_may_stand_for_a_matrix():
    region, costs, Y, _ = drawn("matrices")
    assert FenchelYoungLoss(region)(costs.flatten(1), Y) == FenchelYoungLoss(region)(costs, Y)


def test_the_frame_is_solved_for_once():
    asked = []

    def best(scores, size):
        asked.append(np.count_nonzero(scores))
        return size * CORNERS[(CORNERS @ scores).argmax()]

    loss = FenchelYoungLoss(Oracle(best))
    for sizes in ([1, 2, 1], [2, 1], [2]):
        loss(torch.full((len(sizes), 3), 0.003), np.outer(sizes, CORNERS[1]), size=torch.tensor(sizes))
        loss.lam *= 0.9
    assert asked.count(1) == 2 * 6


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_types_and_sparse_targets(dtype):
    region, costs, Y, _ = drawn("paths")
    costs, loss = costs.detach().to(dtype).requires_grad_(), FenchelYoungLoss(region, reduction="sum")
    expected = loss(costs.double(), Y).to(dtype)
    for form in (Y, torch.tensor(Y) > 0, sparse.csr_matrix(Y), torch.tensor(Y).to_sparse(), Y.astype(int).tolist()):
        assert loss(costs, form) == expected
    (loss(costs, Y) + Decision(region)(costs)[0, 0]).backward()
    assert costs.grad.dtype == Decision(region, lam=0)(costs).dtype == dtype


def test_rows_may_share_their_costs_on_a_large_network():
    region, starts = Paths(grid_edges(17, 17, both_ways=True), target=(3, 3)), [(0, 0), (0, 5), (6, 1)]
    costs = torch.tensor(np.random.default_rng(0).uniform(1, 3, len(region.edges)), requires_grad=True)
    Y = Decision(region, lam=0)(costs, source=starts)
    assert [route[0] for route in region.decode(Y.numpy())] == starts and not Y.requires_grad
    FenchelYoungLoss(region)(costs, sparse.csr_array(Y.numpy()), source=starts).backward()
    expected = (Y - Decision(region)(costs.expand(3, -1), source=starts)).mean(axis=0)
    assert expected.abs().max() > 0.01
    np.testing.assert_allclose(costs.grad, expected.detach(), atol=1e-9)


def test_a_used_module_can_be_copied_and_saved():
    region, costs, Y, row = drawn("polytope")
    loss, stream = FenchelYoungLoss(region), io.BytesIO()
    expected = loss(costs, Y, **row)
    torch.save(copy.deepcopy(loss), stream)
    assert torch.load(io.BytesIO(stream.getvalue()), weights_only=False)(costs, Y, **row) == expected


def test_bad_input_is_named():
    loss, costs, Y = FenchelYoungLoss(Box(0, [1, 2])), torch.zeros(3, 2), torch.zeros(3, 2)
    for call, error, message in [
        (lambda: loss(costs.numpy(), Y), InputError, "must be a tensor"),
        (lambda: loss(torch.zeros(3, 5), Y), InputError, r"shape \(2,\), but costs has shape \(3, 5\)"),
        (lambda: loss(costs, Y.T), InputError, r"Y has shape \(2, 3\)"),
        (lambda: loss(costs / 0, Y), InputError, "costs"),
        (lambda: loss(costs, Y, total=1), InputError, "no per-row keyword 'total'"),
        (lambda: loss(costs, Y, upper=torch.ones(3, requires_grad=True)), UnsupportedError, "upper.detach"),
        (lambda: FenchelYoungLoss(Box(0, 1), reduction="max"), InputError, "reduction"),
        (lambda: Decision(Box(0, 1), lam=-1), InputError, "lam"),
        (lambda: Decision(Ball(1), regularizer="entropy")(costs), UnsupportedError, "entropy"),
        (lambda: FenchelYoungLoss(grid(2, 2))(torch.zeros(1, 4), torch.ones(1, 4)), InputError, "not a route"),
        (lambda: Decision(grid(2, 3, both_ways=True))(-torch.ones(1, 14)), UnboundedError, "cycle"),
    ]:
        with pytest.raises(error, match=message):
            call()
