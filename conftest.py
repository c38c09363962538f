"""Set-up for the tests and for the examples in the docs."""

from itertools import count

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def _seed_what_is_unseeded(monkeypatch):
    """Make ``random_state=None`` give the same sequence of seeds in every run of a test."""
    default_rng, seeds = np.random.default_rng, count()

    def seeded_rng(seed=None):
        return default_rng(next(seeds) if seed is None else seed)

    monkeypatch.setattr(np.random, "default_rng", seeded_rng)
