"""A transformer that turns a target's drivers into lagged columns."""

from collections.abc import Hashable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin

from .._data.fitted import feature_names_of, store_fit
from .._data.frames import as_frame, index_of
from .._data.table import find_column, read_table
from .._links.base import StoredLink
from .._network.detector import NetworkCausalityDetector
from .._regression.linear import choose_order
from .._time.history import History
from .._tools.blas import single_threaded_blas
from .._tools.docs import fill_doc
from .base import BasePredictor, warn_of_short_past


@fill_doc
class LaggedDrivers(TransformerMixin, BasePredictor):
    """Turn the past of a target and of its drivers into columns for any regressor.

    In a pipeline, the drivers are found inside each fold. Row t holds only values from before t,
    so the ``y`` of the pipeline is the target's column as it is.

    Parameters
    ----------
    detector : NetworkCausalityDetector or None, default=None
        What finds the drivers; its ``targets`` is replaced. None means
        ``NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))``.
    target : int or column name
        The series of ``X`` that is to be predicted.

    Attributes
    ----------
    detector_ : NetworkCausalityDetector
        The fitted copy of ``detector``.
    lags_ : dict
        The lags of the target and then of each driver, by name. The target's reach the order of
        its autoregression by AIC. A driver that acts in the same step has lag 1 in place of 0.
    {names}

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from causal_rank import LaggedDrivers
    >>> values = np.random.default_rng(0).normal(size=(500, 3))
    >>> X = pd.DataFrame(values, columns=["rain", "wind", "flow"])
    >>> X["flow"] += X.rain.shift(2, fill_value=0)
    >>> list(LaggedDrivers(target="flow").fit_transform(X))
    ['flow_lag1', 'rain_lag2']
    """

    __metadata_request__transform: ClassVar = {"groups": True}

    lags_: dict[Hashable, tuple[int, ...]]

    def __init__(
        self, detector: NetworkCausalityDetector | None = None, *, target: Hashable
    ) -> None:
        self.detector = detector
        self.target = target

    @single_threaded_blas()
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Find the target's drivers and their lags.

        {fit}
        """
        names = read_table(as_frame(X))[1]
        target = find_column(names, self.target, "target") if len(names) > 1 else 0
        detector = self._new_detector().set_params(targets=[self.target])
        tester = detector._fit(X, None, groups, "LaggedDrivers").tester
        order = choose_order(tester.recording, [target], tester.regression.setting.lags.far)
        lags = {names[target]: tuple(range(1, order + 1))}
        for (source, _), model in detector._models.items():
            delay = int(detector.delay_[source, target])
            if not tester.reports_lags and source in model.sources:
                delay = model.main_lag(source) - 1
            link = StoredLink(source, target, model, delay)
            lags[names[source]] = tuple(sorted({max(lag, 1) for lag in tester.lags_of(link)}))
        recording = tester.recording
        history = History.of(recording.series, recording.trial, recording.calendar, index_of(X))
        store_fit(self, names, {"detector_": detector, "lags_": lags, "_history": history})
        return self

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Lag the series.

        {predict_parameters}

        Returns
        -------
        ndarray or DataFrame of shape (n_times, n_columns)
            The same rows, with NaN where a lag reaches back before the start of the trial. Rows
            whose index follows that of `fit` take the fitted ones as their past.
        """
        recording, n_past = self._read(X, groups)
        if (n := recording.position.max() + 1) <= (needed := max(map(max, self.lags_.values()))):
            warn_of_short_past(n, needed, "columns are all NaN")
        series = dict(zip(self.series_names_, recording.series, strict=True))
        columns = [
            np.where(recording.position >= lag, np.roll(series[name], lag), np.nan)
            for name, lags in self.lags_.items()
            for lag in lags
        ]
        table = np.column_stack(columns)[n_past:]
        if isinstance(X, pd.DataFrame):
            return pd.DataFrame(table, X.index, self.get_feature_names_out())
        return table

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        """Fit, then lag the series.

        {fit_parameters}

        Returns
        -------
        ndarray or DataFrame of shape (n_times, n_columns)
            As from `transform`.
        """
        return self.fit(X, y, groups).transform(X, groups=groups)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns, such as ``"rain_lag2"``.

        Parameters
        ----------
        input_features : array-like of str or None, default=None
            The names of the series, if `fit` saw none.

        Returns
        -------
        ndarray of str
            A name for each column of `transform`.
        """
        shown = feature_names_of(self, input_features)
        seen = self.series_names_
        names = [
            f"{shown[seen.index(s)]}_lag{lag}" for s, lags in self.lags_.items() for lag in lags
        ]
        return np.array(names, dtype=object)
