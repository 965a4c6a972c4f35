"""scikit-learn's metadata routing, for keywords that the problem's region names rather than a method's signature."""

from collections.abc import Callable
from typing import Any

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNCHANGED

_METHODS = ("fit", "predict", "score")


class RoutesKeywords(BaseEstimator):
    """Requests the region's per-row keywords by default, and lets ``set_fit_request`` and its kin name them."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for method in _METHODS:
            setattr(cls, f"set_{method}_request", _setter(method))

    def _get_metadata_request(self) -> Any:
        request = super()._get_metadata_request()
        region = getattr(getattr(self, "problem", None), "region", None)
        for keyword in () if region is None else region.known_keywords():
            for method in _METHODS:
                if keyword not in getattr(request, method).requests:
                    getattr(request, method).add_request(param=keyword, alias=True)
        return request


def _setter(method: str) -> Callable[..., Any]:
    def set_request(self: Any, **aliases: Any) -> Any:
        """Say for each keyword whether scikit-learn's tools pass it on (True or False), or under which name."""
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError("this needs sklearn.set_config(enable_metadata_routing=True)")
        request = self._get_metadata_request()
        own = getattr(request, method)
        for keyword, alias in aliases.items():
            if keyword not in own.requests and self.problem.region.keywords is not None:
                raise TypeError(f"{method} takes no {keyword!r}; it takes: {', '.join(own.requests)}")
            if alias is not UNCHANGED:
                own.add_request(param=keyword, alias=alias)
        self._metadata_request = request
        return self

    return set_request
