"""Give links inside one step a direction, where the data decide it.

With the source's present value in the target's forecast, the source's own drivers drop out. So the
right direction gives the sparser pair of forecasts. Curves, skew and tails help where they exist.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._regression import terms as t
from .._regression.basis import Basis
from .._regression.model import Model
from .._regression.pool import TERM_PENALTY, Pool
from .._regression.regression import Regression
from .._regression.search import clock_terms
from .._regression.selection import Penalties, Selection, select
from .._regression.terms import CURVE, LINEAR, term
from .._typing import Bools, Floats
from .aggregation import groups_of
from .asymmetry import PLAIN, Crossing, are_independent, joint_size, negentropy
from .factor_analysis import FEWEST_LOADERS

Arrow = tuple[int, int]
Graph = frozenset[Arrow]

_EXACT = 1e-4  # of a residual's variance: what an exact law inside the step is taken to leave
_TURNED = 6.0  # chi-squares by which an arrow beats its reverse, and a shared cause
_SHARED = 0.5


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
            partners = [models[i] for i in np.flatnonzero(pairs[target]).tolist()]
            equations[target] = _Equation(regression.view(steps).basis, models[target], partners)
        candidates = [(i, j) for i in group for j in np.flatnonzero(pairs[i] & allowed[i]).tolist()]
        return _Orientation(equations, candidates).decide()

    found = []
    for group in groups_of(pairs):
        arrows = search(group, keeps_logs=True)
        if arrows.n_misfits and _may_be_sums(regression, group, pairs):
            arrows = min(arrows, search(group, keeps_logs=False), key=lambda each: each.n_misfits)
        found.append(arrows)
    drawn = frozenset(arrow for each in found for arrow in each.drawn)
    return Arrows(drawn, frozenset(arrow for each in found for arrow in each.aggregated))


def _may_be_sums(regression: Regression, group: list[int], pairs: Bools) -> bool:
    """Whether, without their logs, a good share of some series follow a partner and no more."""
    if np.isnan(regression.view().cleaned.origins[group]).all():
        return False
    basis = regression.view([step for step in regression.setting.cleaning if step != "log"]).basis
    surprises = basis.features[t.INNOVATION][:, basis.settled]

    def follows(target: int) -> bool:
        y = surprises[target]
        closest = surprises[pairs[target]][np.abs(surprises[pairs[target]] @ y).argmax()]
        return are_independent(
            np.array([closest, y - closest * (closest @ y) / (closest @ closest)])
        )

    return 5 * sum(map(follows, group)) >= len(group)


class _Equation:
    """One series' forecast, for any set of parents in its own step."""

    def __init__(self, basis: Basis, model: Model, others: list[Model]) -> None:
        target = model.target
        # Flags and counts are far from Gaussian in either direction, and follow a curve in either.
        self._has_shape = not basis.is_count[[target, *(other.target for other in others)]].any()
        forced = clock_terms(basis, target, line=False, in_step=True)
        forced += [term(target, LINEAR, lag + 1) for lag in range(basis.lags.own)]
        present = [term(other.target, LINEAR, 0) for other in others]
        rows = model.rows(basis) & basis.complete_rows(present)
        self.pool = pool = Pool(basis, target, rows, forced)
        # The rhythms are those of this basis. Under another cleaning, the model may have others.
        found = [one for one in t.listed(model.terms) if one[0] != t.CLOCK or one[1] < 2]
        self._start = np.setdiff1d(pool.add(found), pool.forced)
        self._present = {}
        for other in others:
            pool.add(one for one in t.listed(other.terms) if one[0] != t.CLOCK)
            shapes = (LINEAR,) if basis.is_count[target] else (*CURVE, *t.BENDS)
            self._present[other.target] = pool.add(term(other.target, s, 0) for s in shapes)
            pool.add([term(other.target, LINEAR, 1)])
        # A further link in the network is a larger claim than a further lag of one.
        penalties = pool.penalties(len(model.setting.columns))
        penalties.term[pool.add(present)] = TERM_PENALTY
        self._penalties = penalties._replace(owner=penalties.owner + 2 * (penalties.owner > 0))
        self._fits: dict[frozenset[int], tuple[Selection, Floats, float]] = {}
        lagged = self.fit(frozenset())[0]
        self._penalties = self._penalties._replace(floor=_EXACT * lagged.squares)

    def fit(self, parents: frozenset[int]) -> tuple[Selection, Floats, float]:
        """The selection, its residuals, and what their skew and tails take off its criterion."""
        if parents not in self._fits:
            penalty = self._penalties.term.copy()
            for other in self._present.keys() - parents:
                penalty[self._present[other]] = np.inf
            linear = np.array([self._present[other][0] for other in sorted(parents)], dtype=int)
            # With the parents first, the lags that stood in for them are the redundant ones.
            start = np.concatenate([self.pool.forced, linear, self._start])
            best = select(self.pool.gram, self._penalties._replace(term=penalty), start)
            residuals = self.pool.residuals(best)
            share = 1 - self._penalties.floor / best.squares
            bonus = 2 * self.pool.dof * negentropy(residuals[self.pool.rows]) * share**2
            # Gaussian residuals reach a few by chance, which would only shake the sparsity.
            self._fits[parents] = best, residuals, max(bonus - TERM_PENALTY, 0) * self._has_shape
        return self._fits[parents]

    def is_exact(self, parents: frozenset[int]) -> bool:
        """Whether the parents leave next to nothing, so that the residuals are mere misfit."""
        return self.fit(parents)[0].squares < 10 * self._penalties.floor

    def shock(self, parents: frozenset[int]) -> tuple[Floats, int]:
        """The residuals without the own lags that do not pay, and the number of weights left."""
        chosen = self.fit(parents)[0].chosen
        penalty = np.full(len(self.pool.terms), np.inf)
        penalty[chosen] = np.where(
            self.pool.terms[chosen, 0] == self.pool.target, TERM_PENALTY, -np.inf
        )
        best = select(self.pool.gram, self._penalties._replace(term=penalty), chosen)
        return self.pool.residuals(best), len(best.chosen) - 1

    def spills(self, source: int, parents: frozenset[int]) -> bool:
        """Whether a parent plainly acts in the next step too, and with the same sign."""
        pool = self.pool
        chosen = self.fit(parents)[0].chosen
        now, next_step = pool.add(term(source, LINEAR, lag) for lag in (0, 1))
        start = np.r_[now, next_step, chosen[~t.involves(pool.terms[chosen], source)]]
        fit = select(pool.gram, Penalties.flat(len(pool.terms), -np.inf, pool.dof), start)
        weight, loss = (dict(zip(fit.chosen, x, strict=True)) for x in (fit.weights, fit.losses))
        is_plain = loss.get(next_step, 0) * pool.dof > PLAIN**2 * fit.squares
        return is_plain and weight.get(now, 0) * weight[next_step] > 0

    def penalty_of(self, source: int, parents: frozenset[int]) -> float:
        """What one more term of a source costs."""
        is_new = source not in self.pool.sources(self.fit(parents)[0])
        return TERM_PENALTY + is_new * self._penalties.owner[source + 1]


class _Orientation:
    """Hill climbing over acyclic graphs."""

    def __init__(self, equations: Mapping[int, _Equation], candidates: list[Arrow]) -> None:
        self._equations = equations
        self._candidates = candidates

    def decide(self) -> Arrows:
        """The arrows of the best graph that no turned arrow and no shared cause comes close to."""
        candidates = self._candidates
        best = self._climb(frozenset(), candidates)
        turned: dict[Arrow, Graph | None] = {}
        while waiting := sorted(best - turned.keys()):
            arrow = waiting[0]
            turned[arrow] = other = self._turn(best, arrow, candidates)
            if other is not None and self._change(best, other) < -1e-6:
                best = self._climb(other, candidates)
                turned = {}
        fitting = set[Arrow]()
        leading = set[Arrow]()
        n_misfits = 0
        for arrow in sorted(best):
            basis = self._equations[arrow[1]].pool.basis
            residuals = self._residuals(best, arrow)
            is_discrete = bool(basis.is_count[list(arrow)].any())
            if not is_discrete and self._fits(best, arrow, residuals):
                if self._is_decided(best, arrow, turned[arrow]):
                    fitting.add(arrow)
                elif (outward := _from_hub(best, arrow)) in candidates:
                    fitting.add(outward)
                continue
            n_misfits += not is_discrete
            lead = Crossing.of(basis, *arrow).lead
            if abs(lead) > PLAIN and (ahead := (arrow if lead > 0 else arrow[::-1])) in candidates:
                (fitting if is_discrete else leading).add(ahead)
            elif self._is_sparser(best, arrow, turned[arrow], joint_size(residuals), is_discrete):
                fitting.add(arrow)
        spilling = {
            (source, to)
            for source, to in fitting & best
            if self._equations[to].spills(source, _parents(best, to))
        }
        return Arrows(frozenset(fitting | leading), frozenset(spilling | leading), n_misfits)

    def _residuals(self, graph: Graph, arrow: Arrow) -> Floats:
        equations = [self._equations[series] for series in arrow]
        rows = equations[0].pool.rows & equations[1].pool.rows
        return np.array(
            [each.fit(_parents(graph, each.pool.target))[1][rows] for each in equations]
        )

    def _fits(self, graph: Graph, arrow: Arrow, residuals: Floats) -> bool:
        equation = self._equations[arrow[1]]
        return equation.is_exact(_parents(graph, arrow[1])) or are_independent(residuals)

    def _is_sparser(
        self, graph: Graph, arrow: Arrow, turned: Graph | None, size: float, is_discrete: bool
    ) -> bool:
        if turned is None:
            return self._over_shared_cause(graph, arrow) > -TERM_PENALTY
        margin = self._change(graph, turned, gaussian=True)
        return (
            margin > (1 if is_discrete else 2) * _TURNED * size
            and self._over_shared_cause(graph, arrow) > _SHARED * size
        )

    def _turn(self, graph: Graph, arrow: Arrow, candidates: list[Arrow]) -> Graph | None:
        """The best graph with one arrow turned. Its neighbours may turn with it."""
        back = arrow[::-1]
        rest = graph - {arrow}
        if back not in candidates:
            return None
        if _leads(rest, *arrow):
            rest = frozenset(other for other in rest if other[1] != arrow[1])
        nearby = [other for other in candidates if len({*other} & {*arrow}) == 1]
        few = [other for other in candidates if {*other} != {*arrow}]
        return self._climb(rest | {back}, few if len(few) <= 24 else nearby)

    def _is_decided(self, graph: Graph, arrow: Arrow, turned: Graph | None) -> bool:
        if turned is None:  # the user has ruled the reverse out
            return self._over_shared_cause(graph, arrow) > -TERM_PENALTY
        margin = self._change(graph, turned)
        by_shape = margin - self._change(graph, turned, gaussian=True)
        # Skew and tails that clearly favour one direction also speak against a shared cause.
        is_direct = by_shape > 2 * TERM_PENALTY or self._over_shared_cause(graph, arrow) > _SHARED
        return margin > _TURNED and is_direct

    def _over_shared_cause(self, graph: Graph, arrow: Arrow) -> float:
        """How much better the source's value serves than its residual, as a shared shock would."""
        source, target = arrow
        parents = _parents(graph, target)
        equation = self._equations[target]
        without, residuals, _ = equation.fit(parents - {source})
        shock, n_weights = self._equations[source].shock(_parents(graph, source))
        shock = shock * equation.pool.rows
        # The shock may be correlated with the target's terms by chance.
        pool = equation.pool
        whitener = without.whitener.T.copy()
        along = pool.basis.combine(pool.terms[without.chosen], whitener, pool.rows) @ shock
        size = shock @ shock - along @ along + 1e-300
        share = (residuals @ shock) ** 2 / size / without.squares
        share *= 1 + n_weights / pool.dof  # each weight has blurred the shock
        shared = without.criterion + pool.dof * np.log(np.maximum(1 - share, _EXACT))
        shared += equation.penalty_of(source, parents - {source})
        return float(shared - equation.fit(parents)[0].criterion)

    def _climb(self, graph: Graph, candidates: list[Arrow]) -> Graph:
        while True:
            moves = [(self._change(graph, other), other) for other in _moves(graph, candidates)]
            change, other = min(moves, key=lambda move: move[0], default=(0.0, graph))
            if not change < -1e-6:
                return graph
            graph = other

    def _change(self, graph: Graph, other: Graph, gaussian: bool = False) -> float:
        """The criterion of ``other`` less that of ``graph``."""
        total = 0.0
        for target in sorted({target for _, target in graph ^ other}):
            for sign, each in (-1, graph), (1, other):
                parents = _parents(each, target)
                best, _, bonus = self._equations[target].fit(parents)
                # A trifle for each arrow, so that one which selection does not use goes.
                total += sign * (best.criterion - bonus * (not gaussian) + 0.01 * len(parents))
        return total


def _from_hub(graph: Graph, arrow: Arrow) -> Arrow | None:
    """A tie of a series that explains why many others move together, pointing away from it.

    Two causes would not move together, so at most one of its ties can point the other way.
    """
    ties = {series: sum(series in each for each in graph) for series in arrow}
    hub, other = sorted(arrow, key=ties.__getitem__, reverse=True)
    is_hub = ties[hub] >= FEWEST_LOADERS > ties[other] and len(_parents(graph, hub)) < 2
    return (hub, other) if is_hub else None


def _moves(graph: Graph, candidates: list[Arrow]) -> Iterator[Graph]:
    """Drop, add or turn one arrow."""
    for arrow in candidates:
        if arrow in graph:
            yield graph - {arrow}
        elif not _leads(rest := graph - {arrow[::-1]}, arrow[1], arrow[0]):
            yield rest | {arrow}


def _parents(graph: Graph, target: int) -> frozenset[int]:
    return frozenset(source for source, to in graph if to == target)


def _leads(graph: Graph, start: int, end: int) -> bool:
    reached = {start}
    while more := {to for source, to in graph if source in reached} - reached:
        reached |= more
    return end in reached
