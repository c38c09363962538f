"""How a shock spreads: replay stretches of the record with it, and take the difference."""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from .equations import Equations, Past
from .scales import Scales

_N_DRAWS = 300  # of the weights
_MANY, _FEW = 256, 12  # stretches over which a response is averaged, and each draw's
_MOST_VALUES = 2**23  # of the paths that are held at once
_LONG_RUN = 120  # steps, over which growth tells an explosion from a slow rise


class Responder(NamedTuple):
    """The equations of the cleaned series, and some of the record to replay."""

    scales: Scales
    equations: Equations
    record: Past  # its ``level`` is the series with all their trends and cycles

    def respond(self, source: int, n_steps: int, size: float | None) -> tuple[Floats, Floats]:
        """The response of each series at steps 0 to ``n_steps``, and its 5% and 95% quantiles."""
        rng, each = np.random.default_rng(0), self.equations.each
        draws = [
            equation.weights
            + rng.standard_normal((_N_DRAWS, len(equation.root.T))) @ equation.root.T
            for equation in each
        ]
        per_draw = _FEW * len(each) * (n_steps + self._reach)
        batches = np.array_split(range(_N_DRAWS), _N_DRAWS * per_draw // _MOST_VALUES + 1)
        drawn = [
            self._replay(source, n_steps, size, [weights[batch] for weights in draws], _FEW)
            for batch in batches
            if len(batch)
        ]
        weights = [equation.weights[None] for equation in each]
        fitted, rough = (
            self._replay(source, n_steps, size, weights, n)[:, 0] for n in (_MANY, _FEW)
        )
        return fitted, np.quantile(
            np.concatenate(drawn, axis=1), [0.05, 0.95], axis=1
        ) + fitted - rough

    def explodes(self, source: int) -> bool:
        """Whether the response is still multiplying long after the shock."""
        weights = [equation.weights[None] for equation in self.equations.each]
        with np.errstate(all="ignore"):
            sizes = np.abs(
                self._replay(source, _LONG_RUN, None, weights, _FEW)[:, 0] / self.scales.scale
            )
        quarter, half, whole = (sizes[:, : _LONG_RUN // part].max() for part in (4, 2, 1))
        # A response that rises in a straight line only doubles with the time.
        return not (whole - half <= 2.1 * (half - quarter) or whole < 1.5 * half)

    @property
    def _reach(self) -> int:
        return max(self.equations.lags) + 8

    def _replay(
        self,
        source: int,
        n_steps: int,
        size: float | None,
        weights: Sequence[Floats],
        n_stretches: int,
    ) -> Floats:
        """The mean change in the data's units, by series, draw of the weights and step."""
        equations, first, n_draws = self.equations, self._reach, len(weights[0])
        n_times = self.record.straight.shape[1]
        starts = np.linspace(0, n_times, n_stretches, endpoint=False).astype(int)
        # Any stretch serves as a background, so they may wrap round. The end leaves room for leads.
        times = (starts[:, None] + np.arange(first + n_steps + 8)) % n_times
        straight, innovation, whole = (each[:, None, times] for each in self.record)
        actual = Past(
            straight,
            innovation,
            equations.mean[..., None, None] + equations.scale[..., None, None] * straight,
        )
        shocked = Past(*(each.repeat(n_draws, axis=1) for each in actual))

        def look(values: Floats, lag: int) -> Floats:
            return values[..., now - lag]

        order = self._downstream(source)
        for now in range(first, first + n_steps + 1):
            for s in order:
                pairs = zip(
                    equations.values(s, shocked, look),
                    equations.values(s, actual, look),
                    strict=True,
                )
                change = sum(
                    w[:, None] * (a - b) for w, (a, b) in zip(weights[s].T, pairs, strict=True)
                )
                if s == source and now == first:
                    change = self._shock(source, size, whole[..., now])
                shocked.straight[s, ..., now] += change
                shocked.level[s, ..., now] += change * equations.scale[s]
                shocked.innovation[s, ..., now] += equations.innovation(
                    shocked.straight, s, look
                ) - equations.innovation(straight, s, look)

        steps = slice(first, first + n_steps + 1)
        moved = (shocked.level - actual.level)[..., steps] + whole[..., steps]
        after, before = (
            self.scales.back(x.reshape(len(x), -1)).reshape(x.shape)
            for x in (moved, whole[..., steps])
        )
        return (after - before).mean(axis=2)

    def _shock(self, source: int, size: float | None, whole: Floats) -> Floats:
        """A size in the data's units, in those of the equations."""
        if size is None:
            return np.array(self.equations.each[source].spread)
        shifted = self.scales.forward(self.scales.back(whole[:, 0]) + size)
        return (shifted - whole[:, 0])[source] / (self.equations.scale[source] or np.inf)

    def _downstream(self, source: int) -> list[int]:
        """The series that a shock can reach, each after those that drive it in its own step."""
        terms, reached = [equation.terms for equation in self.equations.each], {source}
        uses = [set(each[:, ::3].ravel().tolist()) for each in terms]
        while more := {s for s, used in enumerate(uses) if used & reached} - reached:
            reached |= more
        at_once = {
            s: set(terms[s][:, ::3][terms[s][:, 2::2] < 1].tolist()) & reached
            for s in sorted(reached)
        }
        return list(TopologicalSorter(at_once).static_order())
