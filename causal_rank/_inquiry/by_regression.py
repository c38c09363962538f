"""Where version 0.2.0 defined the class of the linear model's ``conditions_``."""

from .._links.by_linear_model import AllBut

__all__ = ["AllBut"]
