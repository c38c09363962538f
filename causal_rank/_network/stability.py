"""How often a link returns, and how well its effect is known, from halves of the data.

Half of B exchangeable units, drawn without replacement, scatter about the whole as the whole does
about the truth (Shao and Wu, 1989). No row is repeated, which neighbours and ranks could not bear.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .._constants import TAIL
from .._data.recording import Recording
from .._results import apply_earlier_steps
from .._tools.parameters import check_integer, draw_seed
from .._tools.warnings import warn
from .._typing import Floats, Seed
from .parts import Part, Refit, Refitter, warn_once
from .report import labels

_MOST_RESAMPLES = 100_000  # each is a fit, so more would take hours
_FEWEST_UNITS = 4  # fewer trials have hardly any distinct halves, so they are cut into blocks
_MOST_BLOCKS = 20  # more would narrow an interval by under 5%, and miss slow changes
_SHORTEST_BLOCK = 40  # rows
_LAGS_IN_BLOCK = 5  # a block holds the longest lag this often, since its first rows have no past


def link_stability(
    detector: Any,
    X: Any,
    groups: Any = None,
    *,
    n_resamples: int = 50,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Refit a detector on random halves of the data, to see how sure each link is.

    A half is half of the units or trials. With fewer than four trials it is half of up to 20
    blocks of successive rows, and the other blocks become gaps. So rows keep their order and
    their time, and none is repeated.

    Half the data has less power, and ``frequency`` is not adjusted for that. A link that the
    whole only just shows returns in well under half of the resamples. A frequency near 1 says
    that half as much data would have been enough.

    Parameters
    ----------
    detector : NetworkCausalityDetector, or a pipeline that ends in one
        Fitted or not. Only its parameters are used, and it is left as it is. The earlier steps of
        a pipeline are applied once, to all of ``X``.
    X : array-like or DataFrame of shape (n_times, n_series)
        The series, with the oldest row first.
    groups : array-like of shape (n_times,), default=None
        A label for each row. Each run of equal labels is one trial. Two columns label the unit
        and its stretch.
    n_resamples : int, default=50
        The number of halves, at most 100,000.
    n_jobs : int or None, default=None
        The number of threads, or of workers under ``joblib.parallel_config``. None falls back on
        that of the detector. It does not change the result.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the halves, and the surrogates if the detector has no seed. None falls back on the
        ``random_state`` of the detector.

    Returns
    -------
    DataFrame
        A row for each link that is found in all of ``X`` or in any half, the most frequent first:
        ``source``, ``target``, ``frequency`` (the share of the halves that show it), and
        ``effect_low`` and ``effect_high``. Those two bound a 90% interval, in nats, that is
        centred on the effect in all of ``X``. It allows for chance, not for the measure's bias.

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector, link_stability
    >>> X = np.random.default_rng(0).normal(size=(1000, 2))
    >>> X[1:, 1] += X[:-1, 0]  # an effect of log(2) / 2, or 0.35 nats
    >>> detector = NetworkCausalityDetector(ForecastPTEEstimator())
    >>> link_stability(detector, X, random_state=0).head(1).round(1)
       source  target  frequency  effect_low  effect_high
    0       0       1        1.0         0.3          0.4
    """
    n_resamples = check_integer("n_resamples", n_resamples, 2, _MOST_RESAMPLES)
    detector, X = apply_earlier_steps(detector, X, groups)
    seed = None if random_state is None else draw_seed(random_state)
    refitter = Refitter(detector, X, groups, fallback=seed)
    whole = _fit_whole(refitter, n_jobs)

    rng = np.random.default_rng(draw_seed(refitter.detector.random_state if seed is None else seed))
    reach = refitter.reach if np.isfinite(refitter.reach) else 1
    longest_lag = max([reach, *whole.fitted["edges_"]["delay"] + 1])
    halves, n_units = _draw_halves(refitter.recording, longest_lag, n_resamples, rng)
    refits = refitter.run(halves, n_jobs, "Resampling" if refitter.detector.verbose else None)
    fits = _keep_fitted(refits, whole)

    frequency = np.sum([fitted["adjacency_matrix_"] for fitted in fits], axis=0) / len(fits)
    effect = whole.fitted["effect_"]
    margin = _margin(whole.fitted, fits, n_units)
    sources, targets = listed = np.nonzero(whole.fitted["adjacency_matrix_"] | (frequency > 0))
    table = {
        "source": labels(refitter.recording.names, sources),
        "target": labels(refitter.recording.names, targets),
        "frequency": frequency[listed],
        "effect_low": (effect - margin)[listed],
        "effect_high": (effect + margin)[listed],
    }
    order = np.lexsort((-effect[listed], -frequency[listed]))
    return pd.DataFrame(table).iloc[order].reset_index(drop=True)


def _fit_whole(refitter: Refitter, n_jobs: int | None) -> Refit:
    (whole,) = refitter.run([Part()], n_jobs, None)
    if not whole.fitted:
        raise ValueError([*whole.notes.values()][-1])
    for message in whole.notes.values():
        warn(message)
    return whole


def _draw_halves(
    recording: Recording, longest_lag: float, n_halves: int, rng: np.random.Generator
) -> tuple[list[Part], int]:
    """The halves, and the number of trials or blocks that they are drawn from."""
    n_rows = len(recording.trial)
    for unit in recording.unit, recording.trial:
        if (n_units := int(unit[-1]) + 1) >= _FEWEST_UNITS:
            draws = (rng.permutation(n_units)[: (n_units + 1) // 2] for _ in range(n_halves))
            drawn = (np.unique(recording.trial[np.isin(unit, some)]) for some in draws)
            return [Part(trials=trials.tolist()) for trials in drawn], n_units

    shortest = max(_SHORTEST_BLOCK, _LAGS_IN_BLOCK * longest_lag)
    n_blocks = int(np.clip(n_rows // shortest, _FEWEST_UNITS, _MOST_BLOCKS))
    halves = []
    for _ in range(n_halves):
        # The cuts move from one half to the next, and the two ends together count as one block.
        cuts = ((np.arange(n_blocks) + rng.random()) * n_rows / n_blocks).astype(int).tolist()
        is_gap = rng.permutation(n_blocks) < n_blocks // 2
        blocks = zip(pairwise([0, *cuts, n_rows]), [*is_gap, is_gap[0]], strict=True)
        halves.append(Part(gaps=[block for block, is_left_out in blocks if is_left_out]))
    return halves, n_blocks


def _keep_fitted(refits: list[Refit], whole: Refit) -> list[dict[str, Any]]:
    """Warn of halves that could not be fitted, and of what troubles most but not the whole."""
    fits = [refit.fitted for refit in refits if refit.fitted]
    if len(fits) < 2:
        reason = next([*refit.notes.values()][-1] for refit in refits if not refit.fitted)
        raise ValueError(f"X is too short to be resampled in halves. {reason}")

    def is_usual(kind: tuple[str, int]) -> bool:
        return kind not in whole.notes and 2 * sum(kind in r.notes for r in refits) > len(refits)

    notes = [
        {kind: text for kind, text in refit.notes.items() if not refit.fitted or is_usual(kind)}
        for refit in refits
    ]
    warn_once(notes, "halves of the data")
    return fits


def _margin(whole: dict[str, Any], fits: list[dict[str, Any]], n_units: int) -> Floats:
    """Half the width of each pair's interval."""
    spread = np.std([fitted["effect_"] for fitted in fits], axis=0, ddof=1)
    # Gaps cost rows at their edges, so a half is not quite half, and scatters more for that.
    n_rows = np.mean([fitted["n_samples_used_"] for fitted in fits], axis=0)
    share = np.clip(n_rows / np.maximum(whole["n_samples_used_"], 1), 0.1, 0.9)
    # The spread is known only as well as both the units and the halves allow.
    freedom = 1 / (1 / (n_units - 1) + 1 / (len(fits) - 1))
    return stdtrit(freedom, 1 - TAIL) * spread * np.sqrt(share / (1 - share))
