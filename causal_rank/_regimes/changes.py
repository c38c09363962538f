"""Which terms of a target's forecast change: before the regimes are known, and given them."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._cleaning.series import solve
from .._links.base import LinkTester
from .._typing import Floats, Ints
from .design import Design, Question, build_design
from .scan import Sums, cells_of, scan

_MOST_TERMS = 6  # that may change in one forecast
_SHORTLIST = 12  # terms that change most on their own, among which those are chosen


class Changes(NamedTuple):
    """One target's terms that change most clearly, with values that are 0 in unused rows."""

    target: int
    pvalue: Floats  # for each source
    terms: Ints
    owners: Ints  # the source of each term
    values: Floats  # by term and row. With a threshold, a last one lets the level change
    rest: Floats  # of the target, once the terms that do not change are taken out
    drive: Floats  # the sum of the sources' terms in the model of all rows


def scan_target(tester: LinkTester, question: Question) -> Changes | None:
    """Each source's term that changes most, with no knowledge of the regimes."""
    design = build_design(tester.regression, question)
    if design is None or not len(design.terms):
        return None
    scores = design.values * design.residuals
    weighted = scan(scores, design.values**2, question.key[design.rows]) / design.priors
    order = np.argsort(weighted, kind="stable")
    best = order[np.sort(np.unique(design.owners[order], return_index=True)[1])]
    pvalue = np.ones(len(tester.recording.names))
    pvalue[design.owners[best]] = weighted[best].clip(max=1)
    return _changes(tester, question, design, pvalue, best[:_MOST_TERMS], design.residuals)


def compare_regimes(tester: LinkTester, task: tuple[Question, Ints, float]) -> Changes | None:
    """The terms that differ between given regimes, each allowing for the others that do."""
    question, labels, level = task
    design = build_design(tester.regression, question)
    if design is None or not len(design.terms):
        return None
    present, regime = np.unique(labels[design.rows], return_inverse=True)
    if (dof := len(present) - 1) == 0:
        return None
    sums = Sums.of(design.values * design.residuals, design.values**2, regime)
    evidence = sums.heterogeneity() + 2 * np.log(design.priors)
    short = np.argsort(-evidence, kind="stable")[:_SHORTLIST]
    fit = _JointFit(design, short, regime, has_levels=question.by is not None)
    values = design.values[short]
    residuals = fit.residuals(list(range(len(short))))
    noise = _noise(values, residuals, cells_of(question.key[design.rows])).clip(fit.variance)

    def pvalue_of(some: list[int], given: list[int]) -> float:
        others = [each for each in given if each not in some]
        gain = fit.explained([*others, *some]) - fit.explained(others)
        chance = chdtrc(dof * len(some), max(gain, 0) / noise[some].max())
        return float(chance / design.priors[short[some]].max())

    free: list[int] = []
    while len(free) < min(_MOST_TERMS, len(short)):
        rivals = [each for each in range(len(short)) if each not in free]
        # Gains, since the p-values of clear changes all round to 0.
        worth = [fit.explained([*free, each]) / fit.variance for each in rivals]
        best = rivals[int(np.argmax(worth + 2 * np.log(design.priors[short[rivals]])))]
        if pvalue_of([best], free) > level:
            break
        free.append(best)
    pvalue = np.ones(len(tester.recording.names))
    for source in np.unique(design.owners[short]):
        own = np.flatnonzero(design.owners[short] == source).tolist()
        tests = [pvalue_of([each], free) for each in own]
        if len(together := [each for each in own if each in free]) > 1:
            tests.append(pvalue_of(together, free))
        pvalue[source] = min(1, *tests)
    rest = fit.rest(free) / np.sqrt(fit.variance)
    return _changes(tester, question, design, pvalue, short[free], rest)


def _noise(values: Floats, residuals: Floats, cell: Ints) -> Floats:
    """The variance of the noise as each term's weight feels it, with cells of rows as clusters.

    It is more than that of the residuals if noise grows with the term, or if the weight wavers.
    """
    squares = values**2
    return np.sum(Sums.of(values * residuals, squares, cell).score ** 2, axis=1) / squares.sum(
        axis=1
    )


class _JointFit:
    """Least squares in which any of some terms may have a weight of their own in each regime."""

    def __init__(self, design: Design, short: Ints, regime: Ints, has_levels: bool) -> None:
        shortlist = np.vstack([design.values[short], design.level])
        inside = regime == np.arange(regime.max() + 1)[:, None]
        self._common = np.vstack([design.fixed, shortlist[:-1]])
        self._apart = (shortlist[:, None] * inside).reshape(-1, len(regime))
        self._places = np.arange(len(self._apart)).reshape(len(shortlist), -1)
        self._always = [len(short)] * has_levels
        # What is common is partialled out once, for all choices of terms.
        self._y = design.residuals
        both = np.vstack([self._apart, self._y])
        across = self._common @ both.T
        gram = self._common @ self._common.T + 1e-6 * np.eye(len(self._common))
        self._on_common = np.linalg.solve(gram, across)
        self._gram = both @ both.T - across.T @ self._on_common
        self._gram += 1e-6 * np.eye(len(both))
        everything = self.explained(list(range(len(short))))
        dof = max(len(regime) - len(self._common) - len(self._apart), 1)
        self.variance = max((self._gram[-1, -1] - everything) / dof, 1e-2)

    def _solve(self, free: list[int]) -> tuple[Ints, Floats]:
        places = self._places[free + self._always, 1:].ravel()  # the first regime is the baseline
        return places, solve(self._gram[places[:, None], places], self._gram[places, -1])

    def explained(self, free: list[int]) -> float:
        """The sum of squares that is gained if these terms may change."""
        places, weights = self._solve(free)
        return float(weights @ self._gram[places, -1])

    def rest(self, free: list[int]) -> Floats:
        """The target less all that is common to the regimes."""
        places, weights = self._solve(free)
        common = self._on_common[:, -1] - self._on_common[:, places] @ weights
        return self._y - common @ self._common

    def residuals(self, free: list[int]) -> Floats:
        """That, less each regime's own part."""
        places, weights = self._solve(free)
        return self.rest(free) - weights @ self._apart[places]


def _changes(
    tester: LinkTester,
    question: Question,
    design: Design,
    pvalue: Floats,
    chosen: Ints,
    rest: Floats,
) -> Changes:
    levels = [] if question.by is None else [design.level]
    laid_out = np.zeros((len(chosen) + len(levels) + 2, len(question.key)))
    laid_out[:, design.rows] = [*design.values[chosen], *levels, rest, design.drive]
    terms, owners = design.terms[chosen], design.owners[chosen]
    return Changes(question.model.target, pvalue, terms, owners, laid_out[:-2], *laid_out[-2:])
