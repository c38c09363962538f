"""How a shock spreads through a network."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._data.table import find_column
from .._results import unwrap
from ._style import BLUE, GREY, MOST_PANELS, new_panels, plain_text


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
    table, names = forecaster.impulse_response(source, steps), forecaster.series_names_
    shocked = find_column(names, source, "source")
    response, low, high = (
        table[name].to_numpy().reshape(-1, len(names)).T for name in ("response", "low", "high")
    )
    times = table["step"].unique()
    moves = np.abs(response / forecaster._responder.scales.scale).max(axis=1)
    moves[shocked] = np.inf
    shown = [s for s in np.argsort(-moves, kind="stable")[:MOST_PANELS] if moves[s] > 1e-12]

    panels, text = new_panels(len(shown)), plain_text(names)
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
