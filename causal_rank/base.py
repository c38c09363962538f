"""The interface for a measure of your own."""

from ._measures.base import Measure, Sources, Vectors
from ._pair.base import BaseTransferEntropy

__all__ = ["BaseTransferEntropy", "Measure", "Sources", "Vectors"]
