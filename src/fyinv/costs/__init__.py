"""How parameters and context give a cost vector. ``Cost`` says what a new kind must offer."""

from fyinv.costs.additive import Additive
from fyinv.costs.base import Cost
from fyinv.costs.features import Features
from fyinv.costs.hadamard import Hadamard
from fyinv.costs.interactions import Interactions
from fyinv.costs.matrix import Matrix

__all__ = ["Additive", "Cost", "Features", "Hadamard", "Interactions", "Matrix"]
