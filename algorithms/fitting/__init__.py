"""Maximum likelihood over the parameters of a function that builds a graph."""

from .estimate import ConvergenceWarning, Fit, fit

__all__ = ["ConvergenceWarning", "Fit", "fit"]
