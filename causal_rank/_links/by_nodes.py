"""Links among nodes, some of which have several columns. See `Nodes` for their layout."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Self

import numpy as np

from .._checks.diagnostics import warn_of_degenerate_series
from .._data.recording import Nodes
from .._effects.influence import Estimate, Influence
from .._regression.blocks import Partialled, Wilks
from .._regression.discount import NO_SERIES
from .._regression.linear import System, count_free_rows, gram_of
from .._regression.model import Model, Setting
from .._regression.node_tests import NodeForecast, NodeModel, score_node_link
from .._regression.regression import Regression
from .._regression.terms import FEWEST_ROWS
from .._tools.lazy import cached_property
from .._typing import Floats
from .base import LinkTester, Policy, StoredLink, TargetTests
from .by_forecast import ByForecast
from .by_linear_model import AllBut, ByLinearModel

_MOST_SEARCHED = 6  # levels of a category, the commonest, for which terms are sought


class _OfNodes(LinkTester):
    """Policies, pairs and results are by node, and regressions have the members too."""

    @property
    def nodes(self) -> Nodes:
        assert self.recording.nodes is not None
        return self.recording.nodes

    def diagnose(self, columns: Sequence[int]) -> dict[int, str]:
        """The named series of a category or an angle need not look like a measurement."""
        coded = [column for column in columns if self.nodes.is_coded[column]]
        degenerate = warn_of_degenerate_series(self.recording, coded)
        measured = [column for column in columns if column not in coded]
        return degenerate | (super().diagnose(measured) if measured else {})

    def with_policy(self, policy: Policy) -> Self:
        return super().with_policy(replace(policy, most=len(self.recording.series)))

    def with_factors(self) -> Self:
        """They are sought among the named series, so what a node's columns share is none."""
        tester = super().with_factors()
        return tester.but(loadings=tester.loadings[: len(self.recording.names)])

    def influence(self, link: StoredLink) -> Influence:
        if self._is_plain(link.source, link.target):
            return super().influence(link)
        return Influence(0, Estimate(np.nan), Estimate(np.nan))

    def _is_plain(self, *ends: int) -> bool:
        return not self.nodes.has_members[list(ends)].any()

    def _varying_members(self, nodes: Sequence[int]) -> list[int]:
        series = self.recording.series
        members = (one for node in nodes for one in self.nodes.members(node) if one != node)
        return [one for one in members if np.fmin.reduce(series[one]) < np.fmax.reduce(series[one])]

    def _regression_under(self, policy: Policy) -> Regression:
        columns, exogenous = (
            (*some, *self._varying_members(some)) for some in (policy.columns, policy.exogenous)
        )
        setting = Setting(columns, self.lags, self.cleaning, exogenous, policy.contemporaneous)
        return Regression(self.recording, setting)


class ByNodeForecast(_OfNodes, ByForecast):
    """A pair of single series is tested as ever, and also given the whole of each other node."""

    def test_into(self, target: int, sources: Sequence[int]) -> TargetTests:
        policy = self.policy
        plain = [source for source in sources if self._is_plain(source, target)]
        if self._is_plain(target):
            found = super().test_into(target, plain)
        else:
            found = TargetTests(len(self.recording.names))
            found.model, found.residuals, _ = self.regression.lagged_model(target)
        assert found.model is not None
        found.rivals = [each for each in found.rivals if max(each.sources) < len(found.pvalue)]
        forecast = self._joint_forecast(self.regression, found.model)
        is_alone = policy.conditioning == "none"
        delays = {} if is_alone else {node: lag - 1 for node, lag in forecast.sources.items()}
        for source in sources:
            if source in plain:
                if found.pvalue[source] <= policy.level and not self._is_plain(*delays):
                    verdict = forecast.judge(source)
                    found.pvalue[source] = max(found.pvalue[source], verdict.pvalue)
                    if verdict.pvalue > policy.level:
                        found.statistic[source] = verdict.statistic
                        found.effect[source] = verdict.effect
                continue
            verdict = forecast.judge(source, is_alone)
            if not {source, target} & policy.degenerate:
                found.pvalue[source] = verdict.pvalue
            found.statistic[source] = verdict.statistic
            found.effect[source] = verdict.effect
            found.delay[source] = verdict.lag - 1
            found.n_samples_used[source] = forecast.n_rows
            found.models[source] = verdict.model
            if found.pvalue[source] <= policy.level and source not in self._first_lags(target):
                self._discount_leakage(found, found.model, source)
            names = self.recording.names
            found.conditions[source] = {names[n]: d for n, d in delays.items() if n != source}
        found.forecast_pvalue = found.pvalue
        found.forecast_effect = found.effect
        found.forecast_lag = found.delay + 1
        return found

    def effects(self, target: int, sources: Sequence[int], backwards: bool, own: bool) -> Floats:
        effects = np.zeros(len(self.recording.names))
        if plain := [source for source in sources if self._is_plain(source, target)]:
            effects[plain] = super().effects(target, plain, backwards, own)[plain]
        if others := [source for source in sources if source not in plain]:
            regression = self._backwards if backwards else self.regression
            forecast = self._joint_forecast(regression, regression.lagged_model(target).model)
            is_alone = self.policy.conditioning == "none"
            effects[others] = [forecast.judge(source, is_alone).effect for source in others]
        return effects

    def score(self, link: StoredLink) -> float:
        if not isinstance(link.model, NodeModel):
            return super().score(link)
        setting = link.model.setting
        return score_node_link(
            self.regression_for(setting).view(setting.cleaning).basis, link.model
        )

    def lags_of(self, link: StoredLink) -> tuple[int, ...]:
        if isinstance(link.model, NodeModel):
            return tuple(sorted({link.delay + 1, *link.model.lags}))
        return super().lags_of(link)

    def attribute(
        self, target: int, model: Model | None, sources: Sequence[int], level: float
    ) -> np.ndarray:
        """By the named series. What passes through a member of either end is not through others."""
        table = super().attribute(target, model, sources, level)
        for field in "first", "second":
            is_series = table[field] >= 0
            table[field][is_series] = self.nodes.owner[table[field][is_series]]
        is_repeated = (table["second"] == table["first"]) | (table["second"] == table["source"])
        table["second"][is_repeated | (table["second"] == target)] = NO_SERIES
        return table[(table["first"] != table["source"]) & (table["first"] != target)]

    def _joint_forecast(self, regression: Regression, model: Model) -> NodeForecast:
        members = self._varying_members([model.target])
        if self.nodes.is_coded[model.target]:
            members = members[:_MOST_SEARCHED]
        models = [model, *(regression.lagged_model(member).model for member in members)]
        basis = regression.view(model.setting.cleaning).basis
        return NodeForecast(basis, self.nodes, models, self._first_lags(model.target))


class ByNodeLinearModel(_OfNodes, ByLinearModel):
    """Granger's test of all lags of one node's columns in the equations of another's."""

    def test_into(self, target: int, sources: Sequence[int]) -> TargetTests:
        names = self.recording.names
        found = TargetTests(len(names))
        delays_in = cache(partial(self._delays_into, target))
        for source in sources:
            system = self._system_of(source, target)
            wilks = self._wilks(system, source, target)
            fit = self._fit(system)
            found.statistic[source] = wilks.log_ratio.item() / 2
            found.effect[source] = wilks.effect.item()
            found.delay[source] = delays_in(system)[names[source]]
            found.n_samples_used[source] = fit.n_rows
            if wilks.n_targets == 1:  # for more, F is no simple function of the statistic
                found.degrees[source] = wilks.n_terms.item(), wilks.dof.item()
            if fit.n_rows >= FEWEST_ROWS and not {source, target} & self.policy.degenerate:
                found.pvalue[source] = wilks.pvalue().item()
            found.conditions[source] = AllBut(delays_in(system), names[source])
            found.models[source] = system
        found.forecast_pvalue = found.pvalue
        found.forecast_effect = found.effect
        found.forecast_lag = found.delay + 1
        system = self._system(sorted({target, *self._full}), target)
        found.residuals = self._fit(system).residuals[system.columns.index(target)]
        return found

    def effects(self, target: int, sources: Sequence[int], backwards: bool, own: bool) -> Floats:
        effects = np.zeros(len(self.recording.names))
        for source in sources:
            wilks = self._wilks(self._system_of(source, target), source, target, backwards)
            effects[source] = wilks.effect.item()
        return effects

    def score(self, link: StoredLink) -> float:
        return self._wilks(link.model, link.source, link.target).effect.item()

    def lags_of(self, link: StoredLink) -> tuple[int, ...]:
        return super().lags_of(link._replace(source=self._columns_of([link.source])[0]))

    def _delays_into(self, target: int, system: System) -> dict[Hashable, int]:
        """Each other node's delay: that of the strongest link from its columns to the target's."""
        fit = self._fit(system)
        owner = self.nodes.owner[list(system.columns)]
        delays = {}
        for node in np.unique(owner[owner != target]):
            among = np.ix_(owner == node, owner == target)
            lag = fit.lag[among].flat[fit.statistic[among].argmax()]
            delays[self.recording.names[node]] = int(lag) - 1
        return delays

    def _columns_of(self, nodes: Sequence[int]) -> list[int]:
        """Without the named series of those that have members, as it only repeats them."""
        return sorted(one for node in nodes for one in self._varying_members([node]) or [node])

    def _conditions(self, policy: Policy) -> list[int]:
        return self._columns_of(policy.columns)

    def _automatic(self, policy: Policy) -> str:
        return "all"

    def _first_lags(self, target: int) -> Mapping[int, int]:
        by_node = super()._first_lags(target)
        return {one: lag for node, lag in by_node.items() for one in self._columns_of([node])}

    def _system_of(self, source: int, target: int) -> System:
        is_alone = self.policy.conditioning == "none"
        return self._system(self._columns_of([source, target]) if is_alone else self._full, target)

    @cached_property
    def _grams(self) -> dict[tuple[System, bool], tuple[Floats, int]]:
        """A cache of each system's sums of products and free rows, in either direction of time."""
        return {}

    def _wilks(self, system: System, source: int, target: int, backwards: bool = False) -> Wilks:
        if (key := (system, backwards)) not in self._grams:
            recording = self.recording.reversed() if backwards else self.recording
            gram = gram_of(recording, system, self._rows(recording, system))
            self._grams[key] = gram, count_free_rows(recording, system)
        gram, n_rows = self._grams[key]
        owner = self.nodes.owner[list(system.columns)]
        is_source = np.r_[False, owner[system.regressors()[:, 0]] == source]
        places = len(owner) + np.arange(len(is_source))
        sums = Partialled(gram, places[~is_source], n_rows)
        return sums.test([np.flatnonzero(owner == target)], [places[is_source]])
