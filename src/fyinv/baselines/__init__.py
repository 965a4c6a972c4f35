"""The methods that the Fenchel-Young fit is compared with.

Each takes a ``ForwardProblem``, and has the ``fit``, ``predict``, ``score`` and ``save`` of every estimator.
"""

from typing import TYPE_CHECKING

from fyinv._support.lazy import lazy_getattr

if TYPE_CHECKING:
    from fyinv.baselines.constant import Constant
    from fyinv.baselines.distance import Distance
    from fyinv.baselines.kka import KKA
    from fyinv.baselines.mom import MOM
    from fyinv.baselines.spa import SPA
    from fyinv.baselines.suboptimality import Suboptimality
    from fyinv.baselines.via import VIA

__all__ = ["KKA", "MOM", "SPA", "VIA", "Constant", "Distance", "Suboptimality"]
__getattr__ = lazy_getattr(__name__, {name: name.lower() for name in __all__})
