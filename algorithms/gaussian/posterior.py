"""What a user may ask of a solved Gaussian graph."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from xograph._pickles import pickled
from xograph.arrays import Bools, Floats, as_count, as_generator
from xograph.errors import ModelError
from xograph.expression import Expression
from xograph.observations import Relations
from xograph.variables import Variable

from ..scheduling.memory import reserve
from ..scheduling.problem import Problem
from ..scheduling.threads import together
from .conflict import contradiction
from .covariances import covariance
from .residuals import LeftOut, leave_one_out, normalized_residuals
from .solver import Solver
from .system import system_of
from .unestimable import marked

_WORTH_A_THREAD = 30_000  # unknowns


@pickled("gaussian posterior")
class GaussianPosterior:
    """The distribution of the unknowns given all the readings.

    Every query takes a variable, its name, or any expression, and computes what it needs when
    first asked. What the data cannot determine has mean NaN and infinite variance, with one
    `UnestimableWarning`. What is known exactly has variance 0.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> a, b = g.variable("a"), g.variable("b")
    >>> g.observe(b - a, 3, std=2)
    >>> post = xo.solve(g)
    >>> print(post.estimable(a), post.mean(b - a), post.var(b - a))
    False 3.0 4.0
    """

    def __init__(self, problem: Problem) -> None:
        if problem.graph._unknowns < _WORTH_A_THREAD or problem.resources.threads == 1:
            plan, system = problem.plan(partial_sums=True), system_of(problem.graph)
        else:  # the plan needs no numbers, and the numbers no plan
            plan, system = together(partial(problem.plan, True), partial(system_of, problem.graph))
        self.tree = plan.tree
        """The tree that was used. Pass it to `solve` again to save planning."""
        self._adopt(Solver(problem, system, plan))

    def _adopt(self, solver: Solver) -> None:
        self._solver, self._graph = solver, solver.problem.graph
        self._problem = solver.problem
        self._max_memory = solver.problem.resources.max_memory
        if not solver.first_pass.consistent:
            raise contradiction(solver)

    @property
    def log_likelihood(self) -> float:
        """`log ∫ Π o(x) dx`, over all o-nodes. With no prior, the diffuse likelihood of KFAS.

        Free directions and repeated exact rows shift it by a constant that depends on neither
        the readings nor the noise levels.
        """
        return self._solver.first_pass.log_likelihood

    @property
    def chi2(self) -> float:
        """`rᵀ R⁻¹ r`, for the residuals `r` at the mean and the noise covariance `R`."""
        return self._solver.first_pass.chi2

    @property
    def dof(self) -> int:
        """The degrees of freedom of `chi2`: the noisy readings that were redundant."""
        return self._solver.first_pass.dof

    def mean(self, e: Any) -> Floats:
        """`E[e]`, of shape `e.shape`: the maximum-likelihood estimate."""
        expression = self._graph._expression(e)
        return marked(expression, *self._means(expression), np.nan)

    def var(self, e: Any) -> Floats:
        """`E[(e - E[e])²]`, of shape `e.shape`."""
        expression = self._graph._expression(e)
        return marked(expression, *self._variances(expression), np.inf)

    def std(self, e: Any) -> Floats:
        """The square root of `var(e)`."""
        expression = self._graph._expression(e)
        variances, free = self._variances(expression)
        return marked(expression, np.sqrt(variances), free, np.inf)

    def estimable(self, e: Any) -> Bools:
        """Whether the data determine each element: whether it is a sum of observed rows."""
        expression = self._graph._expression(e)
        return np.asarray(~self._solver.means(expression._rows())[1]).reshape(expression.shape)[()]

    def cov(self, a: Any, b: Any = None) -> Floats:
        """`Cov(a[..., i], b[..., j])`, where `b` defaults to `a` and leading axes broadcast.

        A scalar adds no axis, and a list of scalars counts as a vector. The covariances of an
        unestimable element are NaN, and its variance is infinite.
        """
        sides = [self._graph._expression(side) for side in ([a] if b is None else [a, b])]
        return covariance(sides, self._solver.moments, self._max_memory)

    def sample(self, e: Any, n: int, rng: Any = None) -> Floats:
        """`n` joint draws, of shape `(n, *e.shape)`. `rng` is a seed or a NumPy generator."""
        expression = self._graph._expression(e)
        n, rng = as_count(n, 0, "The number of samples"), as_generator(rng)
        what = f"{n:,} samples of {expression!r}"
        reserve(8.0 * n * expression.size, self._max_memory, what, "Draw fewer at a time.")
        rows = expression._rows()
        means, free = self._solver.means(rows)
        draws = self._solver.deviations(rows, n, rng)
        draws += marked(expression, means + expression._constants(), free, np.nan).ravel()
        return draws.reshape(n, *expression.shape)

    def free_directions(self) -> dict[Hashable, Floats]:
        """A basis of the changes that no observation sees: `{name: array of (k, *shape)}`.

        Entry `i` of each array belongs to direction `i`, whose largest entry is 1. Variables that
        the data determine are left out, so a fully estimable graph gives an empty dict.
        """
        factorisation = self._solver.final
        pivots = factorisation.free_pivots
        what = f"A basis of the {len(pivots):,} free directions"
        needed = 16.0 * len(pivots) * len(factorisation.columns)
        reserve(needed, self._max_memory, what, "Use estimable to see what is undetermined.")
        if not len(pivots):
            return {}
        basis = np.array([factorisation.direction(pivot) for pivot in pivots]) + 0.0
        moves = {name: basis[:, v._columns] for name, v in self._graph.variables.items()}
        return {name: move for name, move in moves.items() if move.any()}

    def normalized_residuals(self, name: Hashable) -> Floats:
        """`r / std(r)` for each reading of an observation, where `r = z - mean(e)`.

        Each is standard normal if the model holds. It is NaN for a reading that is missing or
        exact, or critical: one that nothing else checks, so that its residual is always 0.
        """
        return normalized_residuals(self._solver, self._relations(name))[()]

    def leave_one_out(self, name: Hashable) -> LeftOut:
        """`residual`: each reading less its prediction from all other readings; and its `std`.

        One solve gives them all. Both are NaN for a reading that is missing or exact. For one
        that the others cannot predict, the residual is NaN and `std` infinite.

        >>> import xograph as xo
        >>> g = xo.Graph()
        >>> g.observe(g.variable("a"), [1, 2, 6], std=1, name="gauge")
        >>> xo.solve(g).leave_one_out("gauge").residual.round(6).tolist()
        [-3.0, -1.5, 4.5]
        """
        return leave_one_out(self._solver, self._relations(name))

    def with_readings(self, readings: Mapping[Hashable, Any]) -> GaussianPosterior:
        """The posterior had the named observations read otherwise: `{name: z}`.

        The tree is reused, and so are a Cholesky factor and the variances, unless other readings
        are missing now or an exact value has changed.

        >>> import xograph as xo
        >>> g = xo.Graph()
        >>> g.observe(g.variable("a"), [1, 3], std=1, name="gauge")
        >>> round(float(xo.solve(g).with_readings({"gauge": [5, 7]}).mean("a")), 9)
        6.0
        """
        if not isinstance(readings, Mapping):
            raise ModelError("with_readings needs a dict from observations' names to readings.")
        graph = self._graph.copy()
        for name, z in readings.items():
            graph._observations[name] = self._relations(name).reading(z)
        twin = copy.copy(self)
        problem = replace(self._solver.problem, graph=graph)
        twin._adopt(self._solver.with_readings(problem, system_of(graph)))
        return twin

    def _means(self, expression: Expression) -> tuple[Floats, Bools]:
        if isinstance(expression, Variable):  # its columns are a slice, and need no rows
            means, free = self._solver.final.column_means()
            return means[expression._span].copy(), free[expression._span]
        means, free = self._solver.means(expression._rows())
        return means + expression._constants(), free

    def _variances(self, expression: Expression) -> tuple[Floats, Bools]:
        if isinstance(expression, Variable):
            variances, free = self._solver.marginals()
            return variances[expression._span].copy(), free[expression._span]
        return self._solver.variances(expression._rows())

    def _relations(self, name: Hashable) -> Relations:
        return cast(Relations, self._graph._observation(name))

    def __repr__(self) -> str:
        free = len(self._solver.first_pass.free_pivots)
        return (
            f"<GaussianPosterior: {self._graph._unknowns:,} unknowns, {free:,} free "
            f"direction{'s' * (free != 1)}, chi2 {self.chi2:.6g} on {self.dof:,} dof, "
            f"log-likelihood {self.log_likelihood:.6g}>"
        )
