"""A recording made ready for forecasts of any of its series."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from threading import RLock
from typing import Any, NamedTuple, Self

import numpy as np

from .._blas import single_threaded_blas
from .._cleaning.cleaning import POOLED, Cleaned, clean, long_trials
from .._cleaning.series import mean_known
from .._data.recording import Recording
from .._typing import Floats
from .basis import Basis, build_basis
from .forecast import Forecast, found_model, judge_sources
from .model import Model, Setting
from .pool import TERM_COST
from .random_effects import allow_for_drift, have_effects, is_far_better
from .search import Rules, Search, search
from .terms import FEWEST_ROWS, LEAD

DETRENDED = "detrended"  # in a model's cleaning; "trend" alone allows only a straight line
_PLAIN = 2 * TERM_COST  # a chi-square by which drift is either shown or ruled out
_FEW_TRIALS = 8  # with more, even slight levels that series share would make links


class View(NamedTuple):
    """The series under one choice of cleaning."""

    cleaned: Cleaned
    basis: Basis

    def log_gain(self, series: int) -> Floats:
        """For each row, the log of d regressor / d data."""
        return self.cleaned.log_gain[series] - np.log(self.basis.scale[series])


@dataclass
class Regression:
    """Cleans the series once for all targets, and for each way of cleaning that one asks for."""

    recording: Recording
    setting: Setting
    factors: Floats | None = None  # regressors for hidden drivers, one to a row
    backwards: bool = False
    _cleaned: dict[tuple[bool, bool], Cleaned] = field(default_factory=dict, init=False)
    _views: dict[tuple[bool, bool, bool], View] = field(default_factory=dict, init=False)
    _searched: dict[tuple, tuple[Search, tuple[str, ...]]] = field(default_factory=dict, init=False)
    _lock: RLock = field(default_factory=RLock, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A basis is twenty times the data, so each worker builds its own."""
        return Regression, (self.recording, self.setting, self.factors, self.backwards)

    def but(self, **changes: Any) -> Self:
        """The same cleaned series, with other factors or with time running backwards."""
        other = replace(self, **changes)
        other._cleaned = self._cleaned
        return other

    def view(self, cleaning: Collection[str] | None = None) -> View:
        """The regressors for a model's cleaning, or for that which every target starts from."""
        cleaning = self.setting.cleaning if cleaning is None else cleaning
        key = "log" in cleaning, POOLED in cleaning, DETRENDED in cleaning
        if key not in self._views:
            with self._lock, single_threaded_blas():
                if key not in self._views:
                    self._views[key] = self._build(*key)
        return self._views[key]

    def forecast(
        self,
        target: int,
        sources: Sequence[int],
        most: int | None = None,
        parents: Collection[int] = (),
        level: float = 0.05,
    ) -> Forecast:
        """Forecast ``target`` from at most ``most`` other series, and judge ``sources``.

        ``parents`` may act in the same step.
        """
        searched = self._searched.pop((target, most), None)
        if parents or not searched:
            searched = self.search(target, self.setting.columns, most, parents)
        found, cleaning = searched
        return judge_sources(found, self.setting._replace(cleaning=cleaning), sources, level)

    def model(self, target: int, most: int | None = None) -> tuple[Model, Floats]:
        """A target's lagged model and its residuals, with no tests. `forecast` reuses the work."""
        found, cleaning = self._searched[target, most] = self.search(
            target, self.setting.columns, most
        )
        return found_model(found, self.setting._replace(cleaning=cleaning)), found.by_row()

    def bivariate(self, source: int, target: int, parents: Collection[int] = ()) -> Forecast:
        """Forecast ``target`` from one source alone."""
        found, cleaning = self.search(target, sorted([source, target]), 1, parents)
        return judge_sources(found, self.setting._replace(cleaning=cleaning), [source], 1.0)

    def rough_effect(self, source: int, target: int, cleaning: tuple[str, ...]) -> float:
        """The effect in `bivariate`, from a short search under a given cleaning."""
        rules = Rules(sorted([source, target]), 1, {}, line=False, breaks=False, n_rounds=2)
        found = search(self.view(cleaning).basis.head, target, rules)
        return float(judge_sources(found, self.setting, [source], 1.0).effect[source])

    def search(
        self, target: int, series: Sequence[int], most: int | None, parents: Collection[int] = ()
    ) -> tuple[Search, tuple[str, ...]]:
        """Select a forecast, and the cleaning that is still worth while with its sources in."""
        cleaning, is_one = self.setting.cleaning, self.recording.trial[-1] == 0
        first_lags = dict.fromkeys(parents, 0) | dict.fromkeys(self.setting.exogenous, -LEAD)
        rules = Rules(
            series,
            len(series) if most is None else most,
            {s: lag for s, lag in first_lags.items() if s != target and s in series},
            line=is_one and "trend" in cleaning,
            breaks=is_one and "breaks" in cleaning,
        )

        def fit(cleaning: tuple[str, ...]) -> tuple[Search, tuple[str, ...]]:
            allowed = rules._replace(breaks=False) if DETRENDED in cleaning else rules
            return search(self.view(cleaning).basis, target, allowed), cleaning

        # A few short trials lose much with their levels, so those too must earn their removal.
        cleaned, trial = self.view().cleaned, self.recording.trial
        may_pool = 0 < trial[-1] < _FEW_TRIALS and not long_trials(trial)
        may_pool = may_pool and not cleaned.trial_effects["trial_slopes"][target]
        best = fit((*cleaning, POOLED) if may_pool else cleaning)
        if may_pool and have_effects(best[0], self.recording):
            best = fit(cleaning)
        if best[0].pool.n_rows < FEWEST_ROWS:
            return best
        if cleaned.trend[[target, *best[0].pool.sources(best[0].best)]].any():
            gain, survivors = allow_for_drift(best[0], cleaned.cutoff)
            if gain > -_PLAIN:  # drift is not ruled out, so the other sources must allow for it
                best[0].pool.doubt = 2 * cleaned.n_trend, survivors
                detrended = fit((*cleaning, DETRENDED))
                keeps_links = survivors <= set(detrended[0].pool.sources(detrended[0].best))
                if (gain > _PLAIN and keeps_links) or is_far_better(detrended[0], best[0]):
                    best = detrended
        if not np.isnan(cleaned.origins[target]):
            unlogged = fit(tuple(step for step in best[1] if step != "log"))
            unlogged[0].pool.doubt = best[0].pool.doubt
            best = min(best, unlogged, key=lambda one: self._criterion(*one, best[0], unlogged[0]))
        return best

    def _criterion(self, found: Search, cleaning: tuple[str, ...], *rivals: Search) -> float:
        """A selection's criterion in the units of the data, on the rows that ``rivals`` have."""
        pool, best, steps = found.pool, found.best, found.pool.basis.steps
        rows = np.logical_and.reduce([rival.pool.rows for rival in rivals])[steps]
        variance = mean_known(found.residuals[steps][rows] ** 2) + 1e-300
        jacobian = self.view(cleaning).log_gain(pool.target)[rows].sum()
        paid = best.criterion - pool.dof * np.log(best.squares)
        return float(rows.sum() * np.log(variance) - 2 * jacobian + paid)

    def _build(self, log: bool, pooled: bool, detrended: bool) -> View:
        recording, setting = self.recording, self.setting
        if (key := (log, pooled)) not in self._cleaned:
            steps = [step for step in setting.cleaning if log or step != "log"] + [POOLED] * pooled
            at_once = setting.columns if setting.contemporaneous else setting.exogenous
            self._cleaned[key] = clean(recording, setting.columns, steps, setting.lags.far, at_once)
        cleaned = self._cleaned[key]
        series = cleaned.series - cleaned.trend if detrended else cleaned.series
        data, rhythms = recording.series, cleaned.rhythms
        if self.backwards:  # cleaned as forwards, so that only the direction differs
            recording = recording.reversed()
            series, data, rhythms = series[:, ::-1], recording.series, rhythms[:, ::-1]
        basis = build_basis(
            series,
            data,
            recording.trial,
            recording.position,
            setting.lags,
            cleaned.n_removed + cleaned.n_trend * detrended,
            cleaned.n_levels + cleaned.n_trend * detrended,
            rhythms,
            rhythms[:0] if self.factors is None else self.factors,
        )
        return View(cleaned, basis)
