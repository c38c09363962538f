"""How time and memory grow with the rows. Each fit has a process of its own."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from common import parse_options, report, timed

from causal_rank import ForecastPTEEstimator, PSTEEstimator, PTEEstimator, PTERVEstimator
from causal_rank.datasets import make_common_driver

ROWS = {
    "Forecast": (ForecastPTEEstimator(), 100_000, 1_000_000),
    "PTERV, defaults": (PTERVEstimator(random_state=0), 100_000, 1_000_000),
    "PSTE, 100 shifts": (PSTEEstimator(test="shift", n_surrogates=100), 100_000, 1_000_000),
    "PTE, 32 shifts": (PTEEstimator(n_surrogates=32, n_jobs=2), 5_000, 50_000),
}


def measure(estimator, X):
    """Seconds for a warm fit (the best of three, if short), and the process's peak in MB."""
    estimator.fit(X[:1000, :3])
    seconds = [timed(lambda: estimator.fit(X))[1]]
    seconds += [timed(lambda: estimator.fit(X))[1] for _ in range(2 * (seconds[0] < 5))]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return min(seconds), peak / (2**20 if sys.platform == "darwin" else 2**10)


def compare(case, sizes, estimator, make):
    results = []
    for size in sizes:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            results.append(pool.submit(measure, estimator, make(size)).result())
    (small, _), (large, peak) = results
    span = f"{sizes[0]:,} → {sizes[1]:,}"
    return [case, span, f"{small:.3g} → {large:.3g}", f"{large / small:.1f}", f"{peak:.0f}"]


if __name__ == "__main__":
    options = parse_options(__doc__)

    def long(n_times):
        return make_common_driver(n_times, c=1, random_state=options.seed)[0]

    rows = [compare(name, sizes, fit, long) for name, (fit, *sizes) in ROWS.items()]
    report(options, "growth", ["Case", "Rows", "Seconds", "Ratio", "Peak MB"], rows)
