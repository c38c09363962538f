"""From a fitted detector to the equations that predict, and to those that respond."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._cleaning.series import EXCERPT, known, mean_known
from .._data.recording import Recording
from .._links.base import Examiner
from .._links.by_linear_model import ByLinearModel
from .._regression.basis import fill_gaps
from .._regression.terms import LEAD, Lags
from .._typing import Bools, Floats
from .equations import Equations, Past, fit_equations
from .predictor import Predictor, fit_predictor
from .response import Responder
from .scales import Scales

_CLEARLY_BETTER = 0.85  # times the error, before a step of the cleaning is given up


def fit_dynamics(detector: Any, examiner: Examiner) -> tuple[Predictor, Responder]:
    """``examiner`` is the detector's, for the rows that it was fitted on."""
    recording, regression = examiner.recording, examiner.regression
    links, at_once = detector.adjacency_matrix_, detector.contemporaneous_matrix_
    k, lags, is_linear = len(links), regression.setting.lags, isinstance(examiner, ByLinearModel)
    if isinstance(examiner, ByLinearModel):
        lags = Lags(*[examiner.order] * 3)
    # Each series is cleaned as it was in its own forecast.
    done, takes_part = detector.cleaning_, list(regression.setting.columns)
    logged, trend = np.zeros(k, dtype=bool), np.full(k, np.nan)
    if len(done):
        logged[takes_part], trend[takes_part] = done["log"], done["trend"]
    steps = set(regression.setting.cleaning)
    with_logs, without = (regression.view(each).cleaned for each in (steps, steps - {"log"}))

    def pick(name: str) -> Floats:
        return np.where(logged[:, None], getattr(with_logs, name), getattr(without, name))

    scales = Scales.of(recording.series, np.where(logged, with_logs.origins, np.nan))
    series = pick("series") - pick("trend") * np.isfinite(trend)[:, None]
    if is_linear:  # which does not even take the trials' levels out
        series = scales.forward(recording.series)
    first = np.where(_without_loops(at_once, detector.effect_), 0, 1)
    first[list(examiner.policy.exogenous)] = -LEAD
    direct = [{int(s): int(first[s, t]) for s in np.flatnonzero(links[:, t])} for t in range(k)]
    clock = {"rhythms": with_logs.rhythms, "breaks": "breaks" in steps and not recording.trial[-1]}
    clock |= {"factors": regression.factors}
    equations = fit_equations(
        series, series, scales.growth, recording, direct, lags, is_linear, **clock
    )
    responder = Responder(scales, equations, _record(series, scales, recording, equations))

    is_one = recording.trial[-1] == 0
    has_cycles = is_one and not len(with_logs.rhythms)
    shifts = np.isin(
        range(k), [c for c, at in zip(takes_part, done.get("breaks", ()), strict=False) if at]
    )
    fit = partial(
        fit_predictor,
        frequencies=with_logs.frequencies[: None if has_cycles else 0],
        drivers=_lagged_drivers(links, at_once),
        lags=lags,
        is_linear=is_linear,
    )
    cleaning: dict[str, Any] = {
        "has_spikes": np.where(logged, with_logs.n_spikes, without.n_spikes) > 0,
        "may_drift": (~np.isnan(trend) | shifts | (not is_one)) & (not is_linear),
        "scales": scales,
    }
    return fit(recording, **_prune_cleaning(fit, recording, cleaning)), responder


def _without_loops(arrows: Bools, effect: Floats) -> Bools:
    """Equations are run in turn, so the weakest arrow of a loop waits for the next step."""
    kept, reach = np.zeros_like(arrows), np.eye(len(arrows), dtype=bool)
    for source, target in np.argwhere(arrows)[np.argsort(-effect[arrows], kind="stable")]:
        if not reach[target, source]:
            kept[source, target] = True
            reach |= np.outer(reach[:, source], reach[target])
    return kept


def _lagged_drivers(links: Bools, at_once: Bools) -> list[dict[int, int]]:
    """The present is unknown to a prediction, so a driver in the same step brings its own."""
    reach = links.copy()
    while (more := (reach.astype(np.float32) @ at_once > 0) & ~reach).any():
        reach |= more
    return [{int(s): 1 for s in np.flatnonzero(into) if s != t} for t, into in enumerate(reach.T)]


def _prune_cleaning(
    fit: Callable[..., Predictor], recording: Recording, cleaning: dict[str, Any]
) -> dict[str, Any]:
    """What suits a test need not suit a prediction, which cannot wait to see if a spike passes.

    Rows that the fit has not seen decide, since curves can learn any spike by heart.
    """
    k, scales = len(recording.names), cleaning["scales"]
    is_held_out = np.arange(len(recording.trial)) >= 0.75 * len(recording.trial)
    earlier = replace(recording, series=np.where(is_held_out, np.nan, recording.series))

    def errors(cleaning: Mapping[str, Any]) -> Floats:
        misses = recording.series - fit(earlier, **cleaning).predict(recording, 0)
        return mean_known((misses[:, is_held_out] / scales.scale) ** 2) + 1e-300

    nothing, least = np.zeros(k, dtype=bool), None
    for step, touched, plain in [
        ("has_spikes", cleaning["has_spikes"], nothing),
        ("may_drift", cleaning["may_drift"], nothing),
        ("scales", scales.growth != 0, Scales.of(recording.series, np.full(k, np.nan))),
    ]:
        if touched.any():
            simpler = {**cleaning, step: plain}
            least, other = errors(cleaning) if least is None else least, errors(simpler)
            if (other / least)[touched].mean() < _CLEARLY_BETTER:
                cleaning, least = simpler, other
    return cleaning


def _record(series: Floats, scales: Scales, recording: Recording, equations: Equations) -> Past:
    """The first rows, with no gaps."""
    head = slice(EXCERPT // 8)
    scores = (series[:, head] - equations.mean) / np.where(equations.scale, equations.scale, np.inf)
    straight = fill_gaps(scores, equations.autocorrelation)
    innovation = [equations.innovation(straight, s, np.roll) for s in range(len(series))]
    return Past(straight, np.array(innovation), known(scales.forward(recording.series[:, head])))
