"""A pipeline step that removes slow trends or cycles."""

from collections.abc import Sequence
from math import ceil
from typing import Any, ClassVar, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.ndimage import uniform_filter1d
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags

from .._time.trials import trial_slices, warn_of_labels_in_y
from .._tools.docs import fill_doc
from .._tools.parameters import check_choice, check_integer, check_number
from .._tools.warnings import warn
from .._typing import Floats
from .fitted import check_columns, store_fit
from .frames import like
from .recording import Recording, read_recording, refuse_empty
from .seasons import fit_cycles

_MAX_DEGREE = 100


@fill_doc
class Detrender(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Remove each series' slow trend or its cycles, and keep the rows and the column names.

    A trend belongs to its stretch of time, so `transform` estimates it afresh from the rows that
    it is given, trial by trial. Gaps stay NaN. A frame comes back as a frame.

    Parameters
    ----------
    method : {"polynomial", "moving_average", "difference", "seasonal"}, default="polynomial"
        Subtract a least-squares polynomial, a centred moving average, or the previous row. With
        ``"difference"``, the first row of each trial is 0, and the row after a gap is NaN.
        ``"seasonal"`` subtracts the level and the cycles of ``period``, and leaves any trend.
    degree : int, default=15
        For ``"polynomial"`` only: its degree, at most 100. The default is the paper's.
    window : int, default=100
        For ``"moving_average"`` only: its number of rows. Near the ends it takes those that exist.
    period : float or sequence of float, default=None
        For ``"seasonal"`` only: the length of each cycle in rows, such as ``(24, 168)`` for hourly
        data, or 365.25. A cycle may have any shape: it gets up to 200 harmonics, and beyond the
        first 12 at most one for every 10 rows.

    Attributes
    ----------
    mean_ : ndarray of shape (n_series,)
        The level of each series in `fit`. A trial that is too short to tell trend from signal
        (under ``2 * (degree + 1)`` rows, ``window``, or two periods) loses only this, with a
        warning.
    {names}

    Examples
    --------
    >>> from causal_rank import Detrender
    >>> Detrender(method="difference").fit_transform([[1, 10], [2, 30], [4, 20]])
    array([[  0.,   0.],
           [  1.,  20.],
           [  2., -10.]])
    >>> weekly = [[0], [0], [0], [0], [0], [7], [7]] * 4
    >>> float(abs(Detrender(method="seasonal", period=7).fit_transform(weekly)).max().round(9))
    0.0
    """

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__transform: ClassVar = {"groups": True}

    mean_: Floats
    period: float | Sequence[float] | None = None  # for steps that were pickled without it

    def __init__(
        self,
        method: str = "polynomial",
        *,
        degree: int = 15,
        window: int = 100,
        period: float | Sequence[float] | None = None,
    ) -> None:
        self.method = method
        self.degree = degree
        self.window = window
        self.period = period

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Check the parameters, and record the columns and their levels.

        {fit}
        """
        self._min_rows()
        recording = _read(X, groups)
        warn_of_labels_in_y(y, groups)
        store_fit(self, recording.names, {"mean_": np.nanmean(recording.series, axis=1)})
        return self

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Remove the trends of ``X``.

        {predict_parameters}

        Returns
        -------
        ndarray or DataFrame of shape (n_times, n_series)
            The series without their trends.
        """
        check_columns(self, X)
        recording = _read(X, groups)
        min_rows = self._min_rows()
        if (shortest := np.bincount(recording.trial).min()) < min_rows:
            is_seasonal = self.method == "seasonal"
            lower = "Leave out the longest period" if is_seasonal else "Lower degree or window"
            warn(
                f"A stretch of {shortest} rows is too short for method={self.method!r}, which "
                f"needs {min_rows}, so it keeps its trend and loses only the mean seen in fit. "
                f"{lower}, or use method='difference'."
            )
        detrended = recording.series
        for part in trial_slices(recording.trial):
            trial = detrended[:, part]
            if trial.shape[1] < min_rows:
                trial -= self.mean_[:, None]
            elif self.method == "seasonal":
                trial -= fit_cycles(trial, self._periods())
            else:
                trial -= [self._trend(series) for series in trial]
        return like(X, detrended)

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        """Fit, then remove the trends of ``X``.

        {fit_parameters}

        Returns
        -------
        ndarray or DataFrame of shape (n_times, n_series)
            The series without their trends.
        """
        # A pipeline passes the y of its last step, which alone knows whether that is a mistake.
        return self.fit(X, groups=groups).transform(X, groups=groups)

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
            "seasonal": ceil(2 * max(self._periods())) if self.method == "seasonal" else 0,
        }
        check_choice("method", self.method, needs)
        return needs[self.method]

    def _periods(self) -> list[float]:
        given: Any = self.period
        periods = list(given) if np.iterable(given) and not isinstance(given, str) else []
        return [check_number("period", period, low=2) for period in periods or [given]]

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
    refuse_empty(recording, range(len(recording.names)))
    return recording
