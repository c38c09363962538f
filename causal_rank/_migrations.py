"""Bring the state of estimators that an earlier version stored up to date."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from ._cleaning.cleaning import STEPS
from ._links import by_linear_model
from ._regression import terms as t
from ._regression.linear import System
from ._regression.model import Model, Setting
from ._regression.search import DETRENDED
from ._time import calendar, history
from ._typing import Ints

# Stored estimators name the modules that defined their parts.
sys.modules["causal_rank._inquiry.by_regression"] = by_linear_model
sys.modules["causal_rank._data.calendar"] = calendar
sys.modules["causal_rank._prediction.timing"] = history

# Version 0.2.0 numbered its features from 1: each series in turn, in these shapes.
_SHAPES = t.LINEAR, t.INNOVATION, t.SQUARE, t.DIP, t.WAVE, t.SHOCK, *range(t.HINGE, t.FOLD)


def migrate_pair(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a `ForecastPTEEstimator`."""
    state = dict(state)
    if "_recipe" in state:
        state["_model"] = _model(state.pop("_recipe"))
    return state


def migrate_detector(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a `NetworkCausalityDetector`. It may lack arrows, factors and confidence."""
    state = dict(state)
    if "adjacency_matrix_" in state:
        state.setdefault("confidence_", np.full(state["adjacency_matrix_"].shape, np.nan))
    if "adjacency_matrix_" in state and "_models" not in state:
        state["_models"] = {pair: _model(old) for pair, old in state.pop("_recipes", {}).items()}
        state["contemporaneous_matrix_"] = np.zeros_like(state["adjacency_matrix_"])
        names = pd.Index(state["series_names_"], tupleize_cols=False)
        state["factors_"] = pd.DataFrame(index=names)
    return state


def _model(recipe: Any) -> Model | System:
    """Version 0.2.0 kept no weights, and always removed a trend that it found."""
    if isinstance(recipe, tuple):
        return System(*recipe)
    terms = _terms(np.vstack([recipe["given"], recipe["added"]]))
    setting = Setting(tuple(recipe["columns"]), t.Lags(*recipe["lags"]), (*STEPS, DETRENDED))
    weights = np.full(len(terms), np.nan)
    required = _terms(recipe["required"])
    return Model(recipe["target"], terms, weights, setting, required, recipe["floor"])


def _terms(listed: Ints) -> Ints:
    terms: list[tuple] = []
    for feature, lag, other, other_lag in listed.tolist():
        series, shape = divmod(feature - 1, len(_SHAPES))
        if feature and (lag or not terms):  # the clock belongs to the new rows
            terms.append(
                t.term(series, _SHAPES[shape], lag, (other - 1) // len(_SHAPES), other_lag)
            )
    return np.array(terms, dtype=np.int64).reshape(-1, 5)
