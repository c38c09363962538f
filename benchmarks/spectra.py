"""What one run of the spectra measures."""

from importlib.resources import files

import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_are
from systems import rhythms

import causal_rank


def true_spectrum(weights, variances, source, target, frequencies):
    """Half of Geweke's measure, from the whole state-space model. Shocks are unrelated."""
    order, k = weights.shape[:2]
    system = np.eye(order * k, k=-k)
    gain = np.eye(order * k, k)
    system[:k] = np.hstack(weights)
    others = np.delete(range(k), source)
    noise = np.diag(variances)
    seen = system[others]
    across = (gain @ noise)[:, others]
    among = noise[np.ix_(others, others)]
    state = solve_discrete_are(system.T, seen.T, gain @ noise @ gain.T, among, s=across)
    reduced = seen @ state @ seen.T + among
    kalman = (system @ state @ seen.T + across) @ np.linalg.inv(reduced)
    at = others == target
    turns = np.exp(2j * np.pi * np.asarray(frequencies))[:, None, None] * np.eye(order * k)
    response = 1 + seen[at] @ np.linalg.solve(
        turns - system + kalman @ seen, (gain[:, [target]] - kalman[:, at])[None]
    )
    return np.log(reduced[at, at] / variances[target] / np.abs(response.ravel()) ** 2) / 2


def _spectra(X, groups=None, **settings):
    detector = causal_rank.NetworkCausalityDetector(causal_rank.ForecastPTEEstimator())
    return causal_rank.link_spectra(detector.fit(X, groups=groups), X, groups=groups, **settings)


def curves(system, n_rows, n_trials, rng):
    """The worst error over its curve's peak, the worst miss of a peak, and the bands' coverage."""
    model = system()
    table = _spectra(*rhythms.simulate(*model, rng, n_rows, n_trials))
    figures = []
    for pair, rows in table.groupby(["source", "target"]):
        if model[0][:, pair[1], pair[0]].any():
            truth = true_spectrum(*model, *pair, rows.frequency)
            effect = rows.effect.to_numpy()
            miss = abs(rows.frequency.iloc[effect.argmax()] - rows.frequency.iloc[truth.argmax()])
            covered = np.mean((rows.low <= truth + 1e-4) & (truth <= rows.high))
            figures.append([np.abs(effect - truth).max() / truth.max(), 100 * miss, covered])
    error, miss, covered = np.transpose(figures)
    return {"error": error.max(), "miss": miss.max(), "covered": covered.mean()}


def empty_band(n_rows, rng):
    X, _ = rhythms.simulate(*rhythms.low_pass(), rng, n_rows)
    table = _spectra(X, bands={"low": (0, 0.1), "high": (0.38, 0.5)}).query("source == 0")
    found = table.band[table.qvalue <= 0.05].tolist()
    return {"found": "low" in found, "false link": "high" in found}


def grasshopper():
    """The log of a sound below 200 Hz, and the spikes of a receptor that hears it, at 2 kHz."""
    folder = files("nitime") / "data"
    sound = np.loadtxt(folder / "grasshopper_stimulus1.txt")[::10, 1]
    times = np.loadtxt(folder / "grasshopper_spike_times1.txt")
    spikes = np.bincount((times // 500).astype(int), minlength=len(sound))
    return pd.DataFrame({"sound": np.log(sound), "spikes": spikes})


def hearing(_):
    """Sound to spikes below 200 Hz; then the most above it, and the most in reverse, over that."""
    table = _spectra(grasshopper(), sfreq=2000, bands={"below": (0, 200), "above": (200, 1000)})
    effect = table.set_index(["source", "band"]).effect
    below = effect["sound", "below"]
    back = table.effect[table.source == "spikes"].to_numpy().max(initial=0)
    return {"nats": below, "above": effect["sound", "above"] / below, "back": back / below}
