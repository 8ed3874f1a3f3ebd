"""The Gaussian kernel."""

from __future__ import annotations

from collections.abc import Sequence

from xograph._model.observations import Relations
from xograph._pickles import pickled
from xograph.errors import ModelError, listing

from ..plain.overrides import altered, conditionals
from ..protocol import LinearNode, Problem, Scope, TableNode
from ..relations.reduced import Reduced, merged_in_groups, observed, parted
from .overridden import OverriddenPosterior
from .posterior import GaussianPosterior
from .solver import solver_for


@pickled("gaussian")
class Gaussian:
    """Exact inference for `z = A x + G u`, where `A` and `G` may have any rank.

    The four methods are the operations of Nikoukhah, Taylor, Levy and Willsky, "Graph structure
    and recursive estimation of noisy linear relations". `solve` does their work in compiled
    passes over whole subtrees, by Cholesky or else by QR, and checks the answer.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> g.observe(g.variable("a"), [1, 3], std=1)
    >>> round(float(xo.solve(g, xo.Gaussian()).mean("a")), 9)
    2.0
    """

    def message(self, node: LinearNode | TableNode) -> Reduced:
        """`R{o}`: whiten the observation, and reduce it."""
        if isinstance(node, TableNode) or node.when is not None:
            raise ModelError(f"{node.name!r} involves a discrete variable. Use a hybrid kernel.")
        return observed(node.scope, node.A, node.z, node.G)

    def merge(self, messages: Sequence[Reduced]) -> Reduced:
        """`R{o₁ ∧ o₂ ∧ ...}`: aggregate the observations, and reduce them."""
        everything = dict.fromkeys(unknown for message in messages for unknown in message.unknowns)
        return merged_in_groups(messages, [tuple(everything)])

    def split(self, message: Reduced, frontal: Scope, separator: Scope) -> tuple[Reduced, Reduced]:
        """The rows that a filter would discard, and `X{o}`, the extraction of the separator."""
        return parted(merged_in_groups([message], [frontal, separator]), len(frontal))

    def extend(self, conditional: Reduced, belief: Reduced) -> Reduced:
        """The smoother's step: put the discarded rows back on top of the separator's belief."""
        return self.merge([conditional, belief])

    def solve_compiled(self, problem: Problem) -> GaussianPosterior:
        """Solve by the compiled passes, or by the four methods if a subclass overrides one."""
        graph = problem.graph
        discrete = [name for name, v in graph.variables.items() if v.states is not None]
        discrete += [n for n, b in graph.observations.items() if not isinstance(b, Relations)]
        if discrete:
            raise ModelError(
                f"xo.Gaussian cannot take the discrete {listing(map(repr, discrete), 3)}. Use "
                "xo.SumProduct() for a discrete graph, or xo.HybridMAP() for a mixed one."
            )
        if (plain := altered(problem, self, Gaussian)) is not None:
            return OverriddenPosterior(plain, conditionals(plain, Gaussian))
        return GaussianPosterior(solver_for(problem))

    def __repr__(self) -> str:
        return "Gaussian()"
