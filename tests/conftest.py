import pandas as pd
import pytest
from hypothesis import settings

from causal_rank.datasets import make_coupled_henon

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def henon():
    """A frame of three coupled maps, with links a -> b and c -> b."""
    return pd.DataFrame(make_coupled_henon(random_state=0)[0], columns=["a", "b", "c"])
