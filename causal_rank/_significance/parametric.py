"""Null distributions in closed form, for the rank measures."""

import warnings
from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import stats

from .._data.recording import Recording
from .._data.table import list_columns
from .._measures.ranks import RankMeasure
from .._typing import Floats
from .link import Link
from .pvalues import ROUNDING, SMALLEST_PVALUE, Outcome, no_link
from .shuffling import locked_response

PARAMETRIC_TESTS = ("gaussian", "gamma1", "gamma2", "gamma_centered")
_QUANTILES = (np.arange(999) + 0.5) / 999


def parametric_test(link: Link, name: str, with_null: bool) -> Outcome:
    """Test against a named distribution, with Bonferroni's correction for a scan over delays."""
    first, scale = _parameters(link, name)
    is_normal = name == "gaussian"
    has_spread = 1e-12 < scale < np.inf and (is_normal or 1e-9 < first < np.inf)
    if not has_spread or link.statistic < ROUNDING:
        return no_link(link.statistic)
    distribution = stats.norm if is_normal else stats.gamma
    pvalue = len(link.scanned) * distribution.sf(link.statistic, first, scale=scale)
    null = distribution.ppf(_QUANTILES, first, scale=scale) if with_null else np.empty(0)
    return Outcome(float(np.clip(pvalue, SMALLEST_PVALUE, 1)), link.statistic, null)


def warn_of_locked_responses(recording: Recording, columns: Sequence[int]) -> None:
    """A closed form knows nothing of trials, so it takes two such responses for a link."""

    def is_locked(series: Floats) -> bool:
        steps = np.sign(np.diff(series, prepend=np.nan))
        known = (recording.position > 0) & ~np.isnan(steps)
        return bool(np.any(locked_response(recording.position[known], steps[known])))

    locked = [c for c in columns if recording.trial[-1] and is_locked(recording.series[c])]
    if len(locked) > 1:
        warnings.warn(
            f"X seems to have responses locked to the start of the trials in "
            f"{list_columns(recording.names, locked)}, which this test takes for links. Use "
            "test='conditional_shift' or 'shift'.",
            stacklevel=4,
        )


def _parameters(link: Link, name: str) -> tuple[float, float]:
    """The mean and the SD of the Gaussian, or the shape and the scale of a Gamma."""
    n = len(link.context.rows)
    if name == "gamma_centered":
        return n * (link.statistic - link.effect), 1 / n
    _, bias, variance, freedom = cast(RankMeasure, link.context.measure).moments(link.vectors)
    if name == "gaussian":
        return bias, variance**0.5
    if name == "gamma1":
        return freedom / 2, 1 / n
    return (bias**2 / variance, variance / bias) if bias > 0 and variance > 0 else (0.0, 0.0)
