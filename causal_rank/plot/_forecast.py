"""A forecaster's pictures: how a recording may go on, and how a shock spreads."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._constants import TAIL
from .._data.frames import as_frame
from .._data.table import find_column, read_table
from .._network.pairs import mark_columns
from .._results import unwrap
from .._time.calendar import read_dates
from ._style import BLUE, GREY, MANY, new_panels, plain_text, time_axis

_LEAST_RESPONSE = 1e-12  # of a series' scale. A smaller response is rounding error


def plot_forecast(
    forecaster: Any, X: Any, steps: int, *, known: Any = None, targets: Any = None
) -> np.ndarray:
    """Draw the last rows of each series, and its forecast with a 90% interval.

    Parameters
    ----------
    forecaster : NetworkForecaster
        A fitted forecaster. After a pipeline, the series are drawn as its last step sees them.
    X : array-like or DataFrame of shape (n_times, n_series)
        The rows to carry on.
    steps : int
        The number of rows to forecast.
    known : DataFrame or None, default=None
        Future values of some columns, as in `NetworkForecaster.forecast`.
    targets : list of columns or None, default=None
        The series to show. None means the first 12.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        One for each series shown.

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import NetworkForecaster
    >>> from causal_rank.plot import plot_forecast
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> X[2:, 1] += X[:-2, 0]
    >>> [ax.get_title() for ax in plot_forecast(NetworkForecaster().fit(X), X, 10)]
    ['0', '1']
    """
    if len(getattr(forecaster, "steps", ())) > 1:
        X = forecaster[:-1].transform(X)
    forecaster = unwrap(forecaster, "_responder")
    future, ahead = forecaster._forecast(X, steps, known, (TAIL, 1 - TAIL))
    names = forecaster.series_names_
    past = read_table(X, is_oriented=True)[0]
    shown = np.flatnonzero(mark_columns(tuple(names), targets, "targets"))
    if targets is None:
        shown = shown[:MANY]
    if not len(shown):
        raise ValueError(f"targets={targets!r} names no series. List some, or use None.")

    n_past = min(past.shape[1], max(3 * steps, 30))
    rows = pd.RangeIndex(past.shape[1] + steps)
    if future is not None and (dates := read_dates(as_frame(X).index)) is not None:
        rows = dates.append(read_dates(future))
    elif future is not None and (labels := as_frame(X).index.append(future)).dtype.kind in "iufm":
        rows = labels
    panels = new_panels(len(shown))
    text = plain_text(names)
    for ax, series in zip(panels, shown, strict=True):
        times = time_axis(ax, rows[-n_past - steps :])[0]
        mean, low, high = ahead[series]
        ax.plot(times[:n_past], past[series, -n_past:], color="black", linewidth=1)
        # Both start from the last row, so that a single step shows too.
        last = past[series, -1]
        later = times[n_past - 1 :]
        ax.fill_between(later, np.r_[last, low], np.r_[last, high], color=BLUE, alpha=0.25, lw=0)
        ax.plot(later, np.r_[last, mean], color=BLUE)
        ax.set_title(str(names[series]), fontsize="medium", **text)
    panels[0].figure.suptitle("Forecasts, with 90% intervals")
    return panels


def plot_response(forecaster: Any, source: Hashable, *, steps: int = 20) -> np.ndarray:
    """Draw the response to a shock of one SD, with 90% bands, in each series that it reaches.

    Of more than 12 series, those that move most for their size are shown.

    Parameters
    ----------
    forecaster : NetworkForecaster
        A fitted forecaster.
    source : int or column name
        The series that gets the shock.
    steps : int, default=20
        The last step.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        One for each series shown, the source first.

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import NetworkForecaster
    >>> from causal_rank.plot import plot_response
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> X[2:, 1] += X[:-2, 0]
    >>> [ax.get_title() for ax in plot_response(NetworkForecaster().fit(X), 0)]
    ['0', '1']
    """
    forecaster = unwrap(forecaster, "_responder")
    table = forecaster.impulse_response(source, steps)
    names = forecaster.series_names_
    shocked = find_column(names, source, "source")
    response, low, high = (
        table[name].to_numpy().reshape(-1, len(names)).T for name in ("response", "low", "high")
    )
    times = table["step"].unique()
    moves = np.abs(response / forecaster._responder.scales.scale).max(axis=1)
    moves[shocked] = np.inf
    shown = [s for s in np.argsort(-moves, kind="stable")[:MANY] if moves[s] > _LEAST_RESPONSE]

    panels = new_panels(len(shown))
    text = plain_text(names)
    figure = panels[0].figure
    for ax, series in zip(panels, shown, strict=True):
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.fill_between(times, low[series], high[series], color=BLUE, alpha=0.25, lw=0)
        ax.plot(times, response[series], color=BLUE, marker="." if steps <= 30 else None)
        ax.set_title(str(names[series]), fontsize="medium", **text)
        ax.xaxis.get_major_locator().set_params(integer=True)
    figure.supxlabel("steps after the shock", fontsize="medium")
    figure.suptitle(
        f"Response to a shock of {response[shocked, -times[0]]:.3g} in {names[shocked]}", **text
    )
    return panels
