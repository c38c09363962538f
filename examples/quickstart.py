"""Find the links among three drifting Hénon maps."""

import numpy as np
import pandas as pd

from causal_rank import NetworkCausalityDetector
from causal_rank.datasets import make_coupled_henon

values, truth = make_coupled_henon(drift=1, random_state=0)
X = pd.DataFrame(values, columns=["left", "middle", "right"])

print("Fitting. The first run also compiles, which takes some seconds.\n", flush=True)
detector = NetworkCausalityDetector(random_state=0).fit(X)
print(detector.edges_.to_string(index=False, float_format="{:.3g}".format), end="\n\n")

for title, adjacency in ("Found:", detector.adjacency_matrix_), ("True: ", truth):
    print(title, ", ".join(f"{X.columns[i]} -> {X.columns[j]}" for i, j in np.argwhere(adjacency)))
