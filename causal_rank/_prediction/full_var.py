"""The textbook vector autoregression, which has every series in every equation."""

from typing import Any

import numpy as np

from .._data.recording import Recording, TooFewRows
from .._pair.forecast import ForecastPTEEstimator
from .._regression.linear import System, choose_order, complete_windows
from .._regression.terms import Lags, choose_lags
from .._tools.parameters import is_integer
from .ensemble import Ensemble
from .estimation import Design
from .predictor import fit_predictor
from .response import Responder, record_of
from .scales import Scales


def fit_full_var(recording: Recording, estimator: Any) -> tuple[Ensemble, Responder]:
    """``estimator`` is the detector's. It may give the order, and has no other say."""
    columns = range(len(recording.names))
    order = _order(recording, estimator)
    _refuse_few_rows(recording, order)
    drivers = [{source: 1 for source in columns if source != target} for target in columns]
    design = Design(drivers, Lags(order, order, order), is_linear=True, keeps_outliers=True)
    scales = Scales.of(recording.series, np.full(len(columns), np.nan))
    never = np.zeros(len(columns), dtype=bool)
    predictor = fit_predictor(
        recording, scales, np.empty(0), n_dated=0, has_spikes=never, may_drift=never, design=design
    )
    equations = predictor.equations
    record = record_of(scales.forward(recording.series), scales, recording, equations)
    return Ensemble([predictor.with_residuals(recording)]), Responder(scales, equations, record)


def _order(recording: Recording, estimator: Any) -> int:
    if isinstance(estimator, ForecastPTEEstimator) and is_integer(estimator.max_lag):
        return int(estimator.max_lag)
    longest = choose_lags(recording.trial, None).far
    return choose_order(recording, range(len(recording.names)), longest)


def _refuse_few_rows(recording: Recording, order: int) -> None:
    n_series = len(recording.names)
    n_rows = len(complete_windows(recording, System(tuple(range(n_series)), order)))
    n_weights = 1 + n_series * order
    if n_rows <= n_weights:
        raise TooFewRows(
            f"links='all' fits {n_weights} weights for each series, at order {order}, but X has "
            f"only {n_rows} rows with all their lags and no gap. Give more rows, fewer series or a "
            "smaller max_lag, or use links='found'."
        )
