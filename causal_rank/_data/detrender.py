"""A pipeline step that removes slow trends."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.ndimage import uniform_filter1d
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags

from .._parameters import check_choice, check_integer
from .._typing import Floats
from .._warnings import warn
from .fitted import check_columns, store_fit
from .recording import Recording, read_recording, refuse_gaps
from .timeline import trial_slices, warn_of_labels_in_y

_MAX_DEGREE = 100


class Detrender(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Remove each series' slow trend, and keep the rows and the column names.

    A trend belongs to its stretch of time, so `transform` estimates it afresh from the rows that
    it is given, trial by trial. Gaps stay NaN. A frame comes back as a frame.

    Parameters
    ----------
    method : {"polynomial", "moving_average", "difference"}, default="polynomial"
        Subtract a least-squares polynomial, a centred moving average, or the previous row. With
        ``"difference"``, the first row of each trial is 0, and the row after a gap is NaN.
    degree : int, default=15
        For ``"polynomial"`` only: its degree, at most 100. The default is the paper's.
    window : int, default=100
        For ``"moving_average"`` only: its number of rows. Near the ends it takes those that exist.

    Attributes
    ----------
    mean_ : ndarray of shape (n_series,)
        The level of each series in `fit`. A trial that is too short to tell trend from signal
        (under ``2 * (degree + 1)`` rows, or under ``window``) loses only this, with a warning.
    series_names_ : list
        The column labels of ``X``, or the positions if it has none.
    n_features_in_ : int
        The number of series.
    feature_names_in_ : ndarray of str
        The column labels, if all are text.

    Examples
    --------
    >>> from causal_rank import Detrender
    >>> Detrender(method="difference").fit_transform([[1, 10], [2, 30], [4, 20]])
    array([[  0.,   0.],
           [  1.,  20.],
           [  2., -10.]])
    """

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__transform: ClassVar = {"groups": True}

    mean_: Floats

    def __init__(self, method: str = "polynomial", *, degree: int = 15, window: int = 100) -> None:
        self.method = method
        self.degree = degree
        self.window = window

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Check the parameters, and record the columns and their levels.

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
            The fitted step.
        """
        self._min_rows()
        recording = _read(X, groups)
        warn_of_labels_in_y(y, groups)
        store_fit(self, recording.names, {"mean_": np.nanmean(recording.series, axis=1)})
        return self

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Remove the trends of ``X``.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, with the columns seen in `fit`.
        groups : array-like of shape (n_times,), default=None
            Trials, as in `fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n_times, n_series)
            The series without their trends.
        """
        check_columns(self, X)
        recording, min_rows = _read(X, groups), self._min_rows()
        if (shortest := np.bincount(recording.trial).min()) < min_rows:
            warn(
                f"A stretch of {shortest} rows is too short for method={self.method!r}, which "
                f"needs {min_rows}, so it keeps its trend and loses only the mean seen in fit. "
                "Lower degree or window, or use method='difference'."
            )
        detrended = recording.series
        for part in trial_slices(recording.trial):
            for series, mean in zip(detrended[:, part], self.mean_, strict=True):
                series -= mean if len(series) < min_rows else self._trend(series)
        return _like(X, detrended)

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        """Fit, then remove the trends of ``X``.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, with the oldest row first.
        y : None
            Ignored.
        groups : array-like of shape (n_times,), default=None
            Trials, as in `fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n_times, n_series)
            The series without their trends.
        """
        return self.fit(X, y, groups).transform(X, groups=groups)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _min_rows(self) -> int:
        """Check the parameters, and return the fewest rows from which a trend can be told."""
        needs = {
            "polynomial": 2 * (check_integer("degree", self.degree, 0, _MAX_DEGREE) + 1),
            "moving_average": check_integer("window", self.window, 2),
            "difference": 1,
        }
        check_choice("method", self.method, needs)
        return needs[self.method]

    def _trend(self, series: Floats) -> Floats:
        if self.method == "difference":
            return np.concatenate([series[:1], series[:-1]])
        present = ~np.isnan(series)
        if not present.any():
            return series
        # Working from one of its own values leaves a constant series exactly constant.
        origin = series[present][0]
        if self.method == "polynomial":
            basis = chebvander(np.linspace(-1, 1, len(series)), self.degree)
            weights = np.linalg.lstsq(basis[present], series[present] - origin, rcond=None)[0]
            return origin + basis @ weights
        total, count = uniform_filter1d(
            [np.where(present, series - origin, 0), present], self.window, mode="constant"
        )
        return origin + total / np.where(present, count, np.nan)


def _read(X: Any, groups: Any) -> Recording:
    recording = read_recording(X, groups)
    refuse_gaps(recording, range(len(recording.names)), "drop")
    return recording


def _like(X: Any, series: Floats) -> Any:
    """The series as columns, in a frame of the same kind as ``X`` if that is one."""
    if hasattr(X, "iloc"):
        return type(X)(series.T, index=X.index, columns=X.columns)
    if hasattr(X, "columns") and hasattr(X, "dtypes"):
        return type(X)(dict(zip(X.columns, series, strict=True)))
    return series.T
