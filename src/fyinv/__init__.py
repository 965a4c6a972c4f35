"""Learn the objective behind observed decisions: inverse optimization with the Fenchel-Young loss.

State how decisions are made with a ``ForwardProblem``, which joins a feasible set from ``fyinv.regions`` to a cost from
``fyinv.costs``. Then fit ``InverseOptimizer`` to the contexts ``U`` and the observed decisions ``Y``. In every shape,
n is the number of rows, d the number of entries of a decision, and θ (``theta``) is what is learned.

Examples
--------
Two machines run when the day's price is below what their output is worth. What is it worth?

>>> import numpy as np
>>> from fyinv import ForwardProblem, InverseOptimizer
>>> from fyinv.costs import Additive
>>> from fyinv.regions import Box
>>> problem = ForwardProblem(Box(0, 1), Additive(), sense="max")  # max (θ − price)·x
>>> prices = np.random.default_rng(0).uniform(10, 50, (300, 2))
>>> running = problem.solve([20, 35], -prices)
>>> InverseOptimizer(problem).fit(-prices, running).theta_.round().tolist()
[20.0, 35.0]
"""

from typing import TYPE_CHECKING

from fyinv._released import serve_former_modules
from fyinv._support.lazy import lazy_getattr

if TYPE_CHECKING:
    from fyinv.estimators.boosted import BoostedFenchelYoung
    from fyinv.estimators.fenchel_young import FenchelYoung
    from fyinv.estimators.inverse import InverseOptimizer
    from fyinv.estimators.refined import RefinedFenchelYoung
    from fyinv.files.models import load
    from fyinv.problem import ForwardProblem

__version__ = "0.2.0"
__all__ = ["BoostedFenchelYoung", "FenchelYoung", "ForwardProblem", "InverseOptimizer", "RefinedFenchelYoung", "load"]
__getattr__ = lazy_getattr(
    __name__,
    {
        "BoostedFenchelYoung": "estimators.boosted",
        "FenchelYoung": "estimators.fenchel_young",
        "ForwardProblem": "problem",
        "InverseOptimizer": "estimators.inverse",
        "RefinedFenchelYoung": "estimators.refined",
        "load": "files.models",
    },
)
serve_former_modules()
