"""Colours, axes and text that all the plots share."""

from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._tools.extras import import_extra
from .._typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The palette of Okabe and Ito, which stays distinct under colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
GREY = "#777777"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SIGNS = {1: (BLUE, "raises"), -1: (ORANGE, "lowers"), 0: ("#000000", "both, or none")}
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, "#56B4E9", "#000000")
MANY = 12  # series or links. More cannot each have a panel, or a level name beside a ring


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """The given axes, or new ones on a figure of ``size`` inches."""
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot").subplots(figsize=size, layout="constrained")[1]


def new_panels(n_panels: int) -> np.ndarray:
    """Axes on a new figure, up to three in a row."""
    n_columns = n_panels if n_panels < 4 else 2 if n_panels == 4 else 3
    n_rows = -(-n_panels // n_columns)
    size = max(3.4 * n_columns, 4.5), 2.3 * n_rows + 0.6
    figure = import_extra("matplotlib.pyplot").figure(figsize=size, layout="constrained")
    return np.array([figure.add_subplot(n_rows, n_columns, i + 1) for i in range(n_panels)])


def time_axis(ax: "Axes", times: pd.Index) -> tuple[Floats, str]:
    """Set up the x axis for dates, durations or numbers. Returns their places, and any unit."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if times.inferred_type in ("date", "datetime"):
        times = pd.to_datetime(times, utc=True)
    if isinstance(times, pd.DatetimeIndex):
        dates = import_extra("matplotlib.dates")
        locator = dates.AutoDateLocator(times.tz, minticks=3, maxticks=7)
        ax.xaxis_date(times.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, times.tz))
        return dates.date2num(times.values), ""
    if isinstance(times, pd.TimedeltaIndex):
        units = {"days": "1D", "hours": "1h", "minutes": "1min", "s": "1s"}
        span = times.max() - times.min()
        unit = next((unit for unit, one in units.items() if span > 3 * pd.Timedelta(one)), "s")
        return np.asarray(times / pd.Timedelta(units[unit])), unit
    return np.asarray(times, dtype=float), ""


def plain_text(texts: Iterable[Any]) -> dict[str, Any]:
    """Text properties that show ``texts`` as they are, in any script that has a font here."""
    families = list(import_extra("matplotlib").rcParams["font.family"])
    fallbacks = {_family_with(char) for text in texts for char in str(text) if not char.isascii()}
    return {"parse_math": False, "usetex": False, "family": families + sorted(fallbacks - {""})}


@cache
def _family_with(character: str) -> str:
    """An installed font that has the character, preferring matplotlib's own; "" if none has."""
    fonts = import_extra("matplotlib.font_manager")
    for font in sorted(fonts.fontManager.ttflist, key=lambda font: font.name != "DejaVu Sans"):
        is_placeholder = font.name.startswith("Last Resort")
        if not is_placeholder and fonts.get_font(font.fname).get_char_index(ord(character)):
            return font.name
    return ""
