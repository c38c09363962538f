"""Links measured by classical Granger causality."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._cleaning.series import known
from .._data.recording import Recording, TooFewRows, sparse_columns
from .._effects.influence import Influence
from .._regression.attribution import ATTRIBUTION, Moments, attribute_to_regressors
from .._regression.discount import NO_SERIES
from .._regression.least_squares import robust_error
from .._regression.linear import (
    Autoregression,
    System,
    choose_order,
    complete_windows,
    count_free_rows,
    fit_autoregression,
    gram_of,
)
from .._regression.model import Model, Setting, local_values
from .._regression.regression import Regression
from .._regression.terms import CLOCK, FEWEST_ROWS, LINEAR, Lags, choose_lags, term
from .._tools.lazy import cached_property
from .._typing import Floats, Ints
from .base import LinkTester, Policy, StoredLink, TargetTests

_FURTHER_LAGS = 2  # beyond the order, at which a source may act through another series


class AllBut(Mapping):
    """The conditions of a target, less one source. A dict for each pair would take K^3 entries."""

    def __init__(self, conditions: dict[Hashable, int], source: Hashable) -> None:
        self._conditions = conditions
        self._source = source

    def __getitem__(self, name: Hashable) -> int:
        if name == self._source:
            raise KeyError(name)
        return self._conditions[name]

    def __iter__(self) -> Iterator[Hashable]:
        return (name for name in self._conditions if name != self._source)

    def __len__(self) -> int:
        return len(self._conditions) - (self._source in self._conditions)

    def __repr__(self) -> str:
        return repr(dict(self))


class ByLinearModel(LinkTester):
    """Every lag of every condition enters, and nothing is cleaned but the units' levels."""

    order: int
    _full: list[int]  # the series that may serve as conditions
    rows_for_threads = 0  # its time goes to LAPACK

    def __init__(self, recording: Recording, order: int | None) -> None:
        super().__init__(recording, choose_lags(recording.trial, order), cleaning=())
        self._given_order = order
        self._rows(recording, System((), order or 1))
        self._whole: dict[tuple[System, bool], Autoregression] = {}

    def with_policy(self, policy: Policy) -> Self:
        full = self._conditions(policy)
        order = self._given_order or choose_order(self.recording, full, self.lags.far)
        return super().with_policy(policy).but(order=order, _full=full, _whole={})

    def with_factors(self) -> Self:
        tester = super().with_factors()
        if tester.policy.conditioning != "none":  # once, before the workers would each fit it
            tester._fit(tester._system(tester._full, -1))
        return tester

    def test_into(self, target: int, sources: Sequence[int]) -> TargetTests:
        policy = self.policy
        names = self.recording.names
        found = TargetTests(len(names))
        n_rows = 0
        for system, some in self._systems(target, sources, backwards=False):
            if not self._can_fit(system):
                continue
            fit = self._fit(system)
            n_rows = fit.n_rows
            to = system.columns.index(target)
            at = np.searchsorted(system.columns, some)
            found.statistic[some] = fit.statistic[at, to]
            found.effect[some] = fit.effect[at, to]
            found.delay[some] = fit.lag[at, to] - 1
            found.n_samples_used[some] = fit.n_rows
            found.degrees[some, 0] = np.bincount(system.regressors()[:, 0])[at]
            found.degrees[some, 1] = fit.dof
            if fit.n_rows >= FEWEST_ROWS and target not in policy.degenerate:
                found.pvalue[some] = fit.pvalue[at, to]
            delays = zip(system.columns, (fit.lag[:, to] - 1).tolist(), strict=True)
            conditions = {names[column]: delay for column, delay in delays if column != target}
            for source in some:
                found.conditions[source] = AllBut(conditions, names[source])
                found.models[source] = system
        found.pvalue[list(policy.degenerate)] = 1
        found.forecast_pvalue = found.pvalue
        found.forecast_effect = found.effect
        found.forecast_lag = found.delay + 1
        # The residuals must not depend on which source came last.
        columns = self._full_and(target)
        if policy.conditioning == "none" and 3 * len(columns) * self.order > n_rows:
            columns = [target]
        found.residuals = np.full(len(self.recording.trial), np.nan)
        if self._can_fit(system := self._system(columns, target)):
            found.residuals = self._fit(system).residuals[columns.index(target)]
        return found

    def effects(self, target: int, sources: Sequence[int], backwards: bool, own: bool) -> Floats:
        effects = np.zeros(len(self.recording.names))
        for system, some in self._systems(target, sources, backwards):
            if not self._can_fit(system):
                continue
            effect = self._fit(system, backwards).effect[:, system.columns.index(target)]
            effects[some] = effect[np.searchsorted(system.columns, some)]
        return effects

    def score(self, link: StoredLink) -> float:
        return float(self._fit(link.model).effect[self._place(link)])

    def local_values(self, link: StoredLink) -> Floats:
        """Each row's contribution to the statistic, and NaN where it is not forecast."""
        system = link.model
        rows = complete_windows(self.recording, link.model)
        others = tuple(column for column in system.columns if column != link.source)
        reduced = fit_autoregression(self.recording, system._replace(columns=others), rows)
        without = reduced.residuals[others.index(link.target)]
        local = self._fit(system).residuals[system.columns.index(link.target)].copy()
        local[rows] = local_values(without[rows] ** 2, local[rows] ** 2)
        return local

    def lags_of(self, link: StoredLink) -> tuple[int, ...]:
        return tuple(range(dict(link.model.first_lags).get(link.source, 1), link.model.order + 1))

    def model_with(self, source: int, target: int) -> tuple[Regression, Model]:
        system = self._systems(target, [source], backwards=False)[0][0]
        terms = [term(system.columns[i], LINEAR, lag) for i, lag in system.regressors().tolist()]
        setting = self.regression.setting._replace(lags=Lags(*[self.order] * 3))
        regression = Regression(self.recording, setting, self.regression.factors)
        listed = np.array([term(CLOCK, 0, 0), *terms])
        present = [term(target, LINEAR, 0)]
        unknown = np.full(len(listed), np.nan)
        required = np.vstack([listed, present])
        return regression, Model(target, listed, unknown, setting, required, 0.0)

    def influence(self, link: StoredLink) -> Influence:
        fit = self._fit(link.model)
        source, target = self._place(link)
        series, lags = link.model.regressors().T

        def gradients(of: int) -> dict[int, Floats]:
            places = np.arange(len(series))
            return {int(lags[i]): 1.0 * (places == i) for i in places[series == of]}

        def error(gradient: Floats) -> float:
            return robust_error(fit.leverage(gradient), known(fit.residuals[target]), fit.dof)

        weights = fit.weights[:, target]
        sign, slope, gain = Influence.of_linear(
            gradients(source), gradients(target), weights, error, fit.n_rows
        )
        with np.errstate(over="ignore", invalid="ignore"):
            units = float(fit.scale[target] / fit.scale[source])
        return Influence(sign, slope.times(units), gain.times(units))

    def attribute(
        self, target: int, model: Model | None, sources: Sequence[int], level: float
    ) -> np.ndarray:
        owner = self.recording.owner
        in_system = owner[self._full].tolist()
        sources = [source for source in sources if source in in_system]
        if not sources or target not in in_system:
            return np.empty(0, ATTRIBUTION)
        series, gram, n_rows = self._longer_gram
        first = len(in_system) + 1  # the column of the first regressor
        is_own = owner[series] == target
        owners = np.full((len(gram), 2), NO_SERIES)
        owners[first:, 0] = np.where(is_own, NO_SERIES, owner[series])
        own = np.r_[first - 1, first + np.flatnonzero(is_own)]
        fitted = self._fit(self._system(self._full, -1)).weights
        # A node has an equation for each column. Each source is reported where it is strongest.
        places = np.flatnonzero(np.equal(in_system, target)).tolist()
        tables = []
        for place in places:
            weights = np.zeros(len(gram))
            weights[first : first + len(fitted)] = fitted[:, place]
            moments = Moments(gram, place, own, weights, owners, n_rows)
            tables.append(attribute_to_regressors(moments, target, sources, level / len(places)))
        table = np.sort(np.concatenate(tables), order="effect")[::-1]
        return table[np.unique(table["source"], return_index=True)[1]]

    def describe_cleaning(self, models: Mapping[int, Any]) -> pd.DataFrame:
        return pd.DataFrame()

    @property
    def longest_lag(self) -> int:
        return self.order

    @property
    def kept_share(self) -> float:
        return max(1 - len(self.policy.columns) * self.order / len(self.recording.trial), 0.5)

    @cached_property
    def _longer_gram(self) -> tuple[Ints, Floats, int]:
        """With further lags if the rows allow: each regressor's series, `gram_of`, and the rows."""
        system = self._system(self._full, -1)
        longer = system._replace(order=self.order + _FURTHER_LAGS)
        if 2 * len(complete_windows(self.recording, longer)) > self._fit(system).n_rows:
            system = longer
        rows = complete_windows(self.recording, system)
        series = np.take(system.columns, system.regressors()[:, 0])
        return series, gram_of(self.recording, system, rows), len(rows)

    def _automatic(self, policy: Policy) -> str:
        may_take_all = policy.most >= len(policy.columns) - 2
        return "all" if may_take_all and not self._left_out(policy) else "select"

    def _left_out(self, policy: Policy) -> list[int]:
        """The sparse series, which enter only their own links, unless all are asked for."""
        if policy.conditioning == "all" or len(policy.columns) <= 2:
            return []
        return sparse_columns(self.recording, policy.columns)

    def _conditions(self, policy: Policy) -> list[int]:
        sparse = self._left_out(policy)
        return [column for column in policy.columns if column not in sparse]

    def _full_and(self, target: int) -> list[int]:
        return sorted({*self._full, target})

    def _can_fit(self, system: System) -> bool:
        """A sparse series with too few rows has no link. Among the others, that is an error."""
        if set(system.columns).issubset(self._full):
            return True
        return count_free_rows(self.recording, system) >= self._rows_needed(system)

    def _is_classical(self) -> bool:
        return True

    def _system(self, columns: Sequence[int], target: int) -> System:
        first = self._first_lags(target)
        first_lags = tuple(sorted(item for item in first.items() if item[0] in columns))
        return System(tuple(columns), self.order, first_lags, self.n_factors)

    def _systems(
        self, target: int, sources: Sequence[int], backwards: bool
    ) -> list[tuple[System, list[int]]]:
        """The systems to fit, each with the sources that it judges."""
        policy = self.policy
        whole = self._system(self._full_and(target), target)
        if policy.conditioning == "all":
            return [(whole, list(sources))]
        drivers = []
        if policy.conditioning == "select" and self._can_fit(whole):
            pvalues = self._fit(whole, backwards).pvalue[:, whole.columns.index(target)]
            drivers = [whole.columns[i] for i in pvalues.argsort() if pvalues[i] <= policy.level]

        def system(source: int) -> System:
            others = [driver for driver in drivers if driver not in (source, target)]
            return self._system(sorted({source, target, *others[: policy.most]}), target)

        return [(system(source), [source]) for source in sources]

    def _fit(self, system: System, backwards: bool = False) -> Autoregression:
        if (system, backwards) in self._whole:
            return self._whole[system, backwards]
        recording = self.recording.reversed() if backwards else self.recording
        rows = self._rows(recording, system)
        factors = None
        if system.n_factors and self.n_factors:
            factors = (self._backwards if backwards else self.regression).factors
        elif system.n_factors:  # of a link that was found elsewhere
            setting = Setting(system.columns, self.lags, (), n_factors=system.n_factors)
            factors = self.regression_for(setting).factors
        fit = fit_autoregression(recording, system, rows, factors.past if factors else None)
        if 2 * len(system.columns) > len(recording.series):  # many links share it
            self._whole[system, backwards] = fit
        return fit

    @staticmethod
    def _place(link: StoredLink) -> tuple[int, int]:
        return link.model.columns.index(link.source), link.model.columns.index(link.target)

    @staticmethod
    def _rows_needed(system: System) -> int:
        return len(system.regressors()) + 2 * system.n_factors * system.order + 3

    @classmethod
    def _rows(cls, recording: Recording, system: System) -> Ints:
        needed = cls._rows_needed(system)
        if (n_free := count_free_rows(recording, system)) < needed:
            remedy = "max_lag; model='auto' needs far fewer"
            raise TooFewRows.of(recording, n_free, needed, system.order + 1, remedy)
        return complete_windows(recording, system)
