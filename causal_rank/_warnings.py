"""Warnings that point at the user's own line."""

import os
import sys
import warnings

import joblib
import sklearn

# A pipeline or a search stands between the user and the package, and is as little at fault.
_LIBRARIES = tuple(
    os.path.dirname(file) + os.sep for file in (__file__, sklearn.__file__, joblib.__file__)
)


def warn(message: str) -> None:
    """Issue a `UserWarning` at the first frame outside the package and scikit-learn."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
