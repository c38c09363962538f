"""Links measured by classical Granger causality."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._blas import single_threaded_blas
from .._data.recording import Recording, TooFewRows
from .._forecast.constants import FEWEST_ROWS
from .._forecast.linear import Autoregression, choose_order, complete_windows, fit_autoregression
from .._forecast.replay import local_values
from .._typing import Floats, Ints
from .base import Findings, Inquiry, Policy


class AllBut(Mapping):
    """The conditions of a target, less one source. A dict for each pair would take K^3 entries."""

    def __init__(self, conditions: dict[Hashable, int], source: Hashable) -> None:
        self._conditions, self._source = conditions, source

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


class ByRegression(Inquiry):
    """Every lag of every condition enters, and nothing is cleaned."""

    def __init__(self, recording: Recording, order: int | None) -> None:
        self.recording, self._given_order = recording, order
        self._rows(recording, [], order or 1)
        self._whole: dict[tuple[tuple[int, ...], int, bool], Autoregression] = {}

    def settle(self, policy: Policy) -> None:
        super().settle(policy)
        with single_threaded_blas():
            self.order = self._given_order or choose_order(self.recording, policy.columns)
        if self.policy.conditioning != "none":
            self._fit(policy.columns, self.order)

    def examine(self, target: int, sources: Sequence[int]) -> Findings:
        policy, names = self.policy, self.recording.names
        found = Findings.empty(len(names))
        for columns, some in self._systems(target, sources, backwards=False):
            fit, to = self._fit(columns, self.order), columns.index(target)
            at = np.searchsorted(columns, some)
            found.statistic[some], found.effect[some] = fit.statistic[at, to], fit.effect[at, to]
            found.delay[some], found.n_samples_used[some] = fit.lag[at, to] - 1, fit.n_rows
            if fit.n_rows >= FEWEST_ROWS and target not in policy.inert:
                found.pvalue[some] = fit.pvalue[at, to]
            delays = zip(columns, (fit.lag[:, to] - 1).tolist(), strict=True)
            conditions = {names[column]: delay for column, delay in delays if column != target}
            for source in some:
                found.conditions[source] = AllBut(conditions, names[source])
                found.recipes[source] = columns, self.order
            found.errors = fit.errors[to]
        found.pvalue[list(policy.inert)] = 1
        found.forecast_pvalue, found.forecast_effect = found.pvalue, found.effect
        return found

    def effects(self, target: int, sources: Sequence[int], backwards: bool, own: bool) -> Floats:
        effects = np.zeros(len(self.recording.names))
        for columns, some in self._systems(target, sources, backwards):
            effect = self._fit(columns, self.order, backwards).effect[:, columns.index(target)]
            effects[some] = effect[np.searchsorted(columns, some)]
        return effects

    def score(self, source: int, target: int, found: Mapping[str, Any]) -> float:
        columns, order = found["recipe"]
        return float(self._fit(columns, order).effect[columns.index(source), columns.index(target)])

    def local_values(self, source: int, target: int, recipe: Any) -> Floats:
        """Each row's contribution to the statistic, and NaN where it is not forecast."""
        columns, order = recipe
        rows = complete_windows(self.recording, columns, order)
        others = [column for column in columns if column != source]
        reduced = fit_autoregression(self.recording, others, rows, order)
        without = reduced.errors[others.index(target)]
        local = self._fit(columns, order).errors[columns.index(target)].copy()
        local[rows] = local_values(without[rows] ** 2, local[rows] ** 2)
        return local

    def lags_of(self, source: int, recipe: Any) -> tuple[int, ...]:
        return tuple(range(1, self.order + 1))

    @property
    def kept_share(self) -> float:
        n_series = 2 if self.policy.conditioning == "none" else len(self.policy.columns)
        return 1 - n_series * self.order / len(self.recording.trial)

    def _automatic(self, policy: Policy) -> str:
        return "all" if policy.most >= len(policy.columns) - 2 else "select"

    def _systems(
        self, target: int, sources: Sequence[int], backwards: bool
    ) -> list[tuple[tuple[int, ...], list[int]]]:
        """The sets of series to fit, each with the sources that it judges."""
        policy, columns = self.policy, tuple(self.policy.columns)
        if policy.conditioning == "all":
            return [(columns, list(sources))]
        drivers = []
        if policy.conditioning == "select":
            pvalues = self._fit(columns, self.order, backwards).pvalue[:, columns.index(target)]
            drivers = [columns[i] for i in pvalues.argsort() if pvalues[i] <= policy.level]

        def system(source: int) -> tuple[int, ...]:
            others = [driver for driver in drivers if driver not in (source, target)]
            return tuple(sorted({source, target, *others[: policy.most]}))

        return [(system(source), [source]) for source in sources]

    def _fit(self, columns: Sequence[int], order: int, backwards: bool = False) -> Autoregression:
        if (key := (tuple(columns), order, backwards)) in self._whole:
            return self._whole[key]
        recording = self.recording.reversed() if backwards else self.recording
        rows = self._rows(recording, columns, order)
        with single_threaded_blas():
            fit = fit_autoregression(recording, columns, rows, order)
        if 2 * len(columns) > len(recording.names):  # many links share it
            self._whole[key] = fit
        return fit

    @staticmethod
    def _rows(recording: Recording, columns: Sequence[int], order: int) -> Ints:
        rows, needed = complete_windows(recording, columns, order), len(columns) * order + 3
        if len(rows) < needed:
            remedy = "max_lag; model='auto' needs far fewer"
            raise TooFewRows.of(recording, len(rows), needed, order + 1, remedy)
        return rows
