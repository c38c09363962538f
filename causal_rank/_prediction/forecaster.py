"""Forecasts and responses from the links that a detector finds."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._cleaning.series import count_known, location_and_scale, mean_known
from .._data.fitted import store_fit
from .._data.frames import as_frame, index_of, like
from .._data.recording import Recording, TooFewRows
from .._data.table import find_column
from .._network.detector import NetworkCausalityDetector
from .._network.pairs import mark_columns
from .._network.report import labels
from .._pair.roles import SCORE_REQUEST
from .._time.history import History, likely_offset, span_of
from .._tools.blas import single_threaded_blas
from .._tools.docs import fill_doc
from .._tools.parameters import (
    MAX_COUNT,
    MAX_STEPS,
    check_choice,
    check_flag,
    check_integer,
    check_number,
)
from .._tools.warnings import warn
from .._typing import Floats
from .base import BasePredictor, warn_of_short_past
from .ensemble import Ensemble
from .equations import Equations
from .fitting import fit_dynamics
from .full_var import fit_full_var
from .future import read_future
from .response import Responder, Shock
from .runaway import runs_away
from .shocks import LOADINGS


@fill_doc
class NetworkForecaster(BasePredictor):
    """Forecast each series from its own past and from the drivers that a detector finds.

    A forecast is a weighted mean of several: linear and nonlinear, of levels and of changes, and
    with the detector's logs, trends and spikes. The last quarter of the rows sets the weights.
    With ``model="linear"`` in the detector, it is a vector autoregression on the links found.

    Parameters
    ----------
    detector : NetworkCausalityDetector or None, default=None
        What finds the links. None means
        ``NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))``.
    links : {"found", "all"}, default="found"
        ``"all"`` is a full vector autoregression: the lags of every series in every equation, by
        plain least squares, with no cleaning. Its order is the ``max_lag`` of the detector's
        `ForecastPTEEstimator` if that is a number, and otherwise the one with the least AIC.
        The detector is still fitted, but its links and its other settings shape no equation.

    Attributes
    ----------
    detector_ : NetworkCausalityDetector
        The fitted copy of ``detector``.
    {names}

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

    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = SCORE_REQUEST

    links: str = "found"  # for estimators that were stored without it

    _ensemble: Ensemble
    _responder: Responder
    _span: tuple[Any, Any, int] | None

    def __init__(
        self, detector: NetworkCausalityDetector | None = None, *, links: str = "found"
    ) -> None:
        self.detector = detector
        self.links = links

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Find the links, and fit an equation for each series.

        {fit}
        """
        check_choice("links", self.links, ("found", "all"))
        detector = self._new_detector()
        tester = detector._fit(X, y, groups, "NetworkForecaster").tester
        with single_threaded_blas():
            if self.links == "all":
                ensemble, responder = fit_full_var(tester.recording, detector.estimator_)
            else:
                ensemble, responder = fit_dynamics(detector, tester)
        index = index_of(X)
        fitted = {"detector_": detector, "_ensemble": ensemble, "_responder": responder}
        recording = tester.recording
        history = History.of(recording.series, recording.trial, recording.calendar, index)
        timing = {"_span": span_of(index), "_history": history}
        store_fit(self, recording.names, fitted | timing)
        return self

    def predict(self, X: Any, groups: Any = None) -> Any:
        """Predict each row from the rows before it, and never from itself or a later one.

        {predict_parameters}

        Returns
        -------
        ndarray or DataFrame of shape (n_times, n_series)
            NaN in the first rows of each trial, up to eight or the linear model's order. Rows
            whose index follows that of `fit` take the fitted ones as their past.
        """
        return like(X, self._predict(X, groups)[1])

    def forecast(self, X: Any, steps: int, known: Any = None) -> Any:
        """Carry the series on beyond the end of ``X``.

        Parameters
        ----------
        {future}

        Returns
        -------
        ndarray or DataFrame of shape (steps, n_series)
            For a frame, the index is carried on.
        """
        labels, ahead = self._forecast(X, steps, known, ())
        if labels is None:
            return like(X, ahead[:, 0])
        return pd.DataFrame(ahead[:, 0].T, labels, as_frame(X).columns)

    def forecast_interval(
        self, X: Any, steps: int, known: Any = None, coverage: float = 0.9
    ) -> pd.DataFrame:
        """Forecast, with an interval that should hold each future value.

        It comes from paths that replay stretches of the fitted errors, so it keeps their skew.
        That of the linear model is the Gaussian one of a vector autoregression.

        Parameters
        ----------
        {future}
        coverage : float, default=0.9
            The share of the values that their intervals should hold.

        Returns
        -------
        DataFrame
            A row for each ``step``, from 1, and ``target``: ``forecast``, ``low`` and ``high``.
        """
        tail = (1 - check_number("coverage", coverage, 0, 1, strict=True)) / 2
        mean, low, high = self._forecast(X, steps, known, (tail, 1 - tail))[1].swapaxes(0, 1)
        return self._by_step(1, forecast=mean, low=np.fmin(low, mean), high=np.fmax(high, mean))

    def impulse_response(
        self,
        source: Hashable,
        steps: int = 20,
        size: float | None = None,
        *,
        sustained: bool = False,
        blocked: Any = (),
        shocks: str | None = None,
    ) -> pd.DataFrame:
        """Follow a shock to one series through the network.

        Links inside a step carry it at once, and pairs in ``same_step_`` do so only with
        ``shocks``. Where links are nonlinear, the response is the mean over many moments of the
        record. The bands cover the uncertainty of the weights at each single step. They take the
        links, their terms and the shocks' correlation as given, and leave out future noise.

        Parameters
        ----------
        source : int or column name
            The series that gets the shock, at step 0.
        steps : int, default=20
            The last step.
        size : float or None, default=None
            In the units of the source. None means a shock of one SD: for the source alone, that of
            its forecast errors.
        sustained : bool, default=False
            Whether the source is held ``size`` above its course from step 0 on.
        blocked : column or list of columns, default=()
            Series that keep to their course. With the mediators blocked, the direct effect is left.
        shocks : {"symmetric", "generalized", "cholesky"} or None, default=None
            None moves the source alone. The others also move the series whose shocks are
            correlated with its own, as in `variance_decomposition`. They cannot be ``sustained``.

        Returns
        -------
        DataFrame
            A row for each ``step`` and ``target``: the ``response`` in the target's units, and
            ``low`` and ``high``, which bound a 90% band. If an exogenous source acts ahead of its
            date, the steps begin below 0.
        """
        check_is_fitted(self)
        names = self.series_names_
        steps = check_integer("steps", steps, 0, MAX_STEPS)
        column = find_column(names, source, "source")
        size = None if size is None else check_number("size", size)
        is_blocked = mark_columns(tuple(names), () if blocked is None else blocked, "blocked")
        if is_blocked[column]:
            raise ValueError(f"blocked={blocked!r} names the source. List only other series.")
        check_flag("sustained", sustained)
        check_choice("shocks", shocks, (None, *LOADINGS))
        if sustained and shocks:
            raise ValueError(
                f"shocks={shocks!r} describes a single step, so it cannot go with sustained=True. "
                "Use shocks=None to hold the source alone, or sustained=False."
            )
        shock = Shock(column, size, bool(sustained), np.flatnonzero(is_blocked).tolist(), shocks)
        with np.errstate(all="ignore"):
            if self._responder.explodes(Shock(column, kind=shocks)):
                warn(
                    f"The response to {names[column]!r} multiplies without bound: the fitted "
                    "system explodes, so only its first steps mean anything. Fit on differences "
                    "or growth rates."
                )
            response, (low, high) = self._responder.respond(shock, steps)
        if (moved := self._responder.shrunk_size(shock, response)) is not None:
            warn(
                f"size={size:g} moves {names[column]!r} by only {moved:.3g} on average, and the "
                "responses are to that. A series with a log cannot pass the log's origin, and a "
                "constant one cannot move. Use a smaller size, or fit without logs, as with "
                "ForecastPTEEstimator(clean=False)."
            )
        return self._by_step(-self._responder.lead(shock), response=response, low=low, high=high)

    def variance_decomposition(self, steps: int = 10, *, shocks: str = "symmetric") -> pd.DataFrame:
        """Say whose shocks make the error of each series' forecast.

        A link inside a step credits its source. The errors of a series with a log are those of its
        log.

        Parameters
        ----------
        steps : int, default=10
            How far ahead the forecast is.
        shocks : {"symmetric", "generalized", "cholesky"}, default="symmetric"
            Who is credited with shocks that are correlated, with no arrow between them.
            ``"symmetric"`` shares them out evenly, by the symmetric root of their correlation.
            ``"generalized"`` credits each in full, and then scales each target's shares (Pesaran
            and Shin 1998). ``"cholesky"`` credits the earlier column, so it alone depends on
            their order.

        Returns
        -------
        DataFrame of shape (n_series, n_series)
            A row for each source, and a column for each target, whose shares sum to 1.
        """
        check_is_fitted(self)
        steps = check_integer("steps", steps, 1, MAX_STEPS)
        check_choice("shocks", shocks, LOADINGS)
        with single_threaded_blas():
            shares = self._responder.shares(steps, shocks)
        names = labels(self.series_names_, np.arange(len(shares)))
        return pd.DataFrame(shares, names.rename("source"), names.rename("target"))

    def score(self, X: Any, y: Any = None, groups: Any = None) -> float:
        """The R² of `predict`, as a mean over the series that vary.

        {score_parameters}

        Returns
        -------
        float
            1 is perfect, and 0 is as good as the mean of the rows predicted.
        """
        series, predicted = self._predict(X, groups)
        errors = series - predicted
        scale = location_and_scale(series + 0 * errors)[1]
        if not (varies := (count_known(errors) > 1) & np.isfinite(scale[:, 0])).any():
            needed = self._equations.lags.own + 2
            raise TooFewRows(f"X has no series to score: give {needed} rows or more that vary.")
        return float(1 - mean_known((errors / scale)[varies] ** 2).mean())

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_predictor" in state:  # version 0.3.0 had one
            state = dict(state)
            state["_ensemble"] = Ensemble([state.pop("_predictor")])
        super().__setstate__(state)

    @property
    def _equations(self) -> Equations:
        return self._ensemble.members[0].equations

    def _guess(self, X: Any, n_past: int) -> int:
        """How many rows after the first fitted one a recording begins."""
        if n_past and self._span:
            return self._span[2] + 1 - n_past
        return likely_offset(self._span, index_of(X))

    def _predict(self, X: Any, groups: Any) -> tuple[Floats, Floats]:
        """The series and their predictions."""
        recording, n_past = self._read(X, groups)
        n = recording.position.max() + 1
        reach = self._equations.reach()
        if n <= reach or self._equations.lags.own < reach - n / 4:
            warn_of_short_past(n, reach, "predictions lack their past")
        with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
            predicted = self._ensemble.predict(recording, self._guess(X, n_past))
        return recording.series[:, n_past:], predicted[:, n_past:]

    def _forecast(
        self, X: Any, steps: int, known: Any, levels: Sequence[float]
    ) -> tuple[pd.Index | None, Floats]:
        """The future's labels, and by series, its mean and its quantiles at each step."""
        past, n_past = self._read(X, None)
        history = self._history
        steps = check_integer("steps", steps, 1, MAX_COUNT // 10)
        n = len(past.trial)
        if n < self._equations.lags.own:
            needed = self._equations.reach()
            raise TooFewRows(f"X has {n} rows, but a forecast starts from {needed}. Give more.")
        if n < self._equations.reach():
            warn_of_short_past(n, self._equations.reach(), "forecasts lack their past")
        index = index_of(X)
        names = self.series_names_
        given = past.series[:, n_past:]
        future, values = read_future(known, given, index, history.calendar, names, steps)
        ticks = history.ticks(future)
        rows = np.arange(n + steps)
        ticks = None if past.ticks is None or ticks is None else np.r_[past.ticks, ticks]
        whole = Recording(np.hstack([past.series, values]), past.names, 0 * rows, rows, ticks=ticks)
        guess = self._guess(X, n_past)
        with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
            ahead = self._ensemble.forecast(whole, guess, n, levels)
            explodes = runs_away(self._ensemble, whole, guess, ahead[:, 0])
        if explodes:
            warn(
                f"The forecast runs away within {steps} steps: the fitted system explodes. Use "
                "fewer steps, or fit on differences or growth rates."
            )
        return future, ahead

    def _by_step(self, first: int, **values: Floats) -> pd.DataFrame:
        """A long table of arrays that are by series and step."""
        columns = {name: each.T.ravel() for name, each in values.items()}
        step, target = np.divmod(np.arange(len(columns["low"])), len(self.series_names_))
        return pd.DataFrame(
            {"step": first + step, "target": labels(self.series_names_, target), **columns}
        )
