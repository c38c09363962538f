"""Test every ordered pair, in coarse tasks that any joblib backend can run."""

from collections.abc import Sequence
from typing import NamedTuple

from .._parallel import run_tasks
from .._parameters import count_workers
from .._significance.dispatch import Tester
from .._significance.link import Link, Study, TooFewRows
from .selection import Conditions, Policy, Selector


class Finding(NamedTuple):
    """The result for one ordered pair. The defaults are those of a pair with too few rows."""

    source: int
    target: int
    conditions: Conditions = ()
    covariates: Sequence[int] = ()
    statistic: float = 0.0
    effect: float = 0.0
    pvalue: float = 1.0
    delay: int = 0
    n_samples_used: int = 0
    support: float = 0.0


def survey(
    study: Study, policy: Policy, tester: Tester, n_jobs: int | None, verbose: bool
) -> list[Finding]:
    """One finding for each ordered pair."""
    tasks = _tasks(study, policy, count_workers(n_jobs))
    by_task = run_tasks(
        _survey_target,
        (study, policy, tester),
        tasks,
        n_jobs,
        progress="Testing links" if verbose else None,
        weights=[len(sources) for _, sources in tasks],
        unit="pair",
        cancel=study.cancel,
    )
    return [finding for findings in by_task for finding in findings]


def _survey_target(
    shared: tuple[Study, Policy, Tester], task: tuple[int, list[int]]
) -> list[Finding]:
    (study, policy, tester), (target, sources) = shared, task
    selector = Selector(study, target, policy)
    return [_survey_pair(study, selector, tester, source, target) for source in sources]


def _survey_pair(
    study: Study, selector: Selector, tester: Tester, source: int, target: int
) -> Finding:
    study.stop_if_cancelled()
    conditions = selector.conditions(source)
    try:
        context = selector.context(conditions, source)
    except TooFewRows:
        return Finding(source, target, conditions)
    covariates = selector.covariates(conditions, source)
    link = Link(context, source, covariates=covariates)
    pvalue = selector.least_pvalue(context, source) if tester.can_judge(link) else 1.0
    if pvalue <= tester.precision.largest:
        pvalue = max(pvalue, tester(link).pvalue)
    results = link.statistic, link.effect, pvalue, link.delay
    data = len(context.rows), context.measure.support
    return Finding(source, target, conditions, covariates, *results, *data)


def _tasks(study: Study, policy: Policy, n_workers: int) -> list[tuple[int, list[int]]]:
    """A task for each target, or for each pair if targets are few and share no work."""
    columns = range(len(study.series))
    by_target = [(target, [c for c in columns if c != target]) for target in columns]
    shares_work = policy.conditioning != "all" or len(study.layout.delays) > 1
    if shares_work or len(by_target) >= 4 * n_workers:
        return by_target
    return [(target, [source]) for target, sources in by_target for source in sources]
