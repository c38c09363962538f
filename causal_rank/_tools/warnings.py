"""Warnings that point at the user's own line."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

import joblib
import sklearn

# A pipeline or a search stands between the user and the package, and is as little at fault.
_LIBRARIES = (
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    *(os.path.dirname(file) + os.sep for file in (sklearn.__file__, joblib.__file__)),
    contextlib.__file__,
)

Notes = dict[tuple[str, int], str]  # a message of each kind, by the module and line that gave it

_notes: ContextVar[Notes | None] = ContextVar("notes", default=None)
_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


class CausalRankWarning(UserWarning):
    """A problem with the data that could change the answer. The message gives the remedy.

    Examples
    --------
    >>> import warnings
    >>> from causal_rank import CausalRankWarning
    >>> with warnings.catch_warnings():
    ...     warnings.filterwarnings("ignore", category=CausalRankWarning)
    """

    __module__ = "causal_rank"


def warn(message: str) -> None:
    """Issue a warning at the first frame outside the package and scikit-learn."""
    frame = sys._getframe()
    level = 1
    if (notes := _notes.get()) is not None:
        caller = sys._getframe(1)
        notes.setdefault((caller.f_globals["__name__"], caller.f_lineno), message)
        return
    if (heard := _heard.get()) is not None:
        heard.append(message)
    while frame.f_back and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, CausalRankWarning, stacklevel=level)


@contextlib.contextmanager
def collect_warnings() -> Iterator[Notes]:
    """Keep what `warn` is given on this thread. `warnings.catch_warnings` would touch them all."""
    notes: Notes = {}
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextlib.contextmanager
def overhear_warnings() -> Iterator[list[str]]:
    """List the messages that `warn` issues on this thread, even those that a filter then hides."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)
