"""From the models of all rows together to the regimes: test, partition, and choose terms again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._links.base import LinkTester
from .._network.correction import adjust, adjust_in_favour
from .._regression.terms import FEWEST_ROWS
from .._typing import Bools, Floats, Ints
from .changes import Changes, compare_regimes, scan_target
from .design import Question
from .moments import Moments
from .partition import Partition, choose_partition, locate_changes
from .scan import scan

_TOGETHER = 0.2  # of the level, for the test of all links at once. The single links get the rest
_LINKED = 0.5  # of that rest, for the links of all rows together. One that flips is not among them
_MOST_LINKS = 30  # that decide the labels. More would add little but time
_ROUNDS = 2  # of choosing the terms for given regimes, and the regimes for those terms


class Regimes(NamedTuple):
    """Matrices are [source, target]."""

    pvalue: float  # of no change in any link
    n_rows: int  # the most that any target's test had
    skipped: list[int]  # the targets that had too few rows
    partition: Partition | None = None  # which is None for one regime
    located: Ints = np.zeros((0, 3), dtype=np.int64)  # each change in time, and its interval
    link_pvalue: Floats = np.zeros((0, 0))
    link_qvalue: Floats = np.zeros((0, 0))
    deciding: Sequence[Changes] = ()  # the terms that tell the regimes apart


def find_regimes(
    tester: LinkTester, questions: Sequence[Question], n_regimes: int | None, alpha: float
) -> Regimes:
    """With ``n_regimes=None``, there is one unless some link changes at the level ``alpha``."""
    results = tester.run(scan_target, questions)
    found = [each for each in results if each is not None]
    skipped = [q.model.target for q, each in zip(questions, results, strict=True) if each is None]
    if not (questions := [each for each in questions if each.model.target not in skipped]):
        return Regimes(1.0, 0, skipped)
    tested = np.zeros((len(tester.recording.names),) * 2, dtype=bool)
    for question in questions:
        tested[question.sources, question.model.target] = True
    linked = _linked(questions, tested)
    qvalue = adjust_in_favour(_pvalues(found, tested), linked, tested, "bh", _LINKED)
    together = _scan_together(found, questions[0].key)
    overall = float(min(qvalue.min() / (1 - _TOGETHER), together / _TOGETHER, 1))
    one = Regimes(overall, max(int(np.count_nonzero(each.rest)) for each in found), skipped)
    if n_regimes == 1 or (n_regimes is None and overall > alpha):
        return one

    key = None if questions[0].by is None else questions[0].key
    is_start = tester.recording.position == 0
    deciding = _deciding(found, (qvalue <= alpha) | ((together <= alpha) & linked))
    if (partition := choose_partition(_moments(deciding), key, is_start, n_regimes)) is None:
        return one
    for _ in range(_ROUNDS):
        tasks = [(question, partition.labels, alpha) for question in questions]
        found = [each for each in tester.run(compare_regimes, tasks) if each is not None]
        # The labels were fitted to differ, so no link is surer to change than any link is.
        pvalue = np.maximum(_pvalues(found, tested), overall / tested.sum())
        qvalue = adjust(pvalue, tested, tester.policy.correction).clip(overall)
        rivals = _deciding(found, qvalue <= alpha)
        better = choose_partition(_moments(rivals), key, is_start, n_regimes) if rivals else None
        if better is None:
            break
        is_settled = _agree(partition.labels, better.labels)
        partition, deciding = better, rivals
        if is_settled:
            break
    if n_regimes is None and qvalue.min() > alpha:
        return one

    located = one.located
    if key is None:
        labels, located = locate_changes(_moments(deciding), partition, is_start)
        partition = partition._replace(labels=pd.factorize(labels)[0])
    return Regimes(overall, one.n_rows, skipped, partition, located, pvalue, qvalue, deciding)


def _moments(deciding: Sequence[Changes]) -> Moments:
    return Moments([(each.values, each.rest) for each in deciding])


def _pvalues(found: Sequence[Changes], tested: Bools) -> Floats:
    pvalue = np.ones(tested.shape)
    for each in found:
        pvalue[:, each.target] = each.pvalue
    return pvalue


def _scan_together(found: Sequence[Changes], key: Floats) -> float:
    """The p-value for all links growing or fading at once, each by too little to show alone."""
    scores = np.sum([each.drive * each.rest for each in found], axis=0)
    squares = np.sum([each.drive**2 for each in found], axis=0)
    if np.count_nonzero(rows := squares > 0) < FEWEST_ROWS:
        return 1.0
    return float(scan(scores[None, rows], squares[None, rows], key[rows])[0])


def _linked(questions: Sequence[Question], tested: Bools) -> Bools:
    linked = np.zeros_like(tested)
    for question in questions:
        linked[list(question.model.sources), question.model.target] = True
    return linked & tested


def _deciding(found: Sequence[Changes], is_deciding: Bools) -> list[Changes]:
    """The terms of these links, or failing those of the link that comes nearest to a change."""
    ranked = sorted(
        (each.pvalue[source], source, each.target) for each in found for source in set(each.owners)
    )
    links = [(s, t) for _, s, t in ranked if is_deciding[s, t]][:_MOST_LINKS]
    links = links or [(s, t) for _, s, t in ranked[:1]]
    deciding = []
    for each in found:
        if kept := [i for i, source in enumerate(each.owners) if (source, each.target) in links]:
            values = each.values[kept + list(range(len(each.terms), len(each.values)))]
            deciding.append(each._replace(terms=each.terms[kept], values=values))
    return deciding


def _agree(labels: Ints, others: Ints) -> bool:
    """Whether two partitions are all but the same, however they number their regimes."""
    table = pd.crosstab(labels, others).to_numpy()
    return table.shape[0] == table.shape[1] and table.max(axis=1).sum() > 0.97 * len(labels)
