"""Links against time."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._results import unwrap
from .._tools.docs import fill_doc
from .._tools.extras import import_extra
from .._tools.parameters import check_choice
from .._typing import Floats
from ._style import axes, plain_text, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINKS = 60  # rows whose names can still be read
_MOST_NAMES = 100
_MOST_TICKS = 6


@fill_doc
def plot_windows(detector: Any, *, by: str = "auto", ax: "Axes | None" = None) -> "Axes":
    """Draw when each link is found, coloured by its effect.

    A window is drawn about its middle, so overlapping windows do not hide each other, and the
    first and the last reach to their outer ends. One that could not be fitted is grey.

    Parameters
    ----------
    detector : SlidingWindowDetector
        A fitted detector.
    by : {"auto", "link", "source", "target"}, default="auto"
        What has a row: each link, or the 60 strongest if there are more; or each series, with the
        summed effect of the links from it or into it. ``"auto"`` is ``"link"`` if all of them fit,
        and otherwise ``"source"``, or ``"target"`` if the links have one source.
    {ax}

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import SlidingWindowDetector
    >>> from causal_rank.plot import plot_windows
    >>> X = np.random.default_rng(0).normal(size=(3000, 2))
    >>> X[1000:2000, 1] += X[999:1999, 0]
    >>> ax = plot_windows(SlidingWindowDetector().fit(X))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['0 → 1']
    """
    detector = unwrap(detector, "windows_")
    check_choice("by", by, ("auto", "link", "source", "target"))
    links = detector.adjacency_matrix_.any(axis=0)
    if by == "auto":
        has_one_source = links.any(axis=1).sum() == 1
        by = "link" if links.sum() <= _MOST_LINKS else "target" if has_one_source else "source"
    names, values, title = _rows(detector, by)
    height = float(np.clip(1.6 + 0.2 * len(names), 2.4, 11))
    ax = axes(ax, (7.5 + 0.07 * max(map(len, names), default=0), height))
    edges = _lay_out_time(ax, detector.windows_, detector._time_name)
    n_rows = max(len(names), 1)

    for window in np.flatnonzero(np.isnan(detector.effect_[:, 0, 0])):
        ax.axvspan(*edges[window : window + 2], color="0.85", linewidth=0)
    if names:
        # The palest blues are left out, so that a weak link still differs from none.
        colours = import_extra("matplotlib").colormaps["Blues"](np.linspace(0.25, 1, 128))
        cmap = import_extra("matplotlib.colors").ListedColormap(colours)
        mesh = ax.pcolormesh(edges, np.arange(n_rows + 1) - 0.5, values, cmap=cmap, vmin=0)
        label = "effect (nats)" if by == "link" else "summed effect (nats)"
        ax.figure.colorbar(mesh, ax=ax, label=label, aspect=5 * height, pad=0.02)
    if n_rows <= _MOST_LINKS:
        ax.hlines(np.arange(1, n_rows) - 0.5, edges[0], edges[-1], color="white", linewidth=1)
    every = (n_rows - 1) // _MOST_NAMES + 1
    style = {"fontsize": np.clip(560 * every / n_rows, 5, 10), **plain_text(names)}
    ax.set_yticks(range(0, len(names), every), names[::every], **style)
    ax.set(ylim=(n_rows - 0.5, -0.5), ylabel=None if by == "link" else by)
    ax.set_title(title if links.any() else "no link found", fontsize="medium")
    return ax


def _rows(detector: Any, by: str) -> tuple[list[str], np.ma.MaskedArray, str]:
    """The rows' names, their values in each window where there is a link, and a title."""
    names = [str(name) for name in detector.series_names_]
    found = detector.adjacency_matrix_
    effect = np.where(found, detector.effect_, 0)
    pairs = np.argwhere(found.any(axis=0))
    if by != "link":
        others = 2 if by == "source" else 1
        values = np.ma.masked_array(effect.sum(axis=others), ~found.any(axis=others)).T
        shown = np.flatnonzero(values.count(axis=1))
        title = f"{len(pairs)} link{'s' * (len(pairs) != 1)}, summed by {by}"
        return [names[series] for series in shown], values[shown], title
    title = f"the {_MOST_LINKS} strongest of {len(pairs)} links" * (len(pairs) > _MOST_LINKS)
    strongest = np.argsort(-effect.sum(axis=0)[tuple(pairs.T)], kind="stable")[:_MOST_LINKS]
    sources, targets = pairs[np.sort(strongest)].T
    values = np.ma.masked_array(effect, ~found)[:, sources, targets].T
    shown_names = [f"{names[i]} → {names[j]}" for i, j in zip(sources, targets, strict=True)]
    return shown_names, values, title


def _lay_out_time(ax: "Axes", windows: pd.DataFrame, name: Any) -> Floats:
    """Set up the time axis, and return where the windows' cells meet."""
    times = pd.Index(pd.concat([windows["start"], windows["stop"]])).infer_objects()
    label = "time" if name is None else str(name)
    is_number = times.dtype.kind in "iuf" and windows["start"].is_monotonic_increasing
    if is_number or times.inferred_type.startswith(("period", "date", "timedelta")):
        positions, unit = time_axis(ax, times)
        label += f" ({unit})" * bool(unit)
    else:  # text and tuples: the windows stand in a row, each named by its start
        positions = np.r_[np.arange(len(windows)) - 0.5, np.arange(len(windows)) + 0.5]
        ticks = range(0, len(windows), (len(windows) - 1) // _MOST_TICKS + 1)
        starts = [str(times[tick]) for tick in ticks]
        label = f"{label} at the window's start"
        ax.set_xticks(ticks, starts, **plain_text(starts))

    first, last = positions.reshape(2, -1)
    ax.set_xlim(first[0], last[-1])
    ax.set_xlabel(label, **plain_text([label]))
    middles = (first + last) / 2
    return np.r_[first[0], (middles[:-1] + middles[1:]) / 2, last[-1]]
