"""From the models of all rows together to the regimes: test, partition, and choose terms again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._links.base import LinkTester
from .._network.correction import adjust
from .._typing import Bools, Floats, Ints
from .changes import Changes, compare_regimes, scan_target
from .design import Question
from .moments import Moments
from .partition import Partition, choose_partition, locate_changes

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
    deciding: dict[int, Ints] = {}  # by target, the terms that tell the regimes apart


def find_regimes(
    tester: LinkTester,
    questions: Sequence[Question],
    key: Floats | None,
    n_regimes: int | None,
    alpha: float,
) -> Regimes:
    """``key`` holds the value that sets each row's regime, unless time does."""
    found = tester.run(scan_target, [(question, key) for question in questions])
    skipped = [q.model.target for q, each in zip(questions, found, strict=True) if each is None]
    questions = [question for question in questions if question.model.target not in skipped]
    tested = np.zeros((len(tester.recording.names),) * 2, dtype=bool)
    for question in questions:
        tested[question.sources, question.model.target] = True
    qvalue = adjust(_pvalues(found, tested), tested, "bh")
    n_rows = max((np.count_nonzero(each.rest) for each in filter(None, found)), default=0)
    one = Regimes(float(qvalue.min()), n_rows, skipped)
    if not questions or n_regimes == 1 or (n_regimes is None and one.pvalue > alpha):
        return one

    is_start = tester.recording.position == 0
    partition = None
    for round_ in range(_ROUNDS + 1):
        deciding = _deciding(found, qvalue, alpha)
        moments = Moments([(each.values, each.rest) for each in deciding]) if deciding else None
        better = moments and choose_partition(moments, key, is_start, n_regimes)
        if moments is None or better is None:
            break
        is_settled = partition is not None and _agree(partition.labels, better.labels)
        partition, last = better, (moments, deciding)
        if is_settled or round_ == _ROUNDS:
            break
        tasks = [(question, partition.labels, alpha) for question in questions]
        found = tester.run(compare_regimes, tasks)
        # The labels were fitted to differ, so no link is surer to change than any link is.
        pvalue = np.maximum(_pvalues(found, tested), one.pvalue / tested.sum())
        qvalue = adjust(pvalue, tested, tester.policy.correction).clip(one.pvalue)
    if partition is None or (n_regimes is None and qvalue.min() > alpha):
        return one

    moments, deciding = last
    located = one.located
    if key is None:
        labels, located = locate_changes(moments, partition, is_start)
        partition = partition._replace(labels=pd.factorize(labels)[0])
    terms = {each.target: each.terms for each in deciding}
    return Regimes(one.pvalue, n_rows, skipped, partition, located, pvalue, qvalue, terms)


def _pvalues(found: Sequence[Changes | None], tested: Bools) -> Floats:
    pvalue = np.ones(tested.shape)
    for each in filter(None, found):
        pvalue[:, each.target] = each.pvalue
    return pvalue


def _deciding(found: Sequence[Changes | None], qvalue: Floats, alpha: float) -> list[Changes]:
    """The terms of the links that change, or failing those of the link that comes nearest."""
    some = [each for each in found if each is not None and len(each.terms)]
    ranked = sorted(
        (each.pvalue[source], each.target, source) for each in some for source in set(each.owners)
    )
    links = [(s, t) for _, t, s in ranked[:_MOST_LINKS] if qvalue[s, t] <= alpha]
    links = links or [(s, t) for _, t, s in ranked[:1]]
    deciding = []
    for each in some:
        if kept := [i for i, source in enumerate(each.owners) if (source, each.target) in links]:
            values = each.values[kept + list(range(len(each.terms), len(each.values)))]
            deciding.append(each._replace(terms=each.terms[kept], values=values))
    return deciding


def _agree(labels: Ints, others: Ints) -> bool:
    """Whether two partitions are all but the same, however they number their regimes."""
    table = pd.crosstab(labels, others).to_numpy()
    return table.shape[0] == table.shape[1] and table.max(axis=1).sum() > 0.97 * len(labels)
