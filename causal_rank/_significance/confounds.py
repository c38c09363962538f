"""Warn of confounding by cycles or trials, for tests that use no regression model of the target."""

from collections.abc import Sequence

import numpy as np

from .._cleaning.cleaning import clean, long_trials
from .._cleaning.cycles import find_lines, may_share_a_line
from .._cleaning.panels import remove_effects
from .._cleaning.series import standardise
from .._cleaning.trend import SHORTEST_TREND
from .._data.recording import Recording
from .._data.table import list_columns
from .._tools.warnings import warn


def warn_of_shared_cycles(recording: Recording, columns: Sequence[int]) -> None:
    """Series that share a cycle predict each other, which a shift test mistakes for a link."""
    if not (parts := long_trials(recording.trial)):
        return
    if len(parts) == 1 and not may_share_a_line(recording.series[columns, parts[0]]):
        return  # the usual case, known without the cleaning
    if not len(find_lines(standardise(recording.series[columns,]), parts, recording.position)[0]):
        return
    cleaned = clean(recording, columns)
    is_shared = cleaned.has_cycles.sum(axis=0) > 1
    if len(cleaned.rhythms):  # the fast oscillations of a chaotic map are dynamics, not seasons
        is_shared &= cleaned.frequencies < 1 / SHORTEST_TREND
    if is_shared.any():
        periods = [float(f"{1 / frequency:.3g}") for frequency in cleaned.frequencies[is_shared]]
        sharing = np.flatnonzero(cleaned.has_cycles[:, is_shared].any(axis=1))
        warn(
            f"X has cycles of {', '.join(f'{period:g}' for period in periods)} rows in "
            f"{list_columns(recording.names, sharing)}, which this test takes for links. Use "
            "test='conditional_shift', or first remove them with Detrender(method='seasonal', "
            "period=...), giving the exact length of the whole cycle."
        )


def warn_of_trial_effects(recording: Recording, columns: Sequence[int]) -> None:
    """The parametric tests ignore trials, so effects that series share in them look like links."""
    if not recording.trial[-1]:
        return
    effects = remove_effects(standardise(recording.series[list(columns)]), recording)[1]
    causes = {
        "shared_response": "responses locked to the start of the trials, or to their shared time,",
        "trial_slopes": "trials with trends of their own",
    }
    for effect, cause in causes.items():
        if effects[effect].sum() > 1:
            having = list_columns(recording.names, sorted(np.array(columns)[effects[effect]]))
            warn(
                f"X seems to have {cause} in {having}, which this test takes for links. Use "
                "test='conditional_shift' or 'shift'."
            )
