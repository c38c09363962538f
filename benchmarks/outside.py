"""Other people's data, from a folder that is not in the repository.

It holds ``suite/NAME/data_N.csv`` with ``truth_N.csv``, ``trial_N.csv`` for trials, and
``unknown_N.csv`` for pairs that are not scored; ``arena``, laid out likewise; single files
``NAME.csv`` with ``NAME_truth.csv``; and recordings without a truth.
"""

from functools import cache

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata
from systems.nodes import in_nodes

MACRO = ["realgdp", "realcons", "realinv", "cpi", "m1", "tbilrate", "unemp"]
SINGLE = "var3", "lorenz96", "finance", "hydropeaking", "dream3_ecoli1"
MEASURED = {
    "delaware8": "suite/delaware8/data_1.csv",
    "danube": "suite/danube/data_1.csv",
    "servers 1": "suite/servers/data_1.csv",
    "servers 2": "suite/servers/data_2.csv",
    "heaters": "suite/heaters/data_1.csv",
    "hydropeaking": "hydropeaking.csv",
    "ecog": "ecog.csv.gz",
    **{name: f"measured/{name}.csv" for name in ("air", "pacific", "dairy", "three_rivers")},
}
# Whose networks are fitted again after changes that mean nothing. The second lot are a check.
STEADY = {
    **{name: f"suite/{name}/data_*.csv" for name in ("delaware8", "danube", "servers", "severn")},
    "swiss_wells": "suite/swiss_wells/data_*.csv",
    "air": "measured/air.csv",
    "hydropeaking": "hydropeaking.csv",
}
_OTHERS = "evaporator", "flux_tower", "groundwater", "office_room", "platoon_acc", "winding"
STEADY_OTHERS = {
    **{name: f"suite/{name}/data_*.csv" for name in (*_OTHERS, "heaters", "rig_pairs")},
    **{name: f"measured/{name}.csv" for name in ("pacific", "three_rivers")},
    "volatilities": "studies/volatilities.csv",
}
MEASURED_SETS = (  # of the suite
    *(*_OTHERS, "heaters", "rig_pairs", "pairs"),
    *("delaware8", "danube", "servers", "severn", "swiss_wells"),
)
_DREAM3_TRIAL = 21  # rows


@cache
def read(path):
    return pd.read_csv(path).select_dtypes("number").astype(float)


def economy():
    return macrodata.load_pandas().data[MACRO]


def sets(folder):
    """The files of each set in the suite or the arena."""
    return {each.name: sorted(each.glob("data_*.csv")) for each in sorted(folder.iterdir())}


def trials(path):
    """The trial of each row of a file, or None."""
    if path.name.startswith("dream3"):
        return np.arange(len(read(path))) // _DREAM3_TRIAL
    listed = _beside(path, "trial")
    return pd.read_csv(listed)["trial"].to_numpy() if listed.exists() else None


def labelled(path):
    """A file's values, its known links, the pairs that can be scored, and its trials."""
    X = read(path)
    scored = ~np.eye(X.shape[1], dtype=bool)
    if (unknown := _beside(path, "unknown")).exists():
        scored &= ~_listed_pairs(unknown, X.columns)
    truth = _listed_pairs(_beside(path, "truth"), X.columns) & scored
    return X.to_numpy(), truth, scored, trials(path)


def _beside(path, kind):
    if path.name.startswith("data_"):
        return path.with_name(path.name.replace("data", kind))
    return path.with_name(f"{path.stem}_{kind}.csv")


def _listed_pairs(path, names):
    listed = pd.read_csv(path)
    pairs = np.zeros((len(names), len(names)), dtype=bool)
    pairs[names.get_indexer(listed.source), names.get_indexer(listed.target)] = True
    return pairs


def unrelated(folder, n_rows, rng, n_series=5):
    """One stretch of one column from each of several recordings. No link can be true."""
    recordings = [read(folder / path).to_numpy() for path in MEASURED.values()]
    recordings = [X for X in recordings if len(X) >= n_rows]
    columns = []
    for i in rng.permutation(len(recordings))[:n_series]:
        X = recordings[i]
        stretch = np.zeros(1)
        while np.ptp(stretch) == 0:
            start = rng.integers(len(X) - n_rows + 1)
            stretch = X[start : start + n_rows, rng.integers(X.shape[1])]
        columns.append(stretch)
    return np.column_stack(columns), None


def unrelated_nodes(folder, n_rows, rng, n_nodes=3, width=4):
    """A stretch of several columns from each of some recordings. No link between them is true."""
    recordings = [read(folder / path) for path in MEASURED.values()]
    recordings = [X for X in recordings if len(X) >= n_rows]
    blocks = {}
    for i in rng.permutation(len(recordings))[:n_nodes]:
        X = recordings[i].to_numpy()
        start = rng.integers(len(X) - n_rows + 1)
        blocks[f"recording {i}"] = X[start : start + n_rows, rng.permutation(X.shape[1])[:width]]
    return in_nodes(blocks, set())
