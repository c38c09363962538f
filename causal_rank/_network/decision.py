"""From a recording to a network, in the stages of the page on the method."""

from dataclasses import dataclass

import numpy as np

from .._links.base import LinkTester
from .._structure.residuals import ResidualCorrelations
from .._typing import Bools, Floats
from .confidence import Evidence, confidence_of, gather_evidence
from .correction import Significance
from .link_tests import LinkTests, correct, test_links
from .reversal import check_time_reversal
from .same_step import (
    correlate_residuals,
    discount_aggregation,
    orient_contemporaneous,
    select_lagged_models,
)


@dataclass(frozen=True)
class Network:
    """The result of each stage. Matrices are [source, target]."""

    tester: LinkTester  # with the cleaned series, the factors and the contemporaneous structure
    tests: LinkTests
    first: Significance  # by the tests alone
    final: Significance  # after the discounts, with a record of each
    links: Bools
    residual_correlations: ResidualCorrelations
    lagged_correlations: ResidualCorrelations  # the same before any arrow has explained some
    evidence: Evidence | None  # for the confidence, unless that is switched off
    confidence: Floats  # and then NaN


def find_network(tester: LinkTester, pairs: Bools, verbose: bool = False) -> Network:
    """Decide which of ``pairs`` are links. No stage changes the result of an earlier one."""
    policy = tester.policy
    tester.prepare_workers()

    # 1. Cleaning has no call here: `tester.regression.view` does it when the series are first used.

    # 2. Hidden factors
    tester = tester.with_factors()

    lagged = {}
    before = None
    if policy.contemporaneous:
        # 3. Lagged models. Otherwise nothing needs them yet, and stage 5 selects them.
        lagged = select_lagged_models(tester)
        # 4. Contemporaneous links
        before = correlate_residuals(tester, lagged)
        tester = tester.with_structure(orient_contemporaneous(tester, lagged, before))

    # 5. Tests
    tests = test_links(tester, pairs, lagged, verbose)

    # 6. False discoveries
    first = correct(tester, tests, pairs)

    # 7. Temporal aggregation
    final = discount_aggregation(tester, tests, first)

    # 8. Time reversal
    if policy.time_reversal:
        final = check_time_reversal(tester, tests, final)

    # 9. Links, and what is left in the residuals
    links = final.is_significant & (tests.matrix("effect") >= policy.min_effect)
    after = correlate_residuals(tester, tests.by_target)

    # 10. Confidence
    evidence = None
    confidence = np.full(links.shape, np.nan)
    if policy.confidence:
        evidence = gather_evidence(tester, tests, final, links, after)
        confidence = confidence_of(evidence, tester, tests)
        links = links & (confidence >= policy.min_confidence)
    return Network(tester, tests, first, final, links, after, before or after, evidence, confidence)
