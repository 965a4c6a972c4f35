"""How the unknown θ and a row's context u give that row's cost vector c. A ``ForwardProblem`` takes one of these.

``Additive`` and ``Hadamard`` add θ to known costs, or multiply them by it. ``Features`` weighs the features of each
option, ``Matrix`` those of the row, and ``Interactions`` both. ``Cost`` says what a new kind must offer.
"""

from fyinv.costs.additive import Additive
from fyinv.costs.base import Cost
from fyinv.costs.features import Features
from fyinv.costs.hadamard import Hadamard
from fyinv.costs.interactions import Interactions
from fyinv.costs.matrix import Matrix

__all__ = ["Additive", "Cost", "Features", "Hadamard", "Interactions", "Matrix"]
