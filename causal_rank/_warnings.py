"""Warnings that point at the user's own line."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import joblib
import sklearn

# A pipeline or a search stands between the user and the package, and is as little at fault.
_LIBRARIES = tuple(
    os.path.dirname(file) + os.sep for file in (__file__, sklearn.__file__, joblib.__file__)
)

Notes = dict[tuple[str, int], str]  # a message of each kind, by the module and line that gave it

_notes: ContextVar[Notes | None] = ContextVar("notes", default=None)


def warn(message: str) -> None:
    """Issue a `UserWarning` at the first frame outside the package and scikit-learn."""
    frame, level = sys._getframe(), 1
    if (notes := _notes.get()) is not None:
        caller = sys._getframe(1)
        notes.setdefault((caller.f_globals["__name__"], caller.f_lineno), message)
        return
    while frame.f_back and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[Notes]:
    """Keep what `warn` is given on this thread. `warnings.catch_warnings` would touch them all."""
    notes: Notes = {}
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
