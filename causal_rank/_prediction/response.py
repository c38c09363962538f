"""How a shock spreads: replay stretches of the record with it, and take the difference."""

from collections.abc import Collection, Sequence
from functools import partial
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from .._cleaning.series import known
from .._constants import MOST_VALUES, ROUNDING, TAIL
from .._data.recording import Recording
from .._regression import terms as t
from .._regression.basis import fill_gaps
from .._typing import Floats, Ints
from .equations import Equation, Equations, Look, Past
from .scales import Scales

_N_DRAWS = 300  # of the weights
_MANY = 256  # stretches of the record over which the fitted response is averaged
_FEW = 12  # the same for each draw of the weights
_N_PIECES = 8  # of a long record, that are kept to replay
_PIECE = 256  # rows
_LEAST_SWAP = 0.1  # SDs between two shocks, so that a change can be divided by it
_LEAST_SHORTFALL = 0.01  # of a shock's size, that is worth a warning
LONG_RUN = 120  # steps, which are enough to tell exponential growth from a slow rise


class Shock(NamedTuple):
    """A ``size`` is in the data's units, and None is ``n_sds`` SDs of the shock."""

    source: int
    size: float | None = None
    is_sustained: bool = False
    blocked: Collection[int] = ()
    kind: str | None = None  # a key of `LOADINGS`, or None to move the source alone
    n_sds: Floats | float = 1.0  # for all stretches of the record, or for each


class Responder(NamedTuple):
    """The equations of the cleaned series, and some of the record to replay."""

    scales: Scales
    equations: Equations
    record: Past  # its ``level`` is the series with all their trends and cycles
    residuals: Floats | None = None  # of the record, in their SDs, and 0 in gaps

    def lead(self, shock: Shock) -> int:
        """The steps by which a response begins ahead of the shock's date."""
        return max(map(self._lead_of, self._impulses(shock)))

    def _lead_of(self, source: int) -> int:
        """The steps by which a series acts ahead of its date."""
        terms = np.concatenate([equation.terms for equation in self.equations.each])
        return -int(t.lags_of(terms)[t.series_of(terms) == source].min(initial=0))

    def respond(self, shock: Shock, n_steps: int) -> tuple[Floats, Floats]:
        """The response of each series up to step ``n_steps``, and its 5% and 95% quantiles."""
        rng = np.random.default_rng(0)
        each = self.equations.each
        draws = [
            e.weights + rng.standard_normal((_N_DRAWS, len(e.root.T))) @ e.root.T for e in each
        ]
        per_draw = _FEW * len(each) * (n_steps + self.equations.depth)
        batches = np.array_split(range(_N_DRAWS), _N_DRAWS * per_draw // MOST_VALUES + 1)
        drawn = [
            self._mean(shock, n_steps, _FEW, [weights[batch] for weights in draws])
            for batch in batches
            if len(batch)
        ]
        fitted, rough = (self._mean(shock, n_steps, n)[:, 0] for n in (_MANY, _FEW))
        return fitted, np.quantile(np.hstack(drawn), [TAIL, 1 - TAIL], axis=1) + fitted - rough

    def shrunk_size(self, shock: Shock, response: Floats) -> float | None:
        """How far the source moved in a ``response``, if that falls short of the shock's size."""
        if shock.size is None:
            return None
        moved = float(response[shock.source, self.lead(shock)])
        allowed = _LEAST_SHORTFALL * abs(shock.size) + ROUNDING * self.scales.scale[shock.source, 0]
        return moved if abs(shock.size - moved) > allowed else None

    def explodes(self, shock: Shock) -> bool:
        """Whether the response is still growing exponentially long after the shock.

        It is simulated, since equations with nonlinear terms have no companion matrix.
        """
        sizes = np.abs(self._mean(shock, LONG_RUN, _FEW)[:, 0] / self.scales.scale)
        quarter, half, whole = (sizes[:, : LONG_RUN // part].max() for part in (4, 2, 1))
        # A response that grows linearly, as after a unit root, only doubles when the time does.
        return not (whole - half <= 2.1 * (half - quarter) or whole < 1.5 * half)

    def shares(self, n_steps: int, kind: str) -> Floats:
        """By [source, target], of the variance of the error of a forecast ``n_steps`` ahead."""
        n_series = len(self.equations.each)
        is_curved = any(t.are_nonlinear(each.terms).any() for each in self.equations.each)
        affordable = MOST_VALUES // (n_series**2 * n_steps)
        n_stretches = int(np.clip(affordable, 4 * _FEW, 4 * _MANY)) if is_curved else _FEW
        slopes, weights = zip(
            *(self._slopes(s, n_steps, n_stretches) for s in range(n_series)), strict=True
        )
        # A response ahead of the shock's date is credited to it alone, whatever its correlations.
        early = np.array([np.sum(each[..., :-n_steps] ** 2, axis=-1) for each in slopes])
        later = np.array([each[..., -n_steps:] for each in slopes])
        mixed = np.tensordot(self.equations.loadings(kind).T, later, 1)
        squares = np.sum(mixed**2, axis=-1) + early
        variances = np.einsum("stk,sk->st", squares, weights) + 1e-300 * np.eye(n_series)
        return variances / variances.sum(axis=0)

    def _slopes(self, source: int, n_steps: int, n_stretches: int) -> tuple[Floats, Floats]:
        """The changes for each SD of a shock, by series, stretch and step; and their weights.

        Each stretch swaps the shock that it had for another's. Twice the variance that a shock
        makes is the mean square of what that changes, however a link bends (Jansen 1999).
        """
        sizes = np.ones(n_stretches)
        if self.residuals is not None:
            rows = self._starts(n_stretches) + self.equations.depth + self._lead_of(source)
            had = self.residuals[source].take(rows, mode="wrap")
            sizes = np.random.default_rng(0).permutation(had) - had
            sizes = np.copysign(np.maximum(np.abs(sizes), _LEAST_SWAP), sizes)
        change = self._replay(Shock(source, n_sds=sizes), n_steps - 1, n_stretches)[0]
        return change[:, 0] / sizes[:, None], sizes**2 / np.sum(sizes**2)

    def _starts(self, n_stretches: int) -> Ints:
        n_times = self.record.linear.shape[1]
        return np.linspace(0, n_times, n_stretches, endpoint=False).astype(int)

    def _mean(
        self, shock: Shock, n_steps: int, n_stretches: int, draws: Sequence[Floats] | None = None
    ) -> Floats:
        """The mean change in the data's units, by series, draw of the weights and step."""
        change, whole = self._replay(shock, n_steps, n_stretches, draws)
        after, before = (
            self.scales.back(x.reshape(len(x), -1)).reshape(x.shape)
            for x in (whole + change, whole)
        )
        return (after - before).mean(axis=2)

    def _replay(
        self, shock: Shock, n_steps: int, n_stretches: int, draws: Sequence[Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """The change and the course of the levels, by series, draw, stretch and step."""
        equations = self.equations
        source = shock.source
        impulses = self._impulses(shock)
        leads = {s: self._lead_of(s) for s in impulses}
        lead = max(leads.values())
        draws = draws or [equation.weights[None] for equation in equations.each]
        n_times = self.record.linear.shape[1]
        first = equations.depth + lead
        starts = self._starts(n_stretches)
        # Any stretch serves as a background, so they may wrap round. The end leaves room for leads.
        times = (starts[:, None] + np.arange(first + n_steps + 1 + 2 * t.LEAD)) % n_times
        linear, innovation, whole = (each[:, None, times] for each in self.record)
        level = equations.mean[..., None, None] + equations.scale[..., None, None] * linear
        actual = Past(linear, innovation, level)
        shocked = Past(*(each.repeat(len(draws[0]), axis=1) for each in actual))

        def look(values: Floats, lag: int) -> Floats:
            return values[..., now - lag]

        size = self._size(shock, impulses[source], whole[..., first])
        # A source with no shock of its own brings no others with it.
        multiple = size / (impulses[source] or np.inf)
        order = self._downstream(impulses, shock.blocked)
        for step in range(-lead, n_steps + 1):
            for s in order:
                now = first + step + leads.get(s, 0)  # which runs ahead of those that it leads
                if s == source and (now == first or shock.is_sustained):
                    change = self._size(shock, impulses[source], whole[..., now])
                else:
                    change = self._change(s, draws[s], actual, shocked, look)
                    if now == first and s in impulses:
                        change = change + multiple * impulses[s]
                shocked.linear[s, ..., now] += change
                shocked.level[s, ..., now] += change * equations.scale[s]
                new, old = (equations.innovation(p.linear, s, look) for p in (shocked, actual))
                shocked.innovation[s, ..., now] += new - old
        steps = slice(first - lead, first + n_steps + 1)
        return (shocked.level - actual.level)[..., steps], whole[..., steps]

    def _change(
        self, target: int, draws: Floats, actual: Past, shocked: Past, look: Look
    ) -> Floats:
        """Of one forecast, by draw and stretch."""
        equations = self.equations
        selected = self.equations.each[target]

        def values(equation: Equation) -> Floats:
            """By path, shocked and actual, and then by term, draw and stretch."""
            shape = look(shocked.linear[target], 0).shape
            terms = t.listed(equation.terms)
            each = [
                [np.broadcast_to(equations.value(one, past, look), shape) for one in terms]
                for past in (shocked, actual)
            ]
            return np.reshape(each, (2, len(terms), *shape))

        terms = values(selected)
        change = np.sum(draws.T[..., None] * (terms[0] - terms[1]), axis=0)
        if equations.leeway is None or np.isinf(equations.leeway[target, 0]):
            return change
        plain = equations.plain[target]
        now = look(actual.linear[target], 0)
        linear = np.einsum("t,ptds->pds", plain.weights, values(plain)) + plain.constant
        departures = np.einsum("t,ptds->pds", selected.weights, terms) + selected.constant - linear
        excess = departures - departures.clip(*equations.leeway[target])
        # Only linear terms may carry a series out of the range on which the rest were fitted.
        least, most = equations.bounds[target]
        linear_change = linear[0] - linear[1]
        room = np.minimum(least - now, linear_change), np.maximum(most - now, linear_change)
        return (change - excess[0] + excess[1]).clip(*room)

    def _impulses(self, shock: Shock) -> dict[int, float]:
        """What a shock of one SD adds to each residual that it moves, in the equations' units."""
        source = shock.source
        if shock.kind is None:
            return {source: self.equations.each[source].spread}
        added = self.equations.shocks(shock.kind)[:, source]
        moved = {source, *np.flatnonzero(added).tolist()} - set(shock.blocked)
        return {s: added[s] for s in moved}

    def _size(self, shock: Shock, default: float, whole: Floats) -> Floats:
        """In the units of the equations."""
        if shock.size is None:
            return np.array(default * shock.n_sds)
        change = self.scales.forward(self.scales.back(whole[:, 0]) + shock.size) - whole[:, 0]
        return change[shock.source] / self.equations.units[shock.source]

    def _downstream(self, moved: Collection[int], blocked: Collection[int]) -> list[int]:
        """The series that a shock can reach, each after those that drive it in its own step."""
        terms = [equation.terms for equation in self.equations.each]
        reached = set(moved)
        uses = {s: set(t.series_of(each).flat) for s, each in enumerate(terms) if s not in blocked}
        while more := {s for s, used in uses.items() if used & reached} - reached:
            reached |= more
        at_once = {
            s: set(t.series_of(terms[s])[t.lags_of(terms[s]) < 1].tolist()) & reached
            for s in sorted(reached)
        }
        return list(TopologicalSorter(at_once).static_order())


def rows_to_replay(n_rows: int) -> Ints:
    """Pieces from all over the record, since a nonlinear response depends on where it starts."""
    if n_rows <= _N_PIECES * _PIECE:
        return np.arange(n_rows)
    firsts = np.linspace(0, n_rows - _PIECE, _N_PIECES).astype(int)
    return np.ravel(firsts[:, None] + np.arange(_PIECE))


def record_of(series: Floats, scales: Scales, recording: Recording, equations: Equations) -> Past:
    """The `rows_to_replay`, with no gaps."""
    rows = rows_to_replay(len(recording.trial))
    scores = (series[:, rows] - equations.mean) / equations.units
    linear = fill_gaps(scores, equations.autocorrelation)
    innovation = equations.innovation(linear, slice(None), partial(np.roll, axis=1))
    return Past(linear, innovation, known(scales.forward(recording.series[:, rows])))
