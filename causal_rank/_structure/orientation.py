"""Give links inside one step a direction, where the data decide it.

With the source's present value in the target's model, the source's own drivers drop out. So the
right direction gives the sparser pair of models. Nonlinearity, skew and tails help where they
exist. All that holds only if the arrow *fits*, by leaving the two residuals independent. Where none
fits, as in most measured data, it takes a lead in time, or a far sparser model.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._regression.model import Model
from .._regression.pool import TERM_PENALTY
from .._regression.regression import Regression
from .._regression.terms import INNOVATION
from .._typing import Bools, Floats
from .aggregation import groups_of
from .asymmetry import DECISIVE, Crossing, dependence, fits, is_sum, joint_size
from .equation import Parents, StructuralEquation
from .factor_analysis import FEWEST_LOADERS
from .shared_shocks import over_shared_shock

Arrow = tuple[int, int]
Graph = frozenset[Arrow]

_OVER_REVERSE = 6.0  # the chi-square by which an arrow must beat its reverse
_OVER_SHARED_CAUSE = 1.5  # and a hidden cause of both series
_SHARED_SHARE = 1 / 3  # of a group's arrows. If such a cause fits more, the group shares its shocks
_FAR_FROM_FITTING = 10.0  # times the dependence that the test of fit lets pass
_MISFIT_MARGIN = 0.5  # a row, on top of `_OVER_REVERSE`, for an arrow that does not fit
_ARROW_PENALTY = 0.01  # so that a graph loses an arrow whose terms are not selected
_IMPROVEMENT = 1e-6  # of the criterion, below which two graphs are equally good
_MOST_MOVES = 24  # candidate arrows. With more, only its neighbours may turn with an arrow
_SUMS_SHARE = 0.2  # of a group's series, which must look like sums for it to be tried without logs


class Arrows(NamedTuple):
    """Some of them are ``aggregated``: they spill into the next step, as a brief delay does."""

    drawn: Graph
    aggregated: Graph
    n_misfits: int = 0


def orient(
    regression: Regression, models: Mapping[int, Model], pairs: Bools, allowed: Bools
) -> Arrows:
    """The arrows among the symmetric ``pairs``, given each series' lagged model.

    Only the ``allowed`` directions are tried.
    """

    def search(group: list[int], keeps_logs: bool) -> Arrows:
        equations = {}
        for target in group:
            steps = [s for s in models[target].setting.cleaning if keeps_logs or s != "log"]
            partners = [models[other] for other in group if pairs[target, other]]
            basis = regression.view(steps).basis
            equations[target] = StructuralEquation(basis, models[target], partners)
        candidates = [(i, j) for i in group for j in group if pairs[i, j] and allowed[i, j]]
        return _Orientation(equations, candidates).decide()

    found = []
    for group in groups_of(pairs):
        # The search depends on the order of the series, so the data decide that, not the columns.
        group.sort(key=regression.view().basis.autocorrelation.__getitem__)
        arrows = search(group, keeps_logs=True)
        if arrows.n_misfits and _may_be_sums(regression, group, pairs):
            arrows = min(arrows, search(group, keeps_logs=False), key=lambda each: each.n_misfits)
        found.append(arrows)
    drawn = frozenset(arrow for each in found for arrow in each.drawn)
    return Arrows(drawn, frozenset(arrow for each in found for arrow in each.aggregated))


def _may_be_sums(regression: Regression, group: list[int], pairs: Bools) -> bool:
    """Whether, without their logs, some series are a partner's multiple plus independent noise."""
    if np.isnan(regression.view().cleaned.origins[group]).all():
        return False
    basis = regression.without_logs().basis
    innovations = basis.features[INNOVATION][:, basis.settled]

    def follows(target: int) -> bool:
        y = innovations[target]
        partners = innovations[np.flatnonzero(pairs[target])]
        return is_sum(partners[np.abs(partners @ y).argmax()], y)

    return sum(map(follows, group)) / len(group) >= _SUMS_SHARE


class _Orientation:
    """Hill climbing over acyclic graphs, and then a check of each arrow."""

    def __init__(
        self, equations: Mapping[int, StructuralEquation], candidates: list[Arrow]
    ) -> None:
        self._equations = equations
        self._candidates = candidates

    def decide(self) -> Arrows:
        """The arrows that the models show, and for the other pairs those that time shows."""
        best, turned = self._search()
        continuous = {arrow for arrow in best if not self._is_discrete(arrow)}
        independent = {arrow for arrow in best if self._fits(best, arrow, turned[arrow])}
        fitting = continuous & independent
        sparser = {a for a in best - fitting if self._is_sparser(best, a, turned[a])}
        over_shared = {arrow: self._over_shared_cause(best, arrow) for arrow in fitting}
        # Where many pairs share their shocks, a few beat that model by chance, and any link at
        # lag 1 looks like a lead.
        shared = {arrow for arrow in fitting if over_shared[arrow] < -_IMPROVEMENT}
        shares_shocks = len(shared) > _SHARED_SHARE * len(best)

        leading = {a for a in self._candidates if not shares_shocks and self._leads(a)}
        # In a tie with a shared cause, that would explain the lead just as well.
        unbeaten = {arrow for arrow in fitting if over_shared[arrow] < _IMPROVEMENT}
        explained = (independent - leading) | unbeaten
        by_time = {arrow for arrow in leading if self._time_decides(best, explained, arrow)}

        by_model = {arrow for arrow in sparser if arrow[::-1] not in by_time}
        for arrow in fitting - by_time:
            is_direct = not shares_shocks and over_shared[arrow] > _OVER_SHARED_CAUSE
            if self._is_decided(best, arrow, turned[arrow], is_direct):
                by_model.add(arrow)
            elif (outward := _from_hub(best, arrow)) in self._candidates:
                by_model.add(outward)

        drawn = by_model | by_time
        aggregated = {arrow for arrow in by_time if not self._is_discrete(arrow)}
        for source, target in drawn & best - aggregated:
            if self._equations[target].spills(source, _parents(best, target)):
                aggregated.add((source, target))
        return Arrows(frozenset(drawn), frozenset(aggregated), len(continuous - fitting))

    def _search(self) -> tuple[Graph, dict[Arrow, Graph | None]]:
        """The best graph; and for each of its arrows, the best with that one turned."""
        candidates = self._candidates
        best = self._climb(frozenset(), candidates)
        turned: dict[Arrow, Graph | None] = {}
        while waiting := [arrow for arrow in candidates if arrow in best and arrow not in turned]:
            arrow = waiting[0]
            turned[arrow] = other = self._turn(best, arrow)
            if other is not None and self._change(best, other) < -_IMPROVEMENT:
                best = self._climb(other, candidates)
                turned = {}
        return best, turned

    def _is_discrete(self, arrow: Arrow) -> bool:
        """Whether either series is a flag or a count, whose residuals are never independent."""
        return bool(self._equations[arrow[1]].pool.basis.is_count[list(arrow)].any())

    def _residuals(self, graph: Graph, arrow: Arrow) -> Floats:
        rows = self._equations[arrow[0]].pool.rows & self._equations[arrow[1]].pool.rows
        both = (self._equations[series].fit(_parents(graph, series)) for series in arrow)
        return np.array([fit.residuals[rows] for fit in both])

    def _fits(self, graph: Graph, arrow: Arrow, turned: Graph | None) -> bool:
        if self._equations[arrow[1]].is_exact(_parents(graph, arrow[1])):
            return True
        left = dependence(self._residuals(graph, arrow))
        if left < 1 or turned is None:
            return left < 1
        return fits(left, dependence(self._residuals(turned, arrow)))

    def _leads(self, arrow: Arrow) -> bool:
        return Crossing.of(self._equations[arrow[1]].pool.basis, *arrow).lead > DECISIVE

    def _time_decides(self, graph: Graph, explained: set[Arrow], arrow: Arrow) -> bool:
        """Whether a source that leads is in a pair whose dependence the graph does not explain.

        That holds for pairs outside the graph too, since among misfits chance decides which enter.
        """
        either = {arrow, arrow[::-1]}
        if either & explained:
            return False
        if either & graph or self._is_discrete(arrow):
            return True
        return dependence(self._residuals(graph, arrow)) >= 1

    def _is_decided(
        self, graph: Graph, arrow: Arrow, turned: Graph | None, is_direct: bool
    ) -> bool:
        """Whether an arrow that fits beats both its reverse and a shared cause."""
        if turned is None:  # the user has ruled the reverse out
            return self._over_shared_cause(graph, arrow) > -TERM_PENALTY
        margin = self._change(graph, turned)
        by_shape = margin - self._change(graph, turned, gaussian=True)
        # Heavy tails inflate the standard error, but a reverse far from fitting is no chance.
        is_one_sided = dependence(self._residuals(turned, arrow)) > _FAR_FROM_FITTING
        error = 0.0 if is_one_sided else self._error_of_shape(graph, turned)
        # Skew and tails that clearly favour one direction also speak against a shared cause.
        is_direct |= by_shape > max(2 * TERM_PENALTY, DECISIVE * error)
        return margin > _OVER_REVERSE + 2 * error and is_direct

    def _error_of_shape(self, graph: Graph, other: Graph) -> float:
        """The standard error of what skew and tails add to `_change` (Vuong 1989)."""
        total = np.zeros(1)
        for target in sorted({target for _, target in graph ^ other}):
            equation = self._equations[target]
            after, before = (equation.influence(_parents(each, target)) for each in (other, graph))
            total = total + after - before
        return float(np.linalg.norm(total))

    def _is_sparser(self, graph: Graph, arrow: Arrow, turned: Graph | None) -> bool:
        """The same for an arrow that does not fit, with wider margins."""
        if turned is None:
            return self._over_shared_cause(graph, arrow) > -TERM_PENALTY
        inflation = joint_size(self._residuals(graph, arrow))
        margin = self._change(graph, turned, gaussian=True)
        if not self._is_discrete(arrow):
            # Between two wrong models, small margins grow with the rows and change sign by chance.
            turned_alone = graph - {arrow} | {arrow[::-1]}
            margin = min(margin, self._change(graph, turned_alone, gaussian=True))
            margin -= _MISFIT_MARGIN * self._equations[arrow[1]].pool.dof
        return (
            margin > _OVER_REVERSE * inflation
            and self._over_shared_cause(graph, arrow) > _OVER_SHARED_CAUSE * inflation
        )

    def _over_shared_cause(self, graph: Graph, arrow: Arrow) -> float:
        source, target = arrow
        return over_shared_shock(self._equations[target], source, _parents(graph, target))

    def _turn(self, graph: Graph, arrow: Arrow) -> Graph | None:
        """The best graph with one arrow turned. Others may turn with it."""
        back = arrow[::-1]
        rest = graph - {arrow}
        if back not in self._candidates:
            return None
        if _can_reach(rest, *arrow):
            rest = frozenset(other for other in rest if other[1] != arrow[1])
        others = [other for other in self._candidates if other not in (arrow, back)]
        if len(others) > _MOST_MOVES:
            others = [other for other in others if {*other} & {*arrow}]
        return self._climb(rest | {back}, others)

    def _climb(self, graph: Graph, candidates: list[Arrow]) -> Graph:
        while True:
            best = graph
            lowest = 0.0
            for other in _moves(graph, candidates):
                change = self._change(graph, other)
                if change < lowest - _IMPROVEMENT:  # of equals the first, whatever the rounding
                    best = other
                    lowest = change
            if best is graph:
                return graph
            graph = best

    def _change(self, graph: Graph, other: Graph, gaussian: bool = False) -> float:
        """The criterion of ``other`` less that of ``graph``. A Gaussian one has no bonus."""
        total = 0.0
        different = graph ^ other
        for target in sorted({target for _, target in different}):
            before = _parents(graph, target)
            after = before ^ {source for source, to in different if to == target}
            for sign, parents in (-1, before), (1, after):
                selection, _, bonus = self._equations[target].fit(parents)
                criterion = selection.criterion + _ARROW_PENALTY * len(parents)
                total += sign * (criterion if gaussian else criterion - bonus)
        return total


def _from_hub(graph: Graph, arrow: Arrow) -> Arrow | None:
    """An arrow of a series that explains why many others move together, pointing away from it.

    Two causes would not move together, so at most one of its arrows can point the other way.
    """
    near = {one: {s for each in graph if one in each for s in each} - {one} for one in arrow}
    hub, other = sorted(arrow, key=lambda series: len(near[series]), reverse=True)
    is_hub = len(near[hub]) >= FEWEST_LOADERS > len(near[other]) and len(_parents(graph, hub)) < 2
    return (hub, other) if is_hub and not near[hub] & near[other] else None


def _moves(graph: Graph, candidates: list[Arrow]) -> Iterator[Graph]:
    """Drop, add or turn one arrow."""
    for arrow in candidates:
        if arrow in graph:
            yield graph - {arrow}
        elif not _can_reach(rest := graph - {arrow[::-1]}, arrow[1], arrow[0]):
            yield rest | {arrow}


@lru_cache(maxsize=256)  # each move of a climb asks about the same graph
def _parents(graph: Graph, target: int) -> Parents:
    return frozenset(source for source, to in graph if to == target)


def _can_reach(graph: Graph, start: int, end: int) -> bool:
    """Whether a path of arrows leads from ``start`` to ``end``."""
    reached = {start}
    while end not in reached:
        if not (more := {to for source, to in graph if source in reached} - reached):
            return False
        reached |= more
    return True
