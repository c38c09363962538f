"""What the detector and the sliding windows share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, estimator_html_repr, get_tags

from .._tools.docs import fill_doc
from .._typing import Bools, Floats


class Wrapper(BaseEstimator):
    """An estimator that has another as a parameter."""

    __metadata_request__fit: ClassVar = {"groups": True}

    _inner: ClassVar[tuple[str, Callable[[], Any]]]  # its name, and what None stands for
    series_names_: list[Any]

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Nested names, such as ``estimator__m``, also reach a default of None.

        Parameters
        ----------
        **params : dict
            The new values, by name.

        Returns
        -------
        self
            The estimator.
        """
        inner, default = self._inner
        is_nested = any(name.startswith(f"{inner}__") for name in params)
        if is_nested and params.get(inner, getattr(self, inner)) is None:
            params[inner] = default()
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(inner := self._inner_or_default(), BaseEstimator):
            tags.input_tags.allow_nan = get_tags(inner).input_tags.allow_nan
        return tags

    def _inner_or_default(self) -> Any:
        name, default = self._inner
        return default() if getattr(self, name) is None else getattr(self, name)


class Displayed(Wrapper, ABC):
    """An estimator that shows its result in a notebook."""

    @abstractmethod
    def __sklearn_is_fitted__(self) -> bool: ...

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """As in scikit-learn, a notebook finds no such method if the display is set to text."""
        if get_config()["display"] != "diagram":
            raise AttributeError("_repr_html_ is defined only when display is set to 'diagram'.")
        return self._html

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        html = {"text/html": self._html()} if hasattr(self, "_repr_html_") else {}
        return {"text/plain": repr(self), **html}

    def _html(self) -> str:
        result = self._result_html() if self.__sklearn_is_fitted__() else ""
        return estimator_html_repr(self) + result

    @abstractmethod
    def _result_html(self) -> str:
        """What a notebook shows below the diagram."""


@fill_doc
class BaseDetector(Displayed):
    """An estimator that finds links."""

    adjacency_matrix_: Bools
    effect_: Floats
    qvalue_: Floats
    edges_: pd.DataFrame

    @abstractmethod
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Find the links among the columns of ``X``."""

    def fit_predict(self, X: Any, y: Any = None, groups: Any = None) -> Bools:
        """Fit, and return ``adjacency_matrix_``.

        {fit_parameters}

        Returns
        -------
        ndarray of bool
            ``[..., i, j]`` means that series ``i`` drives series ``j``.
        """
        return self.fit(X, y, groups).adjacency_matrix_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "adjacency_matrix_")
