"""Where new rows lie in the time of the rows that were fitted, and the labels that follow them."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd


def times_of(X: Any) -> pd.Index | None:
    """The innermost level of a frame's index."""
    index = getattr(X, "index", None)
    return index.get_level_values(-1) if isinstance(index, pd.Index) else None


def span_of(X: Any) -> tuple[Any, Any, int] | None:
    """The first and the last label, and the steps between them."""
    if (times := times_of(X)) is None or len(times) < 2:
        return None
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    return times[0], times[-1], len(times) - 1


def likely_offset(fitted: tuple[Any, Any, int] | None, X: Any) -> int:
    """How many rows after the first fitted one ``X`` begins, or 0 if the labels do not tell."""
    if fitted is not None and (span := span_of(X)) is not None:
        with suppress(TypeError, ValueError, ArithmeticError), np.errstate(all="ignore"):
            return round((span[0] - fitted[0]) / (fitted[1] - fitted[0]) * fitted[2])
    return 0


def carry_on(times: pd.Index, n_steps: int) -> pd.Index:
    """The next labels, or the next row numbers if the labels have no step."""
    ahead = np.arange(1, n_steps + 1)
    if isinstance(times, pd.PeriodIndex):
        return pd.period_range(times[-1] + 1, periods=n_steps, name=times.name)
    if isinstance(times, pd.DatetimeIndex) and len(times) > 2:
        step = times.freq or pd.infer_freq(times[-100:])
        is_daily = (times[1:] - times[:-1]).median() == pd.Timedelta(days=1)
        if step := step or ("B" if is_daily and times.day_of_week.max() < 5 else None):
            return pd.date_range(times[-1], periods=n_steps + 1, freq=step, name=times.name)[1:]
    if times.dtype.kind in "iufmM" and len(times) > 1:
        steps = (times[1:] - times[:-1]).sort_values()
        return pd.Index([times[-1] + i * steps[len(steps) // 2] for i in ahead], name=times.name)
    return pd.RangeIndex(len(times), len(times) + n_steps)
