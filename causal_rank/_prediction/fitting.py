"""From a fitted detector to the equations that predict, and to those that respond."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._cleaning.cleaning import clean
from .._cleaning.panels import without_levels
from .._cleaning.series import known, location_and_scale, mean_known, standardise
from .._links.base import LinkTester
from .._links.by_linear_model import ByLinearModel
from .._regression.terms import LEAD, Lags
from .._typing import Bools, Floats
from .additive import level_dependence, needless_logs
from .ensemble import Ensemble, fit_ensemble
from .estimation import Design, fit_equations
from .predictor import fit_predictor
from .response import Responder, record_of, rows_to_replay
from .scales import Scales

_MOST_FELLOWS = 20


class Cleaning(NamedTuple):
    """Each series as it was cleaned in its own model."""

    scales: Scales
    series: Floats  # with its trend
    trend: Floats
    has_spikes: Bools
    may_drift: Bools

    @classmethod
    def of(cls, detector: Any, tester: LinkTester) -> "Cleaning":
        # Earlier versions stored fewer of these figures, or none.
        table = detector.cleaning_.to_dict("index") if hasattr(detector, "cleaning_") else {}
        regression = tester.regression
        done = [table.get(n, {}) for n in detector.series_names_]
        logged, shifts = (np.array([bool(d.get(key)) for d in done]) for key in ("log", "breaks"))
        trend = np.array([each.get("trend", np.nan) for each in done], dtype=float)
        steps = set(regression.setting.cleaning)
        with_logs, without = (regression.view(each).cleaned for each in (steps, steps - {"log"}))
        return cls(
            Scales.of(tester.recording.series, np.where(logged, with_logs.origins, np.nan)),
            np.where(logged[:, None], with_logs.series, without.series),
            np.where(logged[:, None], with_logs.trend, without.trend) * np.isfinite(trend)[:, None],
            np.where(logged, with_logs.n_spikes, without.n_spikes) > 0,
            ~np.isnan(trend) | shifts | (tester.recording.trial[-1] > 0),
        )

    def without_logs(self, dropped: Bools, tester: LinkTester) -> "Cleaning":
        """With some series cleaned anew. They keep their spikes: a skewed tail would add more."""
        if not dropped.any():
            return self
        recording = tester.recording
        data = np.where(np.isnan(self.series), np.nan, recording.series)
        steps = set(tester.regression.setting.cleaning) - {"log", "spikes"}
        anew = clean(replace(recording, series=data), np.flatnonzero(dropped).tolist(), steps)
        scales = Scales.of(recording.series, np.where(dropped, np.nan, self.scales.origin[:, 0]))
        units = location_and_scale(data[dropped])[1] / scales.scale[dropped]
        series = self.series.copy()
        series[dropped] = units * anew.series[dropped]
        trend = self.trend.copy()
        trend[dropped] = units * anew.trend[dropped] * trend[dropped].any(axis=1, keepdims=True)
        return self._replace(scales=scales, series=series, trend=trend)

    def without_drift(self) -> Floats:
        """Less the trends. A random walk keeps its trend, which is the sum of its shocks."""
        return self.series - self.trend * ~_wanders(self.series)[:, None]


def fit_dynamics(detector: Any, tester: LinkTester) -> tuple[Ensemble, Responder]:
    """``tester`` is the detector's, for the rows that it was fitted on."""
    lags = tester.regression.setting.lags
    is_linear = isinstance(tester, ByLinearModel)
    if isinstance(tester, ByLinearModel):
        lags = Lags(*[tester.order] * 3)
    links = detector.adjacency_matrix_
    at_once = detector.contemporaneous_matrix_
    first = np.where(_without_loops(at_once, detector.effect_), 0, 1)
    first[list(tester.policy.exogenous)] = -LEAD
    direct = [
        {int(s): int(first[s, t]) for s in np.flatnonzero(into)} for t, into in enumerate(links.T)
    ]
    cleaning = Cleaning.of(detector, tester)
    lagged = Design(_lagged_drivers(links, at_once), lags, is_linear, _fellows(tester.loadings))
    return (
        _fit_forecasts(tester, cleaning, lagged),
        _fit_responses(tester, cleaning, Design(direct, lags, is_linear), links),
    )


def _fit_forecasts(tester: LinkTester, cleaning: Cleaning, design: Design) -> Ensemble:
    """Predictors of the raw series, of their differences, and of the cleaned series."""
    recording = tester.recording
    cleaned = tester.regression.view().cleaned
    has_cycles = recording.trial[-1] == 0 and not len(cleaned.rhythms)
    never = np.zeros(len(recording.names), dtype=bool)
    fit_raw = partial(
        fit_predictor,
        scales=Scales.of(recording.series, np.full(len(never), np.nan)),
        frequencies=cleaned.frequencies[: None if has_cycles else 0],
        n_dated=cleaned.n_seasons * has_cycles,
        has_spikes=never,
        may_drift=never,
        design=design,
    )
    if design.is_linear:
        return Ensemble([fit_raw(recording).with_residuals(recording)])
    fits = [fit_raw, partial(fit_raw, may_drift=None)]
    scales, _, _, has_spikes, may_drift = cleaning
    if scales.growth.any() or has_spikes.any() or may_drift.any():
        fits.append(partial(fit_raw, scales=scales, has_spikes=has_spikes, may_drift=may_drift))
    return fit_ensemble(recording, fits)


def _fit_responses(
    tester: LinkTester, cleaning: Cleaning, design: Design, links: Bools
) -> Responder:
    """With the detector's cleaning, less the logs that would only bend straight links."""
    if not cleaning.scales.growth.any():
        return _fit_responder(tester, cleaning, design)[0]
    fits: dict[bytes, tuple[Responder, Floats]] = {}

    def fit(dropped: Bools) -> tuple[Responder, Floats]:
        if (key := dropped.tobytes()) not in fits:
            fits[key] = _fit_responder(tester, cleaning.without_logs(dropped, tester), design)
        return fits[key]

    def dependence(dropped: Bools) -> Floats:
        responder, residuals = fit(dropped)
        return level_dependence(responder.scales.forward(tester.recording.series), residuals)

    return fit(needless_logs(cleaning.scales.growth, links, dependence))[0]


def _fit_responder(
    tester: LinkTester, cleaning: Cleaning, design: Design
) -> tuple[Responder, Floats]:
    """It, and its residuals."""
    recording = tester.recording
    regression = tester.regression
    scales = cleaning.scales
    if design.is_linear:  # the classical model cleans nothing but the units' levels
        series = without_levels(scales.forward(recording.series), recording.unit)
    else:
        series = cleaning.without_drift()
        wanders = _wanders(cleaning.series)
        breaks = "breaks" in regression.setting.cleaning and not recording.trial[-1]
        design = design._replace(breaks=breaks, walks=np.flatnonzero(wanders).tolist())
    design = design._replace(rhythms=regression.view().cleaned.rhythms, factors=regression.factors)
    equations, residuals = fit_equations(series, series, scales.growth, recording, design)
    record = record_of(series, scales, recording, equations)
    shocks = known(standardise(residuals[:, rows_to_replay(len(recording.trial))]))
    return Responder(scales, equations, record, shocks), residuals


def _wanders(series: Floats, steps: int = 16) -> Bools:
    """Whether changes add up as those of a random walk do, by their variance ratio."""
    short, long = (mean_known((series[:, lag:] - series[:, :-lag]) ** 2) for lag in (1, steps))
    return long > steps * short / 2


def _without_loops(arrows: Bools, effect: Floats) -> Bools:
    """Equations are run in turn, so the weakest arrow of a loop is delayed by one step."""
    kept = np.zeros_like(arrows)
    reach = np.eye(len(arrows), dtype=bool)
    for source, target in np.argwhere(arrows)[np.argsort(-effect[arrows], kind="stable")]:
        if not reach[target, source]:
            kept[source, target] = True
            reach |= np.outer(reach[:, source], reach[target])
    return kept


def _lagged_drivers(links: Bools, at_once: Bools) -> list[dict[int, int]]:
    """A same-step driver is unknown when predicting, so its own drivers are added to its lags."""
    reach = links.copy()
    while (more := (reach.astype(np.float32) @ at_once > 0) & ~reach).any():
        reach |= more
    return [{int(s): 1 for s in np.flatnonzero(into) if s != t} for t, into in enumerate(reach.T)]


def _fellows(loadings: Floats) -> list[dict[int, float]]:
    """For each series, those that share most of its hidden factors, as proxies for them."""
    shared = loadings @ loadings.T
    np.fill_diagonal(shared, 0)
    closest = np.argsort(-np.abs(shared), kind="stable")[:, :_MOST_FELLOWS]
    return [
        {int(s): row[s] for s in some if row[s]} for some, row in zip(closest, shared, strict=True)
    ]
