"""The spectrum of each link of a fitted detector."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._cleaning.series import standardise
from .._constants import TAIL
from .._data.frames import index_of
from .._data.table import Names
from .._effects.influence import is_mostly_linear
from .._links.base import LinkTester
from .._links.by_linear_model import ByLinearModel
from .._network.correction import adjust
from .._network.report import labels, positions
from .._prediction.fitting import Cleaning
from .._regression.model import Model
from .._results import tester_for
from .._tools.blas import single_threaded_blas
from .._tools.parameters import check_choice
from .._tools.warnings import warn
from .._typing import Floats
from .frequencies import read_bands, read_rate
from .measures import coherence, geweke, transfer
from .model import VarEquation, explodes, fit_equation, shock_covariance, with_chance_levels

_N_FREQUENCIES = 257
_N_DRAWS = 200  # of the model, for the bands
_LINEAR_LEVEL = 0.01  # of the test that a link has any linear part for its spectrum to show


@single_threaded_blas()
def link_spectra(
    detector: Any,
    X: Any,
    *,
    groups: Any = None,
    sfreq: float | None = None,
    method: str = "granger",
    bands: Mapping[Hashable, tuple[float, float]] | None = None,
) -> pd.DataFrame:
    """Say at which frequencies each link of a fitted detector acts, given the other series.

    All spectra come from one linear model on the links found, fitted to the cleaned series. So
    give the signals unfiltered. Cycles that the cleaning removed leave no line in a spectrum.
    Hidden factors are conditioned on. A link inside a step, or ahead of its date, is measured as if
    it came just after.

    Parameters
    ----------
    detector : NetworkCausalityDetector
        A fitted detector, or a pipeline that ends in one.
    X : array-like or DataFrame of shape (n_times, n_series)
        The series, with the columns seen in ``fit``.
    groups : array-like of shape (n_times,), default=None
        Trials, as in ``fit``.
    sfreq : float or None, default=None
        Rows a second. None takes it from an index of dates, durations or floats, which are read as
        seconds. Without either, frequencies are in cycles a step.
    method : {"granger", "pdc"}, default="granger"
        Half of Geweke's conditional measure, in nats, whose mean over frequency is the linear
        transfer entropy. Or generalised partial directed coherence, from 0 to 1.
    bands : dict or None, default=None
        The lowest and the highest frequency of each band, by name, as ``{"alpha": (8, 12)}``.

    Returns
    -------
    DataFrame
        A row for each link and frequency: ``source``, ``target``, ``frequency``, ``effect``, and
        ``low`` and ``high``, which bound a 90% band. With ``bands``, ``band`` takes the place of
        ``frequency`` and the effect is its mean. Then ``pvalue`` tests that the link passes nothing
        there, and ``qvalue`` has the detector's correction over all links and bands.

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector, link_spectra
    >>> X = np.random.default_rng(0).normal(size=(2000, 2))
    >>> X[2:, 1] += X[1:-1, 0] + X[:-2, 0]  # which passes slow swings, and not the fastest
    >>> detector = NetworkCausalityDetector(ForecastPTEEstimator()).fit(X)
    >>> table = link_spectra(detector, X, sfreq=100, bands={"slow": (0, 10), "fast": (49, 50)})
    >>> table[["source", "target", "band", "effect"]].round(2)
       source  target  band  effect
    0       0       1  slow    0.85
    1       0       1  fast    0.00
    """
    check_choice("method", method, ("granger", "pdc"))
    fitted, tester, X = tester_for(detector, X, groups, "link_spectra")
    names = tester.recording.names
    rate, unit = read_rate(sfreq, index_of(X), tester.recording.trial)
    every = np.linspace(0, 0.5, _N_FREQUENCIES)[:, None]
    grid = every if bands is None else read_bands(bands, rate, unit)

    ends = [positions(fitted.edges_[end], names) for end in ("source", "target")]
    pairs = list(zip(*ends, strict=True))
    equations = _fit_model(fitted, tester) if pairs else {}
    found = dict(_measure(equations, len(names), method, grid)) if pairs else {}
    _warn_of_nonlinear_links(fitted, tester, equations, pairs, names)

    sources, targets = np.repeat(ends, len(grid), axis=1)
    effect, low, high, pvalue = np.hstack([np.empty((4, 0)), *(found[pair] for pair in pairs)])
    table = pd.DataFrame({"source": labels(names, sources), "target": labels(names, targets)})
    at = np.arange(len(table)) % len(grid)
    if bands is None:
        table = table.assign(frequency=rate * grid[at, 0], effect=effect, low=low, high=high)
    else:
        qvalue = adjust(pvalue, pvalue >= 0, fitted.correction)
        table = table.assign(band=labels(list(bands), at), effect=effect, low=low, high=high)
        table = table.assign(pvalue=pvalue, qvalue=qvalue)
    table.attrs.update(unit=unit, method=method)
    return table


def _fit_model(detector: Any, tester: LinkTester) -> dict[int, VarEquation]:
    """An equation for each series that has one."""
    names = tester.recording.names
    regression = tester.regression
    series = standardise(Cleaning.of(detector, tester).without_drift())
    recording = with_chance_levels(replace(tester.recording, series=series))
    lags = regression.setting.lags
    given = [regression.view().cleaned.rhythms]
    if regression.factors:
        given += [np.roll(regression.factors.past, lag + 1, axis=1) for lag in range(lags.near)]
    orders = range(1, lags.far + 1)
    if isinstance(tester, ByLinearModel):
        orders = range(tester.order, tester.order + 1)

    equations = {}
    links = detector.adjacency_matrix_
    needed = getattr(detector, "lags_", None)
    for target in tester.policy.columns:
        sources = {
            s: (() if needed is None else needed[s, target]) or (detector.delay_[s, target] + 1,)
            for s in np.flatnonzero(links[:, target]).tolist()
        }
        if equation := fit_equation(recording, target, sources, np.vstack(given), orders):
            equations[target] = equation
    lacking = (links | links.T).any(axis=0) & ~np.isin(range(len(names)), [*equations])
    if lacking.any():
        raise ValueError(
            f"X has too few rows in which {names[lacking.argmax()]!r} varies, and it and its "
            "sources have no gap at any lag. Give more rows, or those that the detector saw."
        )
    if explodes(equations, len(names)):
        raise ValueError(
            "The linear model of these links is unstable: it grows without bound, so it has no "
            "spectrum. Fit on differences or growth rates, or on a stretch that is steady."
        )
    return equations


def _measure(
    equations: Mapping[int, VarEquation], n_series: int, method: str, grid: Floats
) -> Iterator[tuple[tuple[int, int], Floats]]:
    """For each link, a row each of the effect, its bounds and its p-value.

    Each row of ``grid`` holds frequencies, in cycles a step, whose mean is taken.
    """
    rng = np.random.default_rng(0)
    covariance = shock_covariance(equations, n_series)
    precision = np.linalg.inv(covariance).astype(float)
    n_rows = min(each.n_rows for each in equations.values())
    for source in equations:
        targets = [t for t, each in equations.items() if t != source and source in each.lags[:, 0]]
        if not targets:
            continue
        series = [source, *targets]
        filters = [_filter(equations[each], source) for each in series]
        weights = np.zeros((1 + _N_DRAWS, len(series), max(len(each) for each, _ in filters)))
        for i, (values, root) in enumerate(filters):
            weights[:, i, : len(values)] = values
            weights[1:, i, : len(values)] += _balanced(rng, root.shape[1]) @ root.T
        part = _draw_precision(rng, precision[np.ix_(series, series)], n_rows)
        # The shocks' variances given those of all other series, which carry the draws' noise.
        conditional = np.diagonal(np.linalg.inv(part), axis1=1, axis2=2)
        variances = covariance.diagonal()[series] + conditional - conditional[0]
        if method == "pdc":
            values = coherence(weights, variances, grid.ravel())
        else:
            values = geweke(weights, part, variances, grid.ravel())
        values = values.reshape(len(values), len(targets), *grid.shape).mean(axis=3)
        for i, target in enumerate(targets):
            pvalue = _pvalue(*filters[1 + i], grid)
            yield (source, target), np.array([*_bounded(values[:, i], pvalue), pvalue])


def _filter(equation: VarEquation, source: int) -> tuple[Floats, Floats]:
    """A source's weights from lag 1 on, or from its first if that is sooner; and their root."""
    own = equation.lags[:, 0] == source
    places = equation.lags[own, 1] - min(equation.lags[own, 1].min(), 1)
    spread = np.eye(places.max() + 1)[:, places]
    return spread @ equation.weights[own], spread @ np.linalg.qr(equation.root[own].T)[1].T


def _balanced(rng: np.random.Generator, size: int) -> Floats:
    """Antithetic standard normal draws, so that a bias is estimated with little noise."""
    half = rng.standard_normal((_N_DRAWS // 2, size))
    return np.vstack([half, -half]) / np.sqrt(np.mean(half**2, axis=0))


def _draw_precision(rng: np.random.Generator, precision: Floats, n_rows: int) -> Floats:
    """The matrix itself, and then draws with the sampling error of ``n_rows`` rows."""
    k = len(precision)
    errors = _balanced(rng, k * k).reshape(-1, k, k) / np.sqrt(8 * n_rows)
    roots = np.linalg.cholesky(precision) @ (np.eye(k) + errors + errors.swapaxes(1, 2))
    return np.concatenate([precision[None], roots @ roots.swapaxes(1, 2)])


def _bounded(values: Floats, pvalue: Floats) -> tuple[Floats, Floats, Floats]:
    """The effect and its band, from the fitted values and then those of the draws.

    Noise in the weights biases the effect upwards, and the draws twice as much, so the band is
    shifted down. It reaches 0 unless the effect is significant at the level of its lower tail.
    """
    effect = values[0]
    draws = values[1:]
    low, high = np.quantile(draws, [TAIL, 1 - TAIL], axis=0) - 2 * (draws.mean(axis=0) - effect)
    return effect, low.clip(0, effect) * (pvalue < TAIL), np.maximum(high, effect)


def _pvalue(weights: Floats, root: Floats, grid: Floats) -> Floats:
    """Test that the filter passes nothing at the frequencies in each row of ``grid``.

    Its squared response, in standard errors, sums to a scaled chi-square (Satterthwaite).
    """
    response, errors = (
        transfer(x, grid.ravel()).reshape(-1, *grid.shape) for x in (weights, root.T)
    )
    variance = np.sum(np.abs(errors) ** 2, axis=0) + 1e-300
    errors = (errors / np.sqrt(variance * grid.shape[1])).swapaxes(0, 1)
    dof = 1 / np.sum((errors @ errors.conj().swapaxes(1, 2)).real ** 2, axis=(1, 2)).clip(1e-300)
    return chdtrc(dof, dof * np.mean(np.abs(response[0]) ** 2 / variance, axis=1))


def _warn_of_nonlinear_links(
    detector: Any,
    tester: LinkTester,
    equations: Mapping[int, VarEquation],
    pairs: list[tuple[int, int]],
    names: Names,
) -> None:
    def is_shown(source: int, target: int) -> bool:
        weights, root = _filter(equations[target], source)
        chi2 = np.sum((np.linalg.pinv(root) @ weights) ** 2)
        model = detector._models.get((source, target))
        if isinstance(model, Model) and not is_mostly_linear(tester.regression, model, source):
            return False
        return hasattr(detector, "lags_") or bool(chdtrc(root.shape[1], chi2) < _LINEAR_LEVEL)

    if hidden := [f"{names[s]!r} -> {names[t]!r}" for s, t in pairs if not is_shown(s, t)]:
        more = f" and {len(hidden) - 5} more" * (len(hidden) > 5)
        warn(
            f"A spectrum shows little of {', '.join(hidden[:5])}{more}: it is linear, and such a "
            "link is mostly nonlinear, or acts on volatility. See its shape with plot_link. For "
            "the spectrum of a nonlinear link, transform the source first, such as by squaring it."
        )
