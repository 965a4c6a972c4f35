"""Learn the objective behind observed decisions: inverse optimization with the Fenchel-Young loss."""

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

__version__ = "0.1.0"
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
