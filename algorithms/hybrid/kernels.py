"""The two hybrid kernels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from xograph._pickles import pickled
from xograph._support.arrays import as_count
from xograph.errors import ModelError, suggestion

from ..plain.beliefs import Beliefs
from ..plain.overrides import altered, overrides
from ..protocol import LinearNode, Problem, Scope, TableNode
from .arithmetic import MixtureArithmetic
from .best import BestHistory
from .local import node_mixture
from .merging import MixtureReduction
from .mixture import Mixture
from .ordering import plan
from .pruning import Pruning
from .sums import MixturePosterior

_PRUNINGS = ("bounds", "envelope", "pairwise")

Factored: TypeAlias = tuple[Mixture, ...]
"""A product of mixtures that has not been multiplied out."""


class Quotient(NamedTuple):
    """A conditional. A ratio of mixtures is no mixture, so it is kept as a fraction."""

    numerator: Factored
    denominator: Factored


class _Hybrid:
    """The four methods. Products stay factored, so that `extend` can divide by cancelling."""

    _rule: Pruning | MixtureReduction

    def message(self, node: LinearNode | TableNode) -> Factored:
        """One component for each state of the o-node's discrete unknowns."""
        return (node_mixture(node, self._rule.summing),)

    def merge(self, messages: Sequence[Factored]) -> Factored:
        """The product of the messages."""
        return tuple(factor for message in messages for factor in message)

    def split(
        self, message: Factored, frontal: Scope, separator: Scope
    ) -> tuple[Quotient, Factored]:
        """Multiply out the factors that mention `frontal`, eliminate it, and thin what is left."""
        if not frontal:
            return Quotient((), ()), message
        gone = set(frontal)
        touched = tuple(m for m in message if gone.intersection(m.continuous + m.discrete))
        others = tuple(m for m in message if m not in touched)
        arithmetic = MixtureArithmetic(self._rule, None)
        remainder = arithmetic.split(arithmetic.merge(touched), frontal, separator)[1]
        return Quotient(touched, (remainder,)), (*others, remainder)

    def extend(self, conditional: Quotient, belief: Factored) -> Factored:
        """Replace the remainder, which is a factor of the belief, by what it was made from."""
        factors = list(belief)
        for divisor in conditional.denominator:
            factors.pop([factor.equals(divisor) for factor in factors].index(True))
        return (*factors, *conditional.numerator)

    def _overridden(self, problem: Problem, base: type) -> Any:
        """The `Beliefs` of a subclass whose methods change the messages, or else None.

        The usual queries follow each component back to those that made it, which plain messages
        do not record.
        """
        if not overrides(self, base):
            return None
        plain = altered(replace(problem, tree=plan(problem)[0]), self, base)
        return plain and Beliefs(plain)


@pickled("hybrid map")
class HybridMAP(_Hybrid):
    """The jointly best modes `m` and states `x`: `argmax Π o(m, x)` over all o-nodes.

    A message holds the survivor functions of Bruneau and Tenney, "Optimal smoothing and
    estimation for hybrid state processes": one Gaussian shape per history that may still win.

    Args:
        cap: The most histories in a message, though each discrete state keeps one. The result's
            `optimal` says whether it is still provably the best.
        pruning: All three give the same answer. "pairwise" is the paper's rule. "envelope" also
            drops what several histories cover together, on a scalar separator. "bounds" also
            replaces the far tails by a bound, and checks at the root that this lost nothing.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x, wild = g.variable("x"), g.variable("wild", shape=4, states=2)
    >>> g.factor([wild], [0.9, 0.1])
    >>> for state, std in enumerate([1, 100]):
    ...     g.observe(x, [4, 5, 50, 6], std=std, when=(wild, state))
    >>> post = xo.solve(g, xo.HybridMAP())
    >>> print(post.assignment(wild), post.mean(x).round(2), post.optimal)
    [0 0 1 0] 5.0 True
    """

    def __init__(self, *, cap: int | None = None, pruning: str = "bounds") -> None:
        if not isinstance(pruning, str) or pruning not in _PRUNINGS:
            raise ModelError(f"There is no pruning {pruning!r}. {suggestion(pruning, _PRUNINGS)}")
        self._pruning = pruning
        cap = None if cap is None else as_count(cap, 1, "cap")
        self._rule = Pruning(pruning != "pairwise", cap)

    def solve_compiled(self, problem: Problem) -> BestHistory:
        """Solve, keeping of each message only where its survivors came from."""
        overridden = self._overridden(problem, HybridMAP)
        return overridden or BestHistory(problem, self._pruning, self._rule.cap)

    def __repr__(self) -> str:
        return f"HybridMAP(cap={self._rule.cap}, pruning={self._pruning!r})"


@pickled("gaussian sum")
class GaussianSum(_Hybrid):
    """Mode probabilities, state moments, and the evidence `Σₘ ∫ Π o(m, x) dx`.

    A message holds one Gaussian per history, so its size is exponential in the modes behind it.

    Args:
        cap: The most Gaussians in a message, though each discrete state keeps one. Beyond it the
            most similar are merged, and the result's `exact` is false.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x, mode = g.variable("x"), g.variable("mode", states=2)
    >>> g.observe(x, 0, std=1)
    >>> g.observe(x, 0, cov=1, when=(mode, 0))
    >>> g.observe(x, 0, cov=7, when=(mode, 1))
    >>> post = xo.solve(g, xo.GaussianSum())
    >>> print(post.marginal(mode).round(3), post.var(x).round(3), post.exact)
    [0.667 0.333] 0.625 True
    """

    def __init__(self, *, cap: int | None = None) -> None:
        self._rule = MixtureReduction(None if cap is None else as_count(cap, 1, "cap"))

    def solve_compiled(self, problem: Problem) -> MixturePosterior:
        """Solve, passing two moments per component down."""
        return self._overridden(problem, GaussianSum) or MixturePosterior(problem, self._rule.cap)

    def __repr__(self) -> str:
        return f"GaussianSum(cap={self._rule.cap})"
