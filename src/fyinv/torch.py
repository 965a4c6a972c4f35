"""The Fenchel-Young loss and the regularised decision as PyTorch modules, for any network that predicts costs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from fyinv._core.layer import Derivative, Layer, Sets
from fyinv._support.arrays import FloatArray, Shape, as_floats, as_number, one_of
from fyinv.costs import Additive
from fyinv.errors import InputError, UnsupportedError
from fyinv.problem import ForwardProblem
from fyinv.regions.base import Region

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "fyinv.torch needs PyTorch, which fyinv does not install by default: pip install torch", name="torch"
    ) from error

__all__ = ["Decision", "FenchelYoungLoss"]


class _Solving(torch.nn.Module):
    """What both modules share: the settings, and the way from tensors to rows of scores."""

    def __init__(self, region: Region, sense: str, lam: float, regularizer: str, quadratic: float) -> None:
        super().__init__()
        self.region, self.sense, self.lam, self.regularizer, self.quadratic = region, sense, lam, regularizer, quadratic
        self._made: tuple[Any, float, Layer] | None = None
        self._layer()

    def _layer(self) -> tuple[float, Layer]:
        """Return the sign of the scores and the solver, made anew if a setting was changed, as by a schedule for λ."""
        settings = self.region, self.sense, self.lam, self.regularizer, self.quadratic
        if self._made is None or self._made[0] != settings:
            problem = ForwardProblem(self.region, Additive(), self.sense, self.quadratic)
            name = one_of("regularizer", self.regularizer, ("l2", "entropy", "perturbed"))
            layer = Layer(self.region, as_number("lam", self.lam), name, problem.quadratic)
            if self._made is not None and self._made[0][0] is self.region:
                layer.frames = self._made[2].frames
            self._made = settings, problem.sign, layer
        return self._made[1:]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_made": None}

    def extra_repr(self) -> str:
        return f"{self.region!r}, sense={self.sense!r}, lam={self.lam}, regularizer={self.regularizer!r}"

    def _rows(
        self, costs: Any, row: dict[str, Any], n: int | None = None, seen: Shape = ()
    ) -> tuple[Sets, FloatArray, bool]:
        """Return the rows' sets and scores, and whether ``costs`` has a leading axis of rows.

        ``n`` and ``seen`` are the number and the shape of the observed decisions.
        """
        if not isinstance(costs, torch.Tensor) or not costs.is_floating_point():
            found = costs.dtype if isinstance(costs, torch.Tensor) else type(costs).__name__
            raise InputError(f"costs must be a tensor of floating-point numbers, got {found}")
        if costs.ndim == 0 or costs.numel() == 0:
            raise InputError(f"costs must have shape (n, d), one cost vector per row, got {tuple(costs.shape)}")
        sign, layer = self._layer()
        row = {name: _plain(name, value) for name, value in row.items() if value is not None}
        batched = costs.ndim > 1 and (tuple(costs.shape) != self.region.shape or len(costs) == 1)
        shape = tuple(costs.shape[batched:])
        if self.region.shape is not None and math.prod(shape) != math.prod(self.region.shape):
            raise InputError(
                f"the region's decisions have shape {self.region.shape}, but costs has shape {tuple(costs.shape)}"
            )
        scores = sign * as_floats("costs", _array(costs)).reshape(-1, math.prod(shape))
        if len(scores) == 1:
            n = n or self.region.count_rows(row) or 1
            scores = np.broadcast_to(scores, (n, scores.shape[1]))
        if math.prod(seen) == math.prod(shape):  # A network's flat costs may stand for a matrix.
            shape = max(shape, seen, key=len)
        return layer.bind(len(scores), shape, row), scores, batched


class FenchelYoungLoss(_Solving):
    """The loss of predicted costs against observed decisions, to train any network without knowing the true costs.

    It is convex in the costs. Call it as ``loss(costs, Y, **row)``; ``forward`` gives the shapes. The solves run on the
    processor in double precision, and only ``costs`` gets a gradient.

    Parameters
    ----------
    region : Region
        The feasible set, any of ``fyinv.regions``.
    sense : {"min", "max"}
        Whether the decisions minimise or maximise costs·x.
    lam : float
        The regulariser's strength λ. A network learns the scale of its costs to suit it, so 1 usually serves.
    regularizer : {"l2", "entropy", "perturbed"}
        ``"l2"`` is λ‖z‖²/2, where z runs from −1 to 1 over each entry's range. ``"entropy"`` gives the logit's loss,
        and ``"perturbed"`` adds Gaussian noise of deviation λ to the costs.
    quadratic : float
        A known weight q, which adds q‖x‖² to what is minimised.
    reduction : {"mean", "sum", "none"}
        How the rows' losses are joined; ``"none"`` returns each.

    Examples
    --------
    Train a layer to give costs under which the observed choices are the cheapest:

    >>> import torch
    >>> from fyinv.regions import Simplex
    >>> from fyinv.torch import FenchelYoungLoss
    >>> contexts, Y = torch.eye(3), torch.eye(3)[[2, 0, 1]]
    >>> network, loss = torch.nn.Linear(3, 3), FenchelYoungLoss(Simplex())
    >>> optimizer = torch.optim.SGD(network.parameters(), lr=1.0)
    >>> for _ in range(50):
    ...     optimizer.zero_grad()
    ...     loss(network(contexts), Y).backward()
    ...     _ = optimizer.step()
    >>> network(contexts).argmin(dim=1).tolist()
    [2, 0, 1]
    """

    def __init__(
        self,
        region: Region,
        sense: str = "min",
        lam: float = 1.0,
        regularizer: str = "l2",
        quadratic: float = 0.0,
        reduction: str = "mean",
    ) -> None:
        super().__init__(region, sense, lam, regularizer, quadratic)
        self.reduction = one_of("reduction", reduction, ("mean", "sum", "none"))

    def forward(self, costs: Any, Y: Any, **row: Any) -> Any:
        """Return the loss. Call the module itself rather than this method.

        Parameters
        ----------
        costs : tensor of shape (n, d)
            The predicted costs. The shape is (n, ...) where decisions are matrices, or that of one decision if all rows
            share their costs.
        Y : tensor or array of shape (n, d)
            The observed decisions, dense or sparse.
        **row
            The region's per-row keywords, as tensors or arrays.

        Returns
        -------
        tensor
            A scalar, or shape (n,) if ``reduction`` is ``"none"``, with the type and the device of ``costs``.

        Examples
        --------
        >>> import torch
        >>> from fyinv.regions import Simplex
        >>> from fyinv.torch import FenchelYoungLoss
        >>> loss = FenchelYoungLoss(Simplex(), "max", regularizer="entropy")
        >>> loss(torch.zeros(1, 4), torch.tensor([[0, 1, 0, 0]]))  # log 4
        tensor(1.3863)
        """
        observed = as_floats("Y", _plain("Y", Y))
        alone = observed.ndim < 2 or (observed.shape == self.region.shape and len(observed) > 1)
        sets, scores, _ = self._rows(costs, row, 1 if alone else len(observed), observed.shape[not alone :])
        if observed.size != scores.size or (len(observed) != len(scores) and not alone):
            raise InputError(f"costs has shape {tuple(costs.shape)}, but Y has shape {observed.shape}")
        observed = observed.reshape(scores.shape)
        sets.region.check_decisions(sparse.csr_array(observed) if sets.region.sparse else observed)
        sign, layer = self._layer()
        values, gradient = layer.loss(sets, scores, observed)
        solve = _Solve(layer, sets, scores, _like_scores(sign * costs, scores))
        # The gradient is the decision less a constant, so its derivative is the decision's.
        losses = solve.attached(values, lambda weights: weights[:, None] * solve.attached(gradient, solve.hessian))
        return _like(costs, losses if self.reduction == "none" else getattr(losses, self.reduction)())


class Decision(_Solving):
    """The decisions for predicted costs, as a layer through which gradients flow.

    Call it as ``decision(costs, **row)``; ``forward`` gives the shapes. With the same settings, the gradient of
    ``FenchelYoungLoss`` in a row's costs is ``Y`` less this decision, or the reverse if ``sense`` is "max".

    Parameters
    ----------
    region : Region
        The feasible set, any of ``fyinv.regions``.
    sense : {"min", "max"}
        Whether the decisions minimise or maximise costs·x.
    lam : float
        The regulariser's strength. 0 gives the exact decisions. Those of a linear objective jump from vertex to vertex,
        so they carry no gradient.
    regularizer : {"l2", "entropy", "perturbed"}
        As in ``FenchelYoungLoss``.
    quadratic : float
        A known weight q, which adds q‖x‖² to what is minimised.

    Examples
    --------
    The first option's probability rises with its own utility, and falls with its rival's:

    >>> import torch
    >>> from fyinv.regions import Simplex
    >>> from fyinv.torch import Decision
    >>> utilities = torch.zeros(1, 2, requires_grad=True)
    >>> Decision(Simplex(), "max", regularizer="entropy")(utilities)[0, 0].backward()
    >>> utilities.grad
    tensor([[ 0.2500, -0.2500]])
    """

    def __init__(
        self, region: Region, sense: str = "min", lam: float = 1.0, regularizer: str = "l2", quadratic: float = 0.0
    ) -> None:
        super().__init__(region, sense, lam, regularizer, quadratic)

    def forward(self, costs: Any, **row: Any) -> Any:
        """Return the decisions. Call the module itself rather than this method.

        Parameters
        ----------
        costs : tensor of shape (n, d)
            The predicted costs. The shape is (n, ...) where decisions are matrices, or that of one decision if all rows
            share their costs.
        **row
            The region's per-row keywords, as tensors or arrays.

        Returns
        -------
        tensor
            The decisions, with the shape, the type and the device of ``costs``. Costs that all rows share give one
            decision for each row of the keywords.

        Examples
        --------
        >>> import torch
        >>> from fyinv.regions import Box
        >>> from fyinv.torch import Decision
        >>> Decision(Box(0, 10), lam=0)(torch.tensor([[2.0, -1.0]]))
        tensor([[ 0., 10.]])
        """
        sets, scores, batched = self._rows(costs, row)
        sign, layer = self._layer()
        solve = _Solve(layer, sets, scores, _like_scores(sign * costs, scores))
        x, solve.derivative = layer.decide(sets, scores, costs.requires_grad and torch.is_grad_enabled())
        decisions = torch.tensor(x, device="cpu") if solve.derivative is None else solve.attached(x, solve.pull)
        return _like(costs, decisions.reshape(costs.shape if x.size == costs.numel() else (-1, *costs.shape[batched:])))


@dataclass
class _Solve:
    """The solve at ``scores``, which ``tensor`` holds too. Its derivatives can themselves be differentiated."""

    layer: Layer
    sets: Sets
    scores: FloatArray
    tensor: Any
    derivative: Derivative | None = None

    def attached(self, result: FloatArray, pull: Callable[[Any], Any]) -> Any:
        """Return a function of the scores as a tensor, given the map from its gradient to theirs."""
        return _Attached.apply(self.tensor, lambda _: result, pull)

    def hessian(self, changes: Any) -> Any:
        if self.derivative is None:
            if self.layer.name != "entropy" and not self.sets.curvature.any():
                raise UnsupportedError("this loss has no second derivative: use a positive lam, with 'l2' or 'entropy'")
            self.derivative = self.layer.decide(self.sets, self.scores, True)[1]
        return self.pull(changes)

    def pull(self, *changes: Any) -> Any:
        """Multiply the decisions' first or second derivative, which is symmetric, by one or two ``changes``."""
        arrays, product = [_array(each) for each in changes], None
        if len(arrays) == 1 and self.derivative:
            product = self.derivative(*arrays)
        elif len(arrays) == 2:
            product = self.layer.second_derivative(self.sets, self.scores, *arrays)
        if product is None:
            raise UnsupportedError(
                f"with this region and regularizer, the decisions have no derivative of order {len(changes)}, "
                f"and the loss has none of order {len(changes) + 1}"
            )
        # A term for each argument, so that a gradient by one does not ask for those by the others.
        total = self.attached(product, partial(self.pull, *changes))
        for place, each in enumerate(changes):
            others = *changes[:place], *changes[place + 1 :]
            total = total + _Attached.apply(each, lambda _: np.zeros(self.scores.shape), partial(self.pull, *others))
        return total


class _Attached(torch.autograd.Function):
    """Joins a result that NumPy computes to the graph. ``pull`` maps its gradient to that of ``source``."""

    @staticmethod
    def forward(source: Any, result: Callable[[Any], Any], pull: Any) -> Any:
        return torch.tensor(result(source), device="cpu")

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.pull = inputs[2]

    @staticmethod
    def backward(context: Any, gradient: Any) -> tuple[Any, None, None]:
        return context.pull(gradient), None, None

    @staticmethod
    def vmap(*_: Any) -> NoReturn:
        raise UnsupportedError("fyinv.torch has neither vmap nor forward mode: pass all rows at once, and use grad")

    jvp = vmap


def _array(tensor: Any) -> Any:
    """Return a tensor's values. Under ``torch.func`` only the ``forward`` of a function gets to see them."""
    found = []

    def keep(plain: Any) -> float:
        plain = plain.detach().cpu().to_dense()  # Some devices have no doubles, so the tensor moves first.
        found.append((plain.double() if plain.is_floating_point() else plain).numpy())
        return 0.0

    _Attached.apply(tensor, keep, None)
    return found[0]


def _like_scores(tensor: Any, scores: FloatArray) -> Any:
    return tensor.cpu().double().reshape(-1, scores.shape[1]).expand(scores.shape)


def _like(model: Any, tensor: Any) -> Any:
    return tensor.to(model.dtype).to(model.device)


def _plain(name: str, value: Any) -> Any:
    """Return data without its tensors and sparse formats."""
    if isinstance(value, list) and any(isinstance(item, torch.Tensor) for item in value):
        return [_plain(name, item) for item in value]
    if not isinstance(value, torch.Tensor):
        return value.toarray() if sparse.issparse(value) else value
    if value.requires_grad and torch.is_grad_enabled():
        raise UnsupportedError(f"only the costs get a gradient, but {name} requires one: pass {name}.detach()")
    values = _array(value)
    return values if values.ndim else values.item()
