"""One observation as a value, and the few verbs in which estimators are short programs.

From Levy, Benveniste and Nikoukhah, "High-level primitives for recursive maximum likelihood
estimation", and Nikoukhah, Taylor, Levy and Willsky, "Graph structure and recursive estimation of
noisy linear relations".
"""

from .finite import Finite
from .linear import Linear
from .observation import merge
from .programs import kalman_filter, rts_smoother, two_filter_smoother

__all__ = ["Finite", "Linear", "kalman_filter", "merge", "rts_smoother", "two_filter_smoother"]
