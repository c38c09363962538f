"""Forecasts and responses from the links that a detector finds."""

from collections.abc import Hashable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._blas import single_threaded_blas
from .._cleaning.series import count_known, location_and_scale, mean_known
from .._data.fitted import store_fit
from .._data.frames import as_frame, like
from .._data.recording import Recording, TooFewRows
from .._data.table import find_column
from .._network.detector import NetworkCausalityDetector
from .._network.report import labels
from .._pair.roles import SCORE_REQUEST
from .._parameters import check_integer, check_number
from .._warnings import warn
from .base import OnDetector
from .fitting import fit_dynamics
from .predictor import Predictor
from .response import Responder
from .timing import carry_on, likely_offset, span_of, times_of

_MOST_STEPS = 100_000


class NetworkForecaster(OnDetector):
    """Forecast each series from its own past and from the drivers that a detector finds.

    Each equation has the curves and products that earn their place, and allows for logs, cycles,
    trends and spikes as far as earlier rows show them. With ``model="linear"`` in the detector,
    it is a vector autoregression on the links found.

    Parameters
    ----------
    detector : NetworkCausalityDetector or None, default=None
        What finds the links. None means
        ``NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))``.

    Attributes
    ----------
    detector_ : NetworkCausalityDetector
        The fitted copy of ``detector``.
    series_names_ : list
        The column labels of ``X``, or the positions if it has none.
    n_features_in_ : int
        The number of series.
    feature_names_in_ : ndarray of str
        The column labels, if all are text.

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import NetworkForecaster
    >>> X = np.random.default_rng(0).normal(size=(2000, 2))
    >>> X[2:, 1] += 2 * X[:-2, 0]
    >>> forecaster = NetworkForecaster().fit(X[:1500])
    >>> round(forecaster.score(X[1500:]), 1)
    0.4
    >>> table = forecaster.impulse_response(0, steps=2, size=1)
    >>> table[table.target == 1].response.round().tolist()
    [0.0, 0.0, 2.0]
    """

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = SCORE_REQUEST

    _predictor: Predictor
    _responder: Responder
    _span: tuple[Any, Any, int] | None

    def __init__(self, detector: NetworkCausalityDetector | None = None) -> None:
        self.detector = detector

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Find the links, and fit an equation for each series.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, with the oldest row first.
        y : None
            Ignored.
        groups : array-like of shape (n_times,), default=None
            A label for each row. Each run of equal labels is one trial.

        Returns
        -------
        self
            The fitted forecaster.
        """
        detector = self._new_detector()
        examiner = detector._fit(X, y, groups)
        with single_threaded_blas():
            predictor, responder = fit_dynamics(detector, examiner)
        fitted = {"_predictor": predictor, "_responder": responder, "_span": span_of(as_frame(X))}
        store_fit(self, examiner.recording.names, fitted | {"detector_": detector})
        return self

    def predict(self, X: Any, groups: Any = None) -> Any:
        """Predict each row from the rows before it, and never from itself or a later one.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, with the columns seen in `fit`.
        groups : array-like of shape (n_times,), default=None
            Trials, as in `fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n_times, n_series)
            NaN in the first rows of each trial, up to eight or the linear model's order.
        """
        return like(X, self._predict(X, self._read(X, groups)))

    def forecast(self, X: Any, steps: int) -> Any:
        """Carry the series on beyond the end of ``X``.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            One recording or trial, with the columns seen in `fit`.
        steps : int
            The number of rows to forecast. Each builds on the forecasts before it.

        Returns
        -------
        ndarray or DataFrame of shape (steps, n_series)
            For a frame, the index is carried on.
        """
        recording, steps = self._read(X, None), check_integer("steps", steps, 1, _MOST_STEPS)
        if (n := len(recording.trial)) < (needed := self._predictor.equations.lags.own):
            raise TooFewRows(f"X has {n} rows, but a forecast starts from {needed}. Give more.")
        frame = as_frame(X)
        with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
            ahead = self._predictor.forecast(recording, likely_offset(self._span, frame), steps)
        spread = np.nan_to_num(location_and_scale(recording.series)[1], posinf=0)
        distance = np.abs(ahead - ahead[:, :1]) / (self._predictor.scales.scale + spread)
        if not (distance < 10 * np.sqrt(np.arange(steps) + 1) + steps / 10).all():
            warn(
                f"The forecast runs away within {steps} steps: the fitted system explodes. Use "
                "fewer steps, or fit on differences or growth rates."
            )
        if (times := times_of(frame)) is not None:
            return pd.DataFrame(ahead.T, carry_on(times, steps), frame.columns)
        return like(X, ahead)

    def impulse_response(
        self, source: Hashable, steps: int = 20, size: float | None = None
    ) -> pd.DataFrame:
        """Follow a shock to one series through the network.

        Links inside a step carry it at once, and pairs in ``same_step_`` do not. Where links are
        curved, the response is the mean over many moments of the record. The bands cover the
        uncertainty of the weights at each single step. They take the links and their terms as
        given, and leave out future noise.

        Parameters
        ----------
        source : int or column name
            The series that gets the shock, at step 0.
        steps : int, default=20
            The last step.
        size : float or None, default=None
            In the units of the source. None means one SD of its forecast errors.

        Returns
        -------
        DataFrame
            A row for each ``step`` and ``target``: the ``response`` in the target's units, and
            ``low`` and ``high``, which bound a 90% band.
        """
        check_is_fitted(self)
        names, steps = self.series_names_, check_integer("steps", steps, 0, 1000)
        column = find_column(names, source, "source")
        size = None if size is None else check_number("size", size)
        if self._responder.explodes(column):
            warn(
                f"The response to {names[column]!r} multiplies without bound: the fitted system "
                "explodes, so only its first steps mean anything. Fit on differences or growth "
                "rates."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            response, (low, high) = self._responder.respond(column, steps, size)
        step, target = np.divmod(np.arange(response.size), len(names))
        values = {"response": response, "low": low, "high": high}
        columns = {name: each.T.ravel() for name, each in values.items()}
        return pd.DataFrame({"step": step, "target": labels(names, target), **columns})

    def score(self, X: Any, y: Any = None, groups: Any = None) -> float:
        """The R² of `predict`, as a mean over the series that vary.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, with the columns seen in `fit`.
        y : None
            Ignored.
        groups : array-like of shape (n_times,), default=None
            Trials, as in `fit`.

        Returns
        -------
        float
            1 is perfect, and 0 is as good as the mean of the rows predicted.
        """
        recording = self._read(X, groups)
        errors = recording.series - self._predict(X, recording)
        scale = location_and_scale(recording.series + 0 * errors)[1]
        if not (varies := (count_known(errors) > 1) & np.isfinite(scale[:, 0])).any():
            needed = self._predictor.equations.lags.own + 2
            raise TooFewRows(f"X has no series to score: give {needed} rows or more that vary.")
        return float(1 - mean_known((errors / scale)[varies] ** 2).mean())

    def _predict(self, X: Any, recording: Recording) -> np.ndarray:
        with single_threaded_blas():
            return self._predictor.predict(recording, likely_offset(self._span, as_frame(X)))
