"""One plain sentence for each reason that a pair is or is not a link."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._constants import FIRM
from .._regression.attribution import FACTORS
from .._regression.discount import LEAKAGE, NO_SERIES, ROUTE, SYMMETRY, Discount
from .._regression.terms import FEWEST_ROWS
from .._tools.lazy import cached_property
from .grounds import Grounds
from .report import positions

_POWER = 0.8  # with which the rows "could show" an effect
_FIRST_LAG_SHARE = 0.2  # of a source's level, which its test gives to a linear link at lag 1
_VERBS = {1: "raises", -1: "lowers", 0: "drives"}


class Row(NamedTuple):
    """A pair, by position, and its figures."""

    source: int
    target: int
    effect: float
    raw_pvalue: float
    pvalue: float
    qvalue: float
    n_rows: int
    confidence: float


class Sentences:
    """Of one fitted detector. Only `link` and `not_recorded` do without its grounds."""

    def __init__(self, detector: Any) -> None:
        self._detector = detector
        self._names = [repr(name) for name in detector.series_names_]

    def link(self, row: Row) -> str:
        source, target = self._ends(row)
        verb = _VERBS[self._signs.get(row[:2], 0)]
        lag = int(self._detector.delay_[row[:2]]) + 1
        steps = f"{abs(lag)} step{'s' * (abs(lag) > 1)}"
        when = f"after {steps}" if lag > 0 else f"{steps} before it moves itself"
        if lag == 0:
            when = "in the same step"
        trust = ""
        if not np.isnan(row.confidence):
            kind = "firm" if row.confidence > FIRM else "tentative"
            trust = f", and the link is {kind}, with a confidence of {_chance(row.confidence)}"
        return f"{source} {verb} {target}, most of all {when} {_figures(row)}{trust}."

    def not_recorded(self, row: Row) -> str:
        source, target = self._ends(row)
        return (
            f"{source} -> {target} is no link {_figures(row)}, but the version that fitted this "
            "detector kept no reasons, so fit it again to learn why."
        )

    def ruled_out(self, row: Row) -> str:
        source, target = self._ends(row)
        if row.target in self._grounds.exogenous:
            return f"{source} -> {target} was ruled out, since {target} is listed in exogenous."
        parameter = "sources or targets"
        if row[:2] in self._forbidden:
            parameter = "forbidden"
        return f"{source} -> {target} was ruled out by {parameter}."

    def degenerate(self, row: Row) -> str:
        degeneracy = self._grounds.degeneracy
        series = row.source if row.source in degeneracy else row.target
        return f"{self._names[series]} is {degeneracy[series]}, so none of its links can be tested."

    def too_few_rows(self, row: Row) -> str:
        source, target = self._ends(row)
        return (
            f"Only {row.n_rows} rows are usable for {source} -> {target}, and a test needs "
            f"{FEWEST_ROWS}."
        )

    def under_min_effect(self, row: Row) -> str:
        source, target = self._ends(row)
        if row.effect < 0:
            return (
                f"{source} -> {target} is significant (q = {row.qvalue:.2g}), but its effect of "
                f"{row.effect:.2g} nats is below what chance gives, as happens where "
                f"{row.n_rows:,} rows are too few for the measure."
            )
        return (
            f"The effect of {source} on {target} is significant {_figures(row)}, but under "
            f"min_effect={self._grounds.min_effect:g}."
        )

    def under_min_confidence(self, row: Row) -> str:
        source, target = self._ends(row)
        return (
            f"The effect of {source} on {target} is significant {_figures(row)}, but its "
            f"confidence of {_chance(row.confidence)} is under "
            f"min_confidence={self._grounds.min_confidence:g}."
        )

    def discounted(self, row: Row, discount: Discount) -> str:
        source, target = self._ends(row)
        if discount.cause == SYMMETRY:
            return (
                f"{source} helps to forecast {target} (p = {discount.before:.2g}), but not clearly "
                f"more than in reversed time (p = {discount.after:.2g}), so noise or mixing could "
                "be the cause."
            )
        cause = f"the stronger link {target} -> {source}"
        if discount.cause == ROUTE:
            cause = f"a route of stronger links through {self._names[discount.via]}"
        means = "drift, its removal" if discount.cause == LEAKAGE else "slow sampling"
        return (
            f"{source} helps to forecast {target} ({discount.effect:.2g} nats, "
            f"p = {discount.before:.2g}), but not clearly by more than the "
            f"{discount.spurious:.2g} nats that {cause} could cause, given {means} or sensor "
            "noise."
        )

    def interchangeable(self, row: Row) -> str:
        source, target = self._ends(row)
        sources, pvalue = self._grounds.interchangeable[row.source, row.target]
        others = self._list(other for other in sources if other != row.source)
        return (
            f"{source} is interchangeable with {others}: the forecast of {target} needs one of "
            f"them (p = {pvalue:.2g}), but {row.n_rows:,} rows cannot tell which."
        )

    def missed_by_measure(self, row: Row) -> str:
        source, target = self._ends(row)
        pvalue = self._grounds.seen_by_forecast[row.source, row.target]
        return (
            f"{source} helps to forecast {target} (p = {pvalue:.2g}), as ForecastPTEEstimator "
            f"would show, but this measure finds no significant effect {_figures(row)}."
        )

    def same_step(self, row: Row, correlation: float, qvalue: float) -> str:
        source, target = self._ends(row)
        direction = "the data show no direction inside it"
        if not self._grounds.contemporaneous:
            direction = "only contemporaneous=True looks for a direction there"
        return (
            f"{source} and {target} move together in the same step (a partial correlation of "
            f"{correlation:.2f}, q = {qvalue:.2g}), but {direction}, and {source} has no "
            f"lagged link to {target} {_figures(row)}."
        )

    def attributed(self, row: Row, effect: float, share: float, first: int, second: int) -> str:
        source, target = self._ends(row)
        named = self._list(series for series in (first, second) if series != NO_SERIES)
        return (
            f"On its own, {source} helps to forecast {target} ({effect:.2g} nats), but "
            f"{share:.0%} of their covariance runs through other series, above all {named}, and "
            f"the rest is not significant {_figures(row)}."
        )

    def shared_factor(self, row: Row) -> str:
        source, target = self._ends(row)
        factors, loadings = self._factors
        factor = np.abs(loadings[row.source] * loadings[row.target]).argmax()
        return (
            f"{source} and {target} share the hidden {factors[factor]} (loadings of "
            f"{loadings[row.source, factor]:.2f} and {loadings[row.target, factor]:.2f}), and "
            f"beyond it {source} has no significant effect {_figures(row)}."
        )

    def not_significant(self, row: Row) -> str:
        source, target = self._ends(row)
        grounds = self._grounds
        detectable = self._detectable_chi2 / (2 * row.n_rows)
        if grounds.is_forecast and row.effect > detectable:
            return (
                f"The effect of {source} on {target} is too uncertain to be significant "
                f"{_figures(row)}, since it rests on a few large values or on many terms, though "
                f"{row.n_rows:,} rows can show a plain one of {detectable:.2g} nats."
            )
        lags = f"lags 1 to {grounds.longest_lag}" if grounds.longest_lag > 1 else "lag 1"
        # Only the targets have residuals to correlate.
        unseen = "" if row.source in self._targets else ", and the same step was not looked at"
        return (
            f"{source} has no significant effect on {target} at {lags} {_figures(row)}, where "
            f"{row.n_rows:,} rows could {'' if grounds.is_forecast else 'at best '}have shown a "
            f"linear one at lag 1 of about {detectable:.2g} nats{unseen}."
        )

    def _ends(self, row: Row) -> tuple[str, str]:
        return self._names[row.source], self._names[row.target]

    def _list(self, series: Iterable[int]) -> str:
        *rest, last = ("the hidden factors" if s == FACTORS else self._names[s] for s in series)
        return f"{', '.join(rest)} and {last}" if rest else last

    @cached_property
    def _grounds(self) -> Grounds:
        return self._detector._grounds

    @cached_property
    def _forbidden(self) -> set[tuple[int, ...]]:
        return set(self._grounds.forbidden)

    @cached_property
    def _targets(self) -> set[int]:
        return set(np.flatnonzero(self._grounds.tested.any(axis=0)).tolist())

    @cached_property
    def _detectable_chi2(self) -> float:
        """The noncentrality at which the test of one linear term has the usual power."""
        critical = -ndtri(self._grounds.threshold * _FIRST_LAG_SHARE / 2)
        return float(critical + ndtri(_POWER)) ** 2

    @cached_property
    def _factors(self) -> tuple[list[str], np.ndarray]:
        table = self._detector.factors_
        return list(table.columns), table.to_numpy(dtype=float)

    @cached_property
    def _signs(self) -> dict[tuple[int, ...], int]:
        """Early versions had none."""
        edges = self._detector.edges_
        names = self._detector.series_names_
        ends = (positions(edges[end], names).tolist() for end in ("source", "target"))
        return dict(zip(zip(*ends, strict=True), edges.get("sign", ()), strict=False))


def _chance(confidence: float) -> str:
    """Rounded down, so that it never reads as certain."""
    return f"{min(np.floor(100 * confidence), 99) / 100:.2f}"


def _figures(row: Row) -> str:
    return f"({max(row.effect, 0):.2g} nats, q = {row.qvalue:.2g})"
