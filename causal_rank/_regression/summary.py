"""What a user is told of the cleaning."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._cleaning.cleaning import POOLED
from .model import Model
from .regression import Regression
from .search import DETRENDED
from .terms import BREAK, CLOCK, NONE


def describe_cleaning(regression: Regression, models: Mapping[int, Model]) -> pd.DataFrame:
    """A row for each series: as it was in its own model, or else in the first."""
    rows = []
    first = next(iter(models.values()), None)
    effects = regression.view().cleaned.trial_effects
    names = regression.recording.names
    named = [series for series in regression.setting.columns if series < len(names)]
    for series in named:
        model = models.get(series, first)
        cleaning = (model or regression).setting.cleaning
        cleaned, basis = regression.view(cleaning)
        terms = models[series].terms.tolist() if series in models else []
        trend = np.inf if [CLOCK, 1, 0, NONE, 0] in terms else np.nan
        if DETRENDED in cleaning and cleaned.trend[series].any():
            trend = 1 / cleaned.cutoff
        periods = np.round(1 / cleaned.frequencies[cleaned.has_cycles[series]], 2)
        steps = sorted(one[2] - basis.pad for one in terms if one[0] == BREAK)
        rows.append(
            {
                "log": not np.isnan(cleaned.origins[series]),
                "spikes": cleaned.n_spikes[series],
                "trend": trend,
                "cycles": tuple(sorted(periods.tolist())),
                **{name: has[series] and POOLED not in cleaning for name, has in effects.items()},
                "breaks": tuple(
                    step
                    for step, last in zip(steps, [-np.inf, *steps], strict=False)
                    if step - last > basis.lags.near
                ),
            }
        )
    return pd.DataFrame(rows, pd.Index([names[series] for series in named], tupleize_cols=False))
