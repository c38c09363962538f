import numpy as np


def allow_for_factors(regression, live, n):
    return regression, np.empty((len(regression.recording.names), 0))
