"""Test what a node of several columns adds to a forecast, or what is added to such a node's.

Each member's own search proposes terms. A member alone can stand in for its fellows, so all the
terms of a source node are dropped together. As for single series, each *attempt* to add some back
has a prior weight: whole blocks find a diffuse link best, and single members a sparse one.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._constants import LEAST_ROWS_LEFT
from .._data.recording import Nodes
from .._typing import Bools, Ints
from . import terms as t
from .basis import Basis
from .block_variance import block_inflation
from .blocks import Partialled
from .evidence import CLEARLY_NULL, MARGIN, simes
from .model import Model, Setting, clock_of
from .terms import LINEAR, PRIORS, Term, term

_MEMBERS = 0.7  # of the level, for a region's columns one by one
_MAIN = 0.15  # for its main component. The block of all has the rest
_ROWS_PER_OWN_TERM = 10
_ROWS_PER_TERM = 4  # beyond which no further block is filled out
_ROBUST_ATTEMPTS = 3  # the best ones, which get a robust variance. The rest take the largest


class NodeModel(NamedTuple):
    """How a link with a node of several columns was measured. Fitted detectors store it."""

    model: Model  # with the given terms. Its weights are not used
    targets: tuple[int, ...]
    terms: Ints  # of the source

    @property
    def setting(self) -> Setting:
        return self.model.setting

    @property
    def lags(self) -> tuple[int, ...]:
        return tuple(sorted(set(self.terms[:, 2].tolist())))


class NodeVerdict(NamedTuple):
    """What one node adds."""

    pvalue: float
    statistic: float
    effect: float
    lag: int
    model: NodeModel


class NodeForecast:
    """The terms that any member of a target node needs, in the equations of all its members."""

    def __init__(
        self, basis: Basis, nodes: Nodes, models: Sequence[Model], first_lags: Mapping[int, int]
    ) -> None:
        """The first model is that of the node's named series. ``first_lags`` is by node."""
        self._basis = basis
        self._nodes = nodes
        self._model = models[0]
        self._first_lags = first_lags
        live = set(models[0].setting.columns)
        members = map(nodes.members, range(len(nodes.is_coded)))
        self._members = [[m for m in some if m in live] or [i] for i, some in enumerate(members)]
        self.target = models[0].target
        self._targets = [self.target, *(m for m in self._members[self.target] if m != self.target)]
        self.rows = _common_rows(basis, models, self._targets)
        self.n_rows = int(self.rows.sum())
        selected = [one for model in models for one in t.listed(model.terms) if one[0] != t.CLOCK]
        if nodes.has_members[self.target]:  # of so many products, one picks out a few lucky rows
            selected = [one for one in selected if one[3] == t.NONE]
        clock = [one for one in t.listed(models[0].terms) if one[0] == t.CLOCK]
        self._selected = list(dict.fromkeys(selected))
        self._terms = self._filled_out(clock + self._own_past() + self._selected, selected)

    @property
    def sources(self) -> dict[int, int]:
        """The other nodes that it has terms of, and a lag of each."""
        lags = {
            self._nodes.owner.item(one[0]): one[2] for one in self._selected[::-1] if one[0] >= 0
        }
        return {node: lag for node, lag in lags.items() if node != self.target}

    def judge(self, source: int, alone: bool = False) -> NodeVerdict:
        """Test a source node, given all other nodes unless it is to be ``alone``."""
        basis = self._basis
        given = [
            one
            for one in self._terms
            if source not in self._owners(one) and not (alone and self._owners(one) - {self.target})
        ]
        sets = self._plan(source)
        present = [term(series, LINEAR, 0) for series in self._targets]
        variables = list(dict.fromkeys(present + given + [one for some in sets for one in some]))
        place = {one: i for i, one in enumerate(variables)}
        stacked = t.stacked(variables)
        floor = np.zeros(len(variables))
        floor[: len(present)] = self.n_rows * basis.noise[self._targets] ** 2
        floor[0] = self.n_rows * self._model.floor

        def places(some: Iterable[Term]) -> Ints:
            return np.array([place[one] for one in some], dtype=np.int64)

        gram = basis.gram(stacked, self.rows, np.empty((0, 0)))
        sums = Partialled(gram, places(given), basis.dof(self.n_rows), floor)
        shares = self._shares(self.target)
        choices = [places(term(series, LINEAR, 0) for series in some) for some in shares]
        tried = [places(some) for some in sets]
        wilks = sums.test(choices, tried)
        if self._nodes.is_coded[self.target]:
            wilks = wilks.as_score_test()
        attempts = list(product(tried, choices))
        priors = np.outer([*sets.values()], [*shares.values()]).ravel()

        # The best attempt gives the effect, less what chance gives as often as its prior.
        by_chance = chdtri(wilks.rank.clip(1), priors) / wilks.scale
        effects = np.where(wilks.is_possible, (wilks.log_ratio - by_chance) / 2, -np.inf)
        pvalues = wilks.pvalue()
        if simes(pvalues, priors) < CLEARLY_NULL:
            checked = np.lexsort([-effects, pvalues / priors])[:_ROBUST_ATTEMPTS]
            factors = [
                block_inflation(basis, self.rows, sums, stacked, *attempts[i]) for i in checked
            ]
            inflations = np.full(len(attempts), max(factors))
            inflations[checked] = factors
            pvalues = wilks.pvalue(inflations)

        best = int(effects.round(12).argmax())
        terms, targets = (stacked[each] for each in attempts[best])
        is_one_lag = np.repeat([len({one[2] for one in some}) == 1 for some in sets], len(choices))
        strongest = np.where(is_one_lag, effects, -np.inf).round(12).argmax()
        series, shape, lag, _, other_lag = variables[attempts[strongest][0][0]]
        lag += (t.WIDTHS.get(shape, 1) - 1) // 2
        model = self._model._replace(terms=t.stacked(given), weights=np.zeros(len(given)))
        return NodeVerdict(
            pvalue=min(MARGIN * simes(pvalues, priors), 1) if self.n_rows >= t.FEWEST_ROWS else 1,
            statistic=wilks.log_ratio[best] / 2,
            effect=effects[best] if wilks.is_possible[best] else 0.0,
            lag=lag if self._nodes.owner[series] == source else other_lag,
            model=NodeModel(model, tuple(targets[:, 0].tolist()), terms),
        )

    def _width(self, series: int) -> int:
        return len(self._members[self._nodes.owner.item(series)]) if series >= 0 else 1

    def _owners(self, one: Term) -> set[int]:
        return {self._nodes.owner.item(series) for series in (one[0], one[3]) if series >= 0}

    def _block(self, node: int, shape: int, lag: int) -> list[Term]:
        return [term(member, shape, lag) for member in self._members[node]]

    def _block_of(self, one: Term) -> tuple[int, int, int]:
        """The node, shape and lag of the block that a term is part of, or is a function of."""
        return self._nodes.owner.item(one[0]), one[1] if t.is_linear(one) else LINEAR, one[2]

    def _own_past(self) -> list[Term]:
        affordable = self.n_rows // (_ROWS_PER_OWN_TERM * len(self._targets))
        lags = range(1, min(self._basis.lags.own, max(affordable, 1)) + 1)
        return [one for lag in lags for one in self._block(self.target, LINEAR, lag)]

    def _filled_out(self, terms: list[Term], selected: list[Term]) -> list[Term]:
        """With the rest of each block that was selected from, as what is left out makes links."""
        blocks = Counter(self._block_of(one) for one in selected if one[0] >= 0)
        at_once = [(node, LINEAR, 0) for node in self._first_lags]
        filled = dict.fromkeys(terms)
        for node, shape, lag in at_once + [block for block, _ in blocks.most_common()]:
            more = self._block(node, shape, lag)
            has_room = _ROWS_PER_TERM * (len(filled) + len(more)) <= self.n_rows
            if node != self.target and self._nodes.has_members[node] and has_room:
                filled |= dict.fromkeys(more)
        return list(filled)

    def _shares(self, node: int) -> dict[tuple[int, ...], float]:
        """The sets of a node's series that are tried, and their shares of the level.

        A single level of a category, or one axis of an angle, means nothing by itself.
        """
        members = self._members[node]
        if len(members) == 1 or self._nodes.is_coded[node]:
            return {tuple(members): 1.0}
        singly = {(member,): _MEMBERS / len(members) for member in members}
        return {tuple(members): 1 - _MEMBERS - _MAIN, (node,): _MAIN} | singly

    def _plan(self, source: int) -> dict[tuple[Term, ...], float]:
        """The sets of a source's terms to try, with their priors."""
        lags = self._basis.lags
        first = self._first_lags.get(source, 1)
        shares = self._shares(source)
        near = range(max(first, 0), lags.near + 1)
        own = [one for one in self._selected if source in self._owners(one)]
        blocks = [self._block_of(one) for one in own if self._nodes.owner[one[0]] == source]

        def prior(one: Term) -> float:
            return t.prior(one, lags, first)

        sets: dict[tuple[Term, ...], float] = {}
        for _, shape, lag in [(source, LINEAR, lag) for lag in near] + blocks:
            for some, share in shares.items():
                terms = tuple(term(series, shape, lag) for series in some)
                sets[terms] = share * prior(terms[0])
        for some, share in shares.items():
            for count in range(2, len(near) + 1):
                terms = tuple(term(series, LINEAR, lag) for lag in near[:count] for series in some)
                sets[terms] = share * PRIORS["first lags"] / (len(near) - 1)
        # A selected term was the best of as many as its nodes have members.
        singly = [prior(one) / self._width(one[0]) / self._width(one[3]) for one in own]
        for one, share in zip(own, singly, strict=True):
            sets.setdefault((one,), _MEMBERS * share)
        if len(own) > 1:
            whole = tuple(one for one in self._terms if source in self._owners(one))
            sets.setdefault(whole, max(PRIORS["selected"] * math.prod(singly), 1e-200))
        return sets


def score_node_link(basis: Basis, link: NodeModel) -> float:
    """The effect of a stored link on other rows, with its weights fitted afresh."""
    model = link.model
    given = clock_of(basis, model) + [one for one in t.listed(model.terms) if one[0] >= 0]
    present = [term(series, LINEAR, 0) for series in link.targets]
    rows = model.rows(basis) & basis.complete_rows(present)
    gram = basis.gram(t.stacked(present + given + t.listed(link.terms)), rows, np.empty((0, 0)))
    targets, others, terms = np.split(range(len(gram)), np.cumsum([len(present), len(given)]))
    return Partialled(gram, others, basis.dof(rows.sum())).test([targets], [terms]).effect.item()


def _common_rows(basis: Basis, models: Sequence[Model], targets: list[int]) -> Bools:
    """Those of all models. If gaps leave too few, those in earlier rows stay filled in."""
    present = basis.complete_rows(term(series, LINEAR, 0) for series in targets)
    rows = present & np.all([model.rows(basis) for model in models], axis=0)
    return rows if rows.sum() >= LEAST_ROWS_LEFT * present.sum() else present
