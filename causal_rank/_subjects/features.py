"""A transformer that turns each recording into a row of its links."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._cleaning.series import ORDER, innovations, known, standardise
from .._data.fitted import feature_names_of, store_fit
from .._data.frames import as_frame, is_mne
from .._data.table import Names, read_table
from .._links.base import LinkTester
from .._network.detector import NetworkCausalityDetector
from .._network.on_detector import OnDetector
from .._network.parts import warn_once
from .._network.report import positions
from .._pair.forecast import ForecastPTEEstimator
from .._tools.docs import fill_doc
from .._tools.parallel import run_tasks
from .._tools.parameters import is_auto
from .._tools.warnings import Notes, collect_warnings
from .._typing import Floats

_SHORTER_SHARE = 0.1  # of the recordings, which may have fewer rows than are used of the others
_ROWS_PER_LAG = 40
_LONGEST_LAG = 50


@fill_doc
class LinkFeatures(TransformerMixin, OnDetector):
    """Turn each recording into a signed effect for every pair, for any classifier or regressor.

    The noise of an effect would reveal a recording's length. So each is cut to the same number of
    rows, which nine in ten of those in `fit` have. Nothing else is learned, and each row of the
    result comes from its own recording alone.

    Parameters
    ----------
    detector : NetworkCausalityDetector or None, default=None
        Measures each recording, on its own ``n_jobs``. Its roles choose the pairs. A forecast with
        ``max_lag="auto"`` looks back one step for every 40 rows, up to 50. None means
        ``NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))``.

    Attributes
    ----------
    n_rows_ : int
        How many of a recording's first rows are used, not counting those that are all NaN.
    {names}

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import LinkFeatures
    >>> X = np.random.default_rng(0).normal(size=(2, 500, 2))
    >>> X[:, 1:, 1] += [[1], [-1]] * X[:, :-1, 0]
    >>> features = LinkFeatures().fit(X)
    >>> features.get_feature_names_out().tolist()
    ['x0->x1', 'x1->x0']
    >>> features.transform(X)[:, 0].round(1)
    array([ 0.4, -0.4])
    """

    n_rows_: int
    _pairs: np.ndarray

    def __init__(self, detector: NetworkCausalityDetector | None = None) -> None:
        self.detector = detector

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the series, and the number of rows to use.

        Parameters
        ----------
        X : list of tables, or array of shape (n_recordings, n_times, n_series)
            Recordings of the same series, of any lengths, each with the oldest row first.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        detector = self._new_detector()
        detector._check_parameters()
        recordings, names = _read_recordings(X)
        lengths = [_count_rows(each)[-1] for each in recordings]
        n_rows = int(np.quantile(lengths, _SHORTER_SHARE, method="lower"))
        store_fit(self, names, {"n_rows_": n_rows, "_pairs": detector._pairs(names)})
        return self

    def transform(self, X: Any) -> Floats:
        """Measure each recording.

        Parameters
        ----------
        X : list of tables, or array of shape (n_recordings, n_times, n_series)
            Recordings of the series seen in `fit`.

        Returns
        -------
        ndarray of shape (n_recordings, n_pairs)
            Effects in nats, whether significant or not, and negative where the source lowers the
            target. The pairs run by source, and then by target.
        """
        check_is_fitted(self)
        recordings, names = _read_recordings(X)
        seen = tuple(self.series_names_)
        unnamed = tuple(range(len(seen)))
        if len(names) != len(seen) or (names != seen and unnamed not in (names, seen)):
            raise ValueError(
                f"X has the series {list(names)}, but fit saw {list(seen)}. Give the same, in the "
                "same order."
            )
        tasks = []
        for number, each in enumerate(recordings):
            head = each[: np.searchsorted(_count_rows(each), self.n_rows_) + 1]
            tasks.append((number, head.set_axis(pd.Index(seen, tupleize_cols=False), axis=1)))
        detector = self._new_detector().set_params(confidence=False, min_confidence=0.0)
        if detector.random_state is None:  # so that a recording always gets the same row
            detector.random_state = 0
        if _searches_lags(detector.estimator):
            longest = np.clip(self.n_rows_ // _ROWS_PER_LAG, 1, _LONGEST_LAG)
            detector.set_params(estimator__max_lag=int(longest))
        holds_gil = self.n_rows_ < LinkTester.rows_for_threads
        results = run_tasks(_measure, detector, tasks, detector.n_jobs, holds_gil=holds_gil)
        places = (f"numbered {number}" for number, _ in tasks)
        warn_once([notes for _, notes in results], "recordings", places)
        return np.array([effects[self._pairs] for effects, _ in results])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns, such as ``"stress->sleep"``.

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
        names = [f"{shown[source]}->{shown[target]}" for source, target in np.argwhere(self._pairs)]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags


def _read_recordings(X: Any) -> tuple[list[pd.DataFrame], Names]:
    """Each as a frame of numbers, and the names of their series."""
    is_table = isinstance(X, pd.DataFrame) or (np.ndim(X) == 2 if hasattr(X, "shape") else False)
    if is_table or is_mne(X) or isinstance(X, dict) or not hasattr(X, "__len__") or not len(X):
        raise ValueError(
            f"X is a {type(X).__name__} of shape {getattr(X, 'shape', None)}, but LinkFeatures "
            "needs recordings: a list of tables, or an array of (recording, time, series). From a "
            "long table, use [rows[columns] for _, rows in table.groupby('person')]."
        )
    recordings = []
    first = None
    for number, each in enumerate(map(as_frame, X)):
        try:
            series, names = read_table(each)
        except ValueError as error:
            raise ValueError(f"In recording {number}: {error}") from error
        if names != (first := first or names):
            raise ValueError(
                f"Recording {number} has the series {list(names)}, but recording 0 has "
                f"{list(first)}. Give each the same series, in the same order."
            )
        recordings.append(each if isinstance(each, pd.DataFrame) else pd.DataFrame(series.T))
    assert first is not None
    return recordings, first


def _searches_lags(estimator: Any) -> bool:
    """Whether the best of many lags would be taken, which in a short recording is mostly noise."""
    is_forecast = isinstance(estimator, ForecastPTEEstimator) and estimator.model == "auto"
    return is_forecast and is_auto(estimator.max_lag)


def _count_rows(recording: pd.DataFrame) -> np.ndarray:
    """Up to each row, those that have any value."""
    return recording.notna().to_numpy().any(axis=1).cumsum()


def _measure(detector: NetworkCausalityDetector, task: tuple[int, Any]) -> tuple[Floats, Notes]:
    number, recording = task
    with collect_warnings() as notes:
        try:
            fitted = clone(detector)
            fitted._fit(recording, None, None, "LinkFeatures")
        except ValueError as error:
            raise ValueError(f"In recording {number}: {error}") from error
    return fitted.effect_.clip(0) * _signs(fitted, read_table(recording)[0]), notes


def _signs(detector: NetworkCausalityDetector, series: Floats) -> Floats:
    """A link's own, which is + if it has none. Other pairs' is that of their innovations."""
    n = series.shape[1]
    shocks = known(innovations(standardise(series), np.arange(n), min(ORDER, n // 30 + 1)))
    signs = np.ones(detector.effect_.shape)
    for lag in np.unique(detector.delay_ + 1):
        products = np.roll(shocks, lag, axis=1) @ shocks.T
        signs[(detector.delay_ + 1 == lag) & (products < 0)] = -1
    edges = detector.edges_
    links = tuple(positions(edges[end], detector.series_names_) for end in ("source", "target"))
    signs[links] = np.where(edges["sign"] < 0, -1, 1)
    return signs
