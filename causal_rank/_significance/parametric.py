"""Null distributions in closed form, for the rank measures."""

from typing import cast

import numpy as np
from scipy import stats

from .._measures.link import Link
from .._measures.ranks import RankMeasure
from .._regression.evidence import SMALLEST_PVALUE
from .nulls import Case
from .pvalues import QUANTILES, ROUNDING, Outcome, no_link

PARAMETRIC_TESTS = ("gaussian", "gamma1", "gamma2", "gamma_centered")


def closed_form(name: str, case: Case) -> Outcome:
    """Test against a named distribution, with Bonferroni's correction for a scan over delays."""
    link, with_null = case.link, case.precision.smallest is None  # a detector shows no nulls
    first, scale = _parameters(link, name)
    is_normal = name == "gaussian"
    has_spread = 1e-12 < scale < np.inf and (is_normal or 1e-9 < first < np.inf)
    if not has_spread or link.statistic < ROUNDING:
        return no_link(link.statistic)
    distribution = stats.norm if is_normal else stats.gamma
    pvalue = len(link.scanned) * distribution.sf(link.statistic, first, scale=scale)
    null = distribution.ppf(QUANTILES, first, scale=scale) if with_null else np.empty(0)
    return Outcome(float(np.clip(pvalue, SMALLEST_PVALUE, 1)), link.statistic, null)


def _parameters(link: Link, name: str) -> tuple[float, float]:
    """The mean and the SD of the Gaussian, or the shape and the scale of a Gamma."""
    n = len(link.context.rows)
    if name == "gamma_centered":
        return n * (link.statistic - link.effect), 1 / n
    _, bias, variance, dof = cast(RankMeasure, link.context.measure).moments(link.vectors)
    if name == "gaussian":
        return bias, variance**0.5
    if name == "gamma1":
        return dof / 2, 1 / n
    return (bias**2 / variance, variance / bias) if bias > 0 and variance > 0 else (0.0, 0.0)
