"""Test every ordered pair, in coarse tasks that any joblib backend can run."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

from joblib import Parallel, delayed
from tqdm import TqdmWarning, tqdm

from .._parameters import count_workers
from .._significance.blas import single_threaded_blas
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
    n_series, n_workers = len(study.series), count_workers(n_jobs)
    tasks = _tasks(study, policy, n_workers)
    jobs = (delayed(_survey_target)(study, policy, tester, *task) for task in tasks)
    # Tasks sent to a process together share one study, and so prepare each series only once.
    batch_size = max(n_series // (6 * n_workers), 1)
    findings: list[Finding] = []
    try:
        with _progress(n_series * (n_series - 1), verbose) as bar:
            for batch in _run(jobs, n_jobs, batch_size):
                findings += batch
                bar.update(len(batch))
    except BaseException:
        study.cancelled = True
        raise
    return findings


def _survey_target(
    study: Study, policy: Policy, tester: Tester, target: int, sources: Sequence[int]
) -> list[Finding]:
    selector = Selector(study, target, policy)
    # Setting the limit takes as long as testing a null link, so one serves the whole task.
    with single_threaded_blas() if tester.test == "conditional_shift" else nullcontext():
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


def _run(jobs: Iterable[Any], n_jobs: int | None, batch_size: int) -> Iterable[list[Finding]]:
    try:
        parallel = Parallel(n_jobs, prefer="threads", batch_size=batch_size, return_as="generator")
    except ValueError:  # a backend that can only return everything at once
        parallel = Parallel(n_jobs, prefer="threads", batch_size=batch_size)
    return parallel(jobs)


def _progress(total: int, verbose: bool) -> tqdm:
    if not verbose:
        return tqdm(disable=True)
    # In a notebook without widgets this import warns, then gives a text bar that works well.
    with warnings.catch_warnings(action="ignore", category=TqdmWarning):
        from tqdm import auto
    return auto.tqdm(total=total, desc="Testing links", unit="pair")
