"""Optional dependencies."""

from importlib import import_module
from types import ModuleType


def import_extra(name: str) -> ModuleType:
    """Import a module of the extra ``plot``, or say how to install it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This needs {name.partition('.')[0]}, from causal_rank's extra 'plot'. Run "
            'pip install ".[plot]" in a clone of causal_rank, or pip install matplotlib networkx.'
        ) from error
