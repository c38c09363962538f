"""A recording made ready for forecasts of any of its series."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from threading import RLock
from typing import Any, NamedTuple, Self
from uuid import uuid4
from weakref import WeakValueDictionary

import numpy as np

from .._cleaning.cleaning import POOLED, Cleaned, clean, long_trials
from .._data.recording import Recording
from .._typing import Bools, Floats
from .basis import Basis, Factors, build_basis
from .model import Model, Setting
from .pool import TERM_PENALTY
from .random_effects import allow_for_drift, have_effects, variance_ratio
from .search import DETRENDED, Checkpoint, FaintTrend, Rules, Search
from .selected import SelectedModel, found_model, judge_sources
from .terms import FEWEST_ROWS, INNOVATION, LEAD, LINEAR, listed, term

_DRAFT = 2  # rounds of a search, after which rival cleanings are judged
_DECISIVE = 2 * TERM_PENALTY  # the chi-square by which drift is either shown or ruled out
_FAR_BETTER = 0.5  # times the variance of the residuals
_FEW_TRIALS = 8  # with more, even slight levels that series share would make links


class View(NamedTuple):
    """The series under one choice of cleaning."""

    cleaned: Cleaned
    basis: Basis

    def log_gain(self, series: int) -> Floats:
        """For each row, the log of d regressor / d data."""
        return self.cleaned.log_gain[series] - np.log(self.basis.scale[series])


class LaggedModel(NamedTuple):
    """A target's model before any source may act in the same step, with no tests."""

    model: Model
    residuals: Floats  # for each row, and NaN where it is not forecast
    checkpoint: Checkpoint


@dataclass
class Regression:
    """Cleans the series once for all targets, and for each way of cleaning that one asks for."""

    recording: Recording
    setting: Setting
    factors: Factors | None = None
    backwards: bool = False
    starts: Mapping[int, Model] = field(default_factory=dict)  # found on nearly the same rows
    rows: Bools | None = None  # the only ones to forecast. Their lags may reach any others
    _cleaned: dict[tuple[bool, bool], Cleaned] = field(default_factory=dict, init=False)
    _views: dict[tuple[bool, bool, bool], View] = field(default_factory=dict, init=False)
    _lock: RLock = field(default_factory=RLock, init=False)
    _key: str = field(default_factory=lambda: uuid4().hex, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A basis is twenty times the data, so each worker builds its own."""
        return _in_worker, (self._key, *(getattr(self, f.name) for f in fields(self) if f.init))

    def but(self, **changes: Any) -> Self:
        """The same cleaned series, with other factors or rows, or with time running backwards."""
        other = replace(self, **changes)
        other._cleaned = self._cleaned
        return other

    def view(self, cleaning: Collection[str] | None = None) -> View:
        """The regressors for a model's cleaning, or for that which every target starts from."""
        cleaning = self.setting.cleaning if cleaning is None else cleaning
        key = "log" in cleaning, POOLED in cleaning, DETRENDED in cleaning
        if key not in self._views:
            with self._lock:
                if key not in self._views:
                    self._views[key] = self._build(*key)
        return self._views[key]

    def without_logs(self) -> View:
        """The view that every target starts from, but with no series logged."""
        return self.view([step for step in self.setting.cleaning if step != "log"])

    def forecast(
        self,
        target: int,
        sources: Sequence[int],
        most: int | None = None,
        parents: Collection[int] = (),
        level: float = 0.05,
        begun: Checkpoint | None = None,
    ) -> SelectedModel:
        """Forecast ``target`` from at most ``most`` other series, and judge ``sources``.

        ``parents`` may act in the same step. ``begun`` saves repeating the search for lags.
        """
        if model := self.starts.get(target):
            return judge_sources(self.resume(model, most, parents), self.setting, sources, level)
        if begun:
            search = Search(self.view(begun.rules.cleaning).basis, target, begun.rules, begun)
        else:
            search = self._draft(target, self.setting.columns, most)
        return judge_sources(self._finish(search, parents), self.setting, sources, level)

    def lagged_model(self, target: int, most: int | None = None) -> LaggedModel:
        """Select a target's model from the past alone."""
        search = self._draft(target, self.setting.columns, most).advance()
        whole = search.without_gaps()
        return LaggedModel(found_model(whole, self.setting), whole.by_row(), search.checkpoint())

    def draft_residuals(self, target: int, most: int | None = None) -> Floats:
        """Those of a model after the first rounds of its search."""
        return self._draft(target, self.setting.columns, most).without_gaps().by_row()

    def resume(
        self, model: Model, most: int | None, parents: Collection[int], n_rounds: int = 1
    ) -> Search:
        """Carry on from a model that was found on other rows, under its cleaning."""
        target = model.target
        cleaning = model.setting.cleaning
        rules = self._rules(target, self.setting.columns, most, cleaning, parents)
        search = Search(self.view(cleaning).basis, target, rules, listed(model.terms))
        return search.advance(n_rounds).admit_weak_terms().without_gaps()

    def bivariate(self, source: int, target: int, parents: Collection[int] = ()) -> SelectedModel:
        """Forecast ``target`` from one source alone."""
        search = self._draft(target, sorted([source, target]), 1)
        return judge_sources(self._finish(search, {source} & {*parents}), self.setting, [source], 1)

    def _rules(
        self,
        target: int,
        series: Sequence[int],
        most: int | None,
        cleaning: tuple[str, ...],
        parents: Collection[int] = (),
    ) -> Rules:
        first_lags = dict.fromkeys(parents, 0) | dict.fromkeys(self.setting.exogenous, -LEAD)
        first_lags = {s: lag for s, lag in first_lags.items() if s != target and s in series}
        return Rules(series, len(series) if most is None else most, first_lags, cleaning)

    def _draft(self, target: int, series: Sequence[int], most: int | None) -> Search:
        """Begin a search, under the cleaning that is still worth while with its sources in."""
        cleaned = self.view().cleaned
        trial = self.recording.trial
        # A few short trials lose much with their levels, so those go only if a test shows them.
        may_pool = 0 < self.recording.unit[-1] < _FEW_TRIALS and not long_trials(trial)
        may_pool = may_pool and not cleaned.trial_effects["trial_slopes"][target]
        cleaning = (*self.setting.cleaning, POOLED) if may_pool else self.setting.cleaning
        rules = self._rules(target, series, most, cleaning)
        search = Search(self.view(rules.cleaning).basis, target, rules).advance(_DRAFT)
        if may_pool and have_effects(search, self.recording):
            search = self._rival(search, POOLED).advance(_DRAFT)
        if search.pool.n_rows < FEWEST_ROWS:
            return search
        if cleaned.trend[[target, *search.pool.sources(search.best)]].any():
            search = self._choose_detrending(search, cleaned)
        return self._choose_log(search)

    def _finish(self, search: Search, parents: Collection[int]) -> Search:
        search = search.advance()
        if parents:  # which may show that a log only hid a sum
            search = self._choose_log(search.allow(sorted(parents))).advance()
        return search.admit_weak_terms().without_gaps()

    def _rival(self, search: Search, step: str) -> Search:
        """The same terms, with one step of the cleaning switched."""
        steps = search.rules.cleaning
        steps = tuple(one for one in steps if one != step) if step in steps else (*steps, step)
        rules = search.rules._replace(cleaning=steps)
        # Innovations shed drift, which may be all that they were chosen for.
        start = [
            term(series, LINEAR if shape == INNOVATION and step == DETRENDED else shape, *rest)
            for series, shape, *rest in search.terms
        ]
        rival = Search(self.view(steps).basis, search.pool.target, rules, start)
        rival.faint_trend = search.faint_trend
        return rival

    def _choose_detrending(self, search: Search, cleaned: Cleaned) -> Search:
        """The search with or without detrending, whichever a random trend speaks for."""
        gain, survivors = allow_for_drift(search, cleaned.cutoff)
        detrended = self._rival(search, DETRENDED)
        if gain <= -_DECISIVE and variance_ratio(detrended, search) > 1:
            return search
        kept = set(detrended.advance(_DRAFT).pool.sources(detrended.best))
        # Faint drift is enough, if a source only stands in for it.
        needed = _DECISIVE if kept >= set(search.pool.sources(search.best)) else 0
        is_shown = gain > needed or not cleaned.trend[search.pool.target].any()
        # Drift also distorts nonlinear terms, which no random effect in the residuals makes up for.
        if (is_shown and survivors <= kept) or variance_ratio(detrended, search) < _FAR_BETTER:
            return detrended
        if gain > -_DECISIVE:
            search.faint_trend = FaintTrend(2 * cleaned.n_trend, frozenset(survivors))
        return search

    def _choose_log(self, search: Search) -> Search:
        """The search with or without logs, whichever makes the data likelier."""
        if np.isnan(self.view().cleaned.origins[search.pool.target]):
            return search
        rival = self._rival(search, "log").advance(1)
        rows = (search.pool.rows & rival.pool.rows)[search.pool.basis.steps]
        return min(search, rival, key=lambda each: self._criterion(each, rows))

    def _criterion(self, search: Search, rows: np.ndarray) -> float:
        """A selection's criterion in the units of the data, on some rows of the recording."""
        pool = search.pool
        best = search.best
        residuals = search.by_row()[rows]
        variance = residuals @ residuals / max(len(residuals), 1) + 1e-300
        jacobian = self.view(search.rules.cleaning).log_gain(pool.target)[rows].sum()
        total_penalty = best.criterion - pool.dof * np.log(best.squares)
        return float(len(residuals) * np.log(variance) - 2 * jacobian + total_penalty)

    def _build(self, log: bool, pooled: bool, detrended: bool) -> View:
        recording = self.recording
        setting = self.setting
        if (key := (log, pooled)) not in self._cleaned:
            steps = [step for step in setting.cleaning if log or step != "log"] + [POOLED] * pooled
            at_once = setting.columns if setting.contemporaneous else setting.exogenous
            self._cleaned[key] = clean(recording, setting.columns, steps, setting.lags.far, at_once)
        cleaned = self._cleaned[key]
        series = cleaned.series - cleaned.trend if detrended else cleaned.series
        rhythms = cleaned.rhythms
        if self.backwards:  # cleaned as forwards, so that only the direction differs
            recording = recording.reversed()
            series = series[:, ::-1]
            rhythms = rhythms[:, ::-1]
        basis = build_basis(series, recording, setting.lags, rhythms, self.factors)
        basis.n_removed = cleaned.n_removed + cleaned.n_trend * detrended
        basis.n_slow = cleaned.n_levels + cleaned.n_trend * detrended
        if self.rows is not None:
            basis.settled[basis.steps] &= self.rows
        return View(cleaned, basis)


_received: WeakValueDictionary[str, Regression] = WeakValueDictionary()


def _in_worker(key: str, *parts: Any) -> Regression:
    """The same object for each stage of a fit, so that its series are cleaned once."""
    return _received.setdefault(key, Regression(*parts))
