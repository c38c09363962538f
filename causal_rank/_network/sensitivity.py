"""Sensitivity checks of a network: test again without suspect rows, and warn if links change."""

from collections.abc import Callable

from .._checks.review import review
from .._data.recording import Recording
from .._links.base import LinkTester
from .._tools.warnings import collect_warnings
from .._typing import Bools
from .correction import adjust
from .decision import Network
from .pairs import among


def check_sensitivity(network: Network, tester_for: Callable[[Recording], LinkTester]) -> None:
    """``tester_for`` gives a tester of a changed recording, under the same policy."""
    tester = network.tester
    policy = tester.policy
    pairs = network.first.tested

    def retest(recording: Recording) -> Callable[[int], Bools]:
        with collect_warnings():
            other = tester_for(recording).following(tester, network.tests.by_target)

        def links_into(target: int) -> Bools:
            with collect_warnings():
                found = other.test_into(target, [s for s in policy.columns if pairs[s, target]])
            pvalue = network.first.pvalue.copy()
            pvalue[:, target] = found.pvalue
            qvalue = adjust(pvalue, pairs, policy.correction)[:, target]
            return (qvalue <= policy.alpha) & (found.effect >= policy.min_effect)

        return links_into

    # A retest knows nothing of the grounds on which a significant pair was later dropped.
    comparable = pairs & (network.links | ~network.first.is_significant)
    nodes = tester.recording.nodes
    measured = [each for each in policy.live if not (nodes and nodes.is_coded[each])]
    review(tester.recording, measured, network.links, retest, among(comparable, measured))
