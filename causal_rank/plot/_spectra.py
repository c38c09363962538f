"""Each link by frequency."""

from textwrap import wrap

import numpy as np
import pandas as pd

from ._style import BLUE, MANY, new_panels, plain_text

_TITLE_WIDTH = 24  # characters, which fit over a panel even as capitals
_NAME_LINES = 2  # in a title. More would leave the panel no room


def plot_spectra(table: pd.DataFrame) -> np.ndarray:
    """Draw the spectrum of each link, with its 90% band.

    Parameters
    ----------
    table : DataFrame
        That of `~causal_rank.link_spectra`, or some of its rows. Its first 12 links are shown.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        One for each link shown.

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector, link_spectra
    >>> from causal_rank.plot import plot_spectra
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> X[2:, 1] += X[1:-1, 0] + X[:-2, 0]
    >>> detector = NetworkCausalityDetector(ForecastPTEEstimator()).fit(X)
    >>> [ax.get_title() for ax in plot_spectra(link_spectra(detector, X))]
    ['0 → 1']
    """
    columns = set(getattr(table, "columns", ()))
    if not (
        {"source", "target", "effect", "low", "high"} <= columns and columns & {"frequency", "band"}
    ):
        raise TypeError(
            f"table is a {type(table).__name__} without the columns of a spectrum. Pass the table "
            "that link_spectra returns."
        )
    links = list(table.groupby(["source", "target"], sort=False))
    panels = new_panels(max(min(len(links), MANY), 1))
    for ax, ((source, target), rows) in zip(panels, links, strict=False):
        if "band" in columns:
            places = np.arange(len(rows))
            text = plain_text(rows.band)
            ax.bar(places, rows.effect, color=BLUE, alpha=0.6)
            ax.vlines(places, rows.low, rows.high, color="black")
            ax.set_xticks(places, map(str, rows.band), **text)
        else:
            ax.fill_between(rows.frequency, rows.low, rows.high, color=BLUE, alpha=0.25, lw=0)
            ax.plot(rows.frequency, rows.effect, color=BLUE)
            ax.margins(x=0)
        ax.set_ylim(bottom=0)
        ax.set_title(
            _title(str(source), str(target)), fontsize="medium", **plain_text([source, target])
        )
    figure = panels[0].figure
    unit = table.attrs.get("unit")
    if "band" not in columns:
        figure.supxlabel(f"frequency ({unit})" if unit else "frequency", fontsize="medium")
    is_coherence = table.attrs.get("method") == "pdc"
    figure.supylabel("directed coherence" if is_coherence else "effect (nats)", fontsize="medium")
    if not 0 < len(links) <= MANY:
        figure.suptitle(f"The first {MANY} of {len(links)} links" if links else "no link found")
    return panels


def _title(source: str, target: str) -> str:
    """On one line if that fits, and otherwise with the target below the source."""
    if len(title := f"{source} → {target}") <= _TITLE_WIDTH:
        return title
    return "\n".join(_lines(source) + _lines(f"→\N{NO-BREAK SPACE}{target}"))


def _lines(name: str) -> list[str]:
    """A name that is too long loses its middle, since names often differ only at the end."""
    lines = wrap(name, _TITLE_WIDTH)
    if len(lines) <= _NAME_LINES:
        return lines
    return [*lines[: _NAME_LINES - 1], f"…{name[1 - _TITLE_WIDTH :]}"]
