"""Find signals whose next row holds almost no innovation, and angles that wrap around."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._cleaning.series import group_means
from .._constants import FEWEST_FOR_LINK, FEWEST_FOR_SPECTRUM
from .._data.recording import magnitude
from .._data.table import Names, list_columns
from .._tools.warnings import warn
from .._typing import Bools, Floats, Ints

ORDER = 6  # earlier steps from which a step is predicted
LEAST_INNOVATION = 3e-3  # the share of a step's variance that earlier steps must leave unexplained
_ALTERNATING = -0.9  # a lower autocorrelation of the steps suggests a chaotic map, not a filter
# Lag-1 autocorrelations. An oversampled series exceeds both limits, whereas a random walk exceeds
# only that of the levels, and an oscillation only that of the steps.
_PERSISTENT_LEVELS = 0.99
PERSISTENT_STEPS = 0.6
# Squared autocorrelations at lags 1 and 2 sum to 0.25 in the steps of white noise, and to 0.44 or
# more in those of a sinusoid. Series below this limit need no closer look.
_LEAST_AUTOCORRELATION = 0.3
_RIDGE = 1e-10  # on the diagonal of a scaled Gram matrix, so that its Cholesky factor exists
CIRCLES = (2 * np.pi, 360.0)  # a full turn, in radians and in degrees
WRAPPING_STEP = 0.7  # of a turn. A longer step is taken to pass the end of the circle


def warn_of_smoothness(series: Floats, columns: Ints, names: Names, n_rows: int) -> None:
    """Warn of smooth ``series``: an excerpt of ``n_rows``, in which NaN separates the trials."""
    narrow, oversampled = classify(series)
    strides = {i: _stride(series[i : i + 1]) for i in np.flatnonzero(narrow | oversampled)}
    # A series with a unit root is persistent at any stride, so thinning it would not help.
    smooth = [
        i for i in strides if narrow[i] or _is_mean_reverting(_thin(series[i : i + 1], strides[i]))
    ]
    if not smooth:
        return
    stride = max(strides[i] for i in smooth)
    unbroken = series.shape[1] / (np.isnan(series[smooth]).all(axis=0).sum() + 1)
    is_affordable = n_rows >= FEWEST_FOR_LINK * stride and unbroken >= 2 * ORDER * stride
    if not (is_affordable or narrow.any()):
        return
    listed = list_columns(names, columns[smooth])
    seen = (
        f"narrow-band or heavily oversampled in {listed}: each row follows almost exactly from "
        "those before it"
        if narrow.any()
        else f"heavily oversampled in {listed}: successive rows hardly differ"
    )
    otherwise = f"keep fewer rows, such as X[::{stride}]" if is_affordable else "record for longer"
    warn(
        f"X is {seen}, so links may be lost or reversed. If the signals were filtered, smoothed or "
        f"filled by interpolation, use them as they were before. Otherwise {otherwise}."
        + " To see in which band a link acts, fit the unfiltered signals and use link_spectra."
        * bool(narrow.any())
    )


def _stride(series: Floats) -> int:
    """A stride at which one series is no longer smooth."""
    stride = 2
    while np.any(classify(_thin(series, stride))):
        stride *= 2
    # Just past the limit of this warning, a filtered or gliding signal still loses its links.
    stride *= 2 if classify(series)[0].any() else 1
    while stride < series.shape[1] // 8 and _has_persistent_steps(_thin(series, stride)):
        stride *= 2
    return stride


def _is_mean_reverting(series: Floats) -> bool:
    """Whether one series keeps returning to its mean, as a random walk does not."""
    values = series[0] / magnitude(series[0])
    steps = np.diff(values)
    steps = steps[~np.isnan(steps)]
    if len(steps) == 0:
        return False
    # Von Neumann's ratio is 2 (1 - autocorrelation), which for a random walk is about 10 / n.
    return bool(np.var(steps) > max(40 / len(steps), 0.05) * _variance(values))


def warn_of_wrapped_angles(series: Floats, columns: Ints, names: Names) -> Bools:
    """Warn of series that fill a circle and jump from one end of it to the other; mark them."""
    span = np.fmax.reduce(series, axis=1) - np.fmin.reduce(series, axis=1)
    wrapped, periods = [], []
    for circle in CIRCLES:
        for i in np.flatnonzero((span > 0.95 * circle) & (span <= 1.001 * circle)):
            if wraps(np.abs(np.diff(series[i])) / circle, fewest=5):
                wrapped.append(columns[i])
                periods.append(circle)
    if wrapped:
        warn(
            f"X seems to hold wrapped phases or angles in {list_columns(names, wrapped)}: the jump "
            "at the end of the circle counts as a large step, so links may be lost. Give each "
            "its period, as in NetworkCausalityDetector(ForecastPTEEstimator(), "
            f"angles={{{names[wrapped[0]]!r}: {periods[0]:.10g}}}). Elsewhere, replace each "
            "such column s by both numpy.sin(s) and numpy.cos(s), after s = numpy.radians(s) if it "
            "is in degrees, and ignore the links between the two."
        )
    return np.isin(columns, wrapped)


def wraps(turns: Floats, fewest: int) -> bool:
    """Whether steps, as shares of a circle, are nearly whole far more often than they are half."""
    return bool(np.sum(turns > WRAPPING_STEP) >= fewest + 3 * np.sum((turns > 0.4) & (turns < 0.6)))


def _thin(series: Floats, stride: int) -> Floats:
    """Every so many rows, with NaN where one was passed over."""
    windows = series[:, : series.shape[1] // stride * stride].reshape(len(series), -1, stride)
    return np.where(np.isnan(windows).any(axis=2), np.nan, windows[:, :, 0])


def _has_persistent_steps(series: Floats) -> bool:
    total, with_last, _ = _autocovariances(np.diff(series / magnitude(series)))
    return bool(np.any(with_last > PERSISTENT_STEPS * total))


def classify(series: Floats) -> tuple[Bools, Bools]:
    """Which series are narrow-band, and which are oversampled."""
    narrow, oversampled = np.zeros((2, len(series)), dtype=bool)
    if series.shape[1] <= FEWEST_FOR_SPECTRUM + ORDER:
        return narrow, oversampled
    series = series / magnitude(series)
    steps = np.diff(series)
    total, first, second = _autocovariances(steps)
    for i in np.flatnonzero(first**2 + second**2 > _LEAST_AUTOCORRELATION * total**2):
        lagged = sliding_window_view(steps[i], steps.shape[1] - ORDER)
        lagged = lagged[:, ~np.isnan(lagged).any(axis=0)]
        if np.count_nonzero(lagged[0]) < FEWEST_FOR_SPECTRUM:
            continue
        lagged = lagged - lagged.mean(axis=1, keepdims=True)
        gram = lagged @ lagged.T
        if (largest := np.diag(gram).max()) == 0:
            continue
        gram = gram / largest + _RIDGE * np.eye(ORDER + 1)
        innovation = np.linalg.cholesky(gram)[-1, -1] ** 2 / gram[-1, -1]
        narrow[i] = innovation < LEAST_INNOVATION and gram[0, 1] > _ALTERNATING
        if gram[0, 1] > PERSISTENT_STEPS:
            step_variance = largest / lagged.shape[1]
            oversampled[i] = step_variance < 2 * (1 - _PERSISTENT_LEVELS) * _variance(series[i])
    return narrow, oversampled


def _autocovariances(steps: Floats) -> list[Floats]:
    """Each series' sums of products at the lags 0, 1 and 2."""
    steps = np.where(np.isnan(steps), 0, steps)
    n = steps.shape[1]
    return [np.einsum("ij,ij->i", steps[:, lag:], steps[:, : max(n - lag, 0)]) for lag in range(3)]


def _variance(series: Floats) -> float:
    """The variance about the mean of each unbroken stretch, so that trials' levels do not count."""
    known = ~np.isnan(series)
    return float(np.var(series[known] - group_means(series[known], np.cumsum(~known)[known])))
