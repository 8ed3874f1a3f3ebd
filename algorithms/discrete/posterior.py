"""What the discrete kernels return."""

from __future__ import annotations

import math
import operator
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from xograph.arrays import Bools, Floats, Ints
from xograph.errors import ModelError
from xograph.tree import Tree
from xograph.variables import DiscreteVariable

from ..scheduling.memory import reserve
from ..scheduling.problem import Problem
from .arithmetic import CUSTOM, LOG_SUMS, MAXIMA, SCALED, SUMS, Arithmetic
from .chain import ChainSolver, chain_of
from .conflict import contradiction
from .layout import Layout
from .solver import Solver
from .tables import Tables

_KERNEL_WITH = {
    **dict.fromkeys(["log_likelihood", "sample"], "xo.SumProduct()"),
    **dict.fromkeys(["log_value", "assignment", "best"], "xo.MaxProduct()"),
    "total": "an xo.Semiring",
}


class _Posterior:
    def __init__(self, problem: Problem, arithmetic: Arithmetic, over: Bools | None = None) -> None:
        self._problem, self._graph = problem, problem.graph
        self._arithmetic, self._over = arithmetic, over
        self._first = self._along_chain() or self._solver
        """Has the total, the best assignment, and single marginals unless it maximises."""

    def _along_chain(self) -> ChainSolver | None:
        plain = self._over is None and self._arithmetic in (SUMS, MAXIMA)
        chain = chain_of(self._problem) if plain else None
        solver = None if chain is None else ChainSolver(self._problem, chain, self._arithmetic)
        return solver if solver and solver.log_total > -math.inf else None

    @cached_property
    def _solver(self) -> Solver:
        layout = Layout(self._problem, Tables(self._problem), self._over)
        solver = Solver(self._problem, layout, self._arithmetic)
        if self._arithmetic.kind != CUSTOM and solver.log_total == -math.inf:
            raise contradiction(solver)
        return solver

    @property
    def tree(self) -> Tree:
        """The plan. One that `solve` made serves again while the same x-nodes are observed."""
        return self._solver.tree

    def _tables(self, given: tuple[Any, ...]) -> tuple[Floats, Arithmetic, tuple[int, ...]]:
        """Joint tables, one to a row; the arithmetic that they are in; and the shape asked for."""
        if not given:
            raise ModelError("marginal needs a variable, or several for their joint table.")
        variables = [self._problem.graph._discrete(variable) for variable in given]
        sizes = tuple(len(variable.states) for variable in variables)
        if len(variables) == 1:
            solver = self._first if self._arithmetic.kind == SCALED else self._solver
            found = solver.marginals(variables[0]._columns.ravel(), sizes[0])
            return found, solver.arithmetic, variables[0].shape + sizes
        try:
            shape = np.broadcast_shapes(*(variable.shape for variable in variables))
        except ValueError:
            raise ModelError(
                f"Variables of shapes {[variable.shape for variable in variables]} do not "
                "broadcast. Slice them to one shape."
            ) from None
        entries = math.prod(sizes)
        self._reserve(32 * math.prod(shape) * entries, "This joint table")
        columns = np.stack(np.broadcast_arrays(*(v._columns for v in variables)), axis=-1)
        found = self._solver.joints(columns.reshape(-1, len(sizes)), entries)
        return found, self._solver.arithmetic, shape + sizes

    def __getattr__(self, name: str) -> NoReturn:
        remedy = f" Solve with {_KERNEL_WITH[name]}." if name in _KERNEL_WITH else ""
        raise AttributeError(f"This posterior has no {name!r}.{remedy}", name=name, obj=self)

    def _reserve(self, needed: int, what: str) -> None:
        remedy = "Ask for less at once, or raise max_memory."
        reserve(float(min(needed, 10**300)), self._problem.resources.max_memory, what, remedy)


class SumPosterior(_Posterior):
    """The distribution in proportion to the product of the factors, given the evidence."""

    def __init__(self, problem: Problem) -> None:
        # Only division keeps the messages that go down within the range of a float.
        super().__init__(problem, SUMS if problem.schedule == "rts" else LOG_SUMS)

    @property
    def log_likelihood(self) -> float:
        """`ln Z`: the logarithm of the product, summed over all that the evidence leaves open."""
        return self._first.log_total

    def marginal(self, *variables: Any) -> Floats:
        """`P(v)`, of shape `v.shape + (states,)`, or the joint table of several variables.

        Arrays of x-nodes broadcast, as in `g.factor`, and need not share a clique.

        >>> import xograph as xo
        >>> g = xo.Graph()
        >>> x = g.variable("x", shape=3, states=2)
        >>> g.factor([x[:-1], x[1:]], [[3, 1], [1, 3]])
        >>> xo.solve(g).marginal(x[0], x[2]).round(6).tolist()
        [[0.3125, 0.1875], [0.1875, 0.3125]]
        """
        found, arithmetic, shape = self._tables(variables)
        if arithmetic.log:
            found = np.exp(found - found.max(axis=1, keepdims=True))
        if not isinstance(self._first, ChainSolver) or len(variables) > 1:
            found /= np.einsum("ij->i", found)[:, None]
        return found.reshape(shape)

    def sample(self, variable: Any, n: int, rng: Any = None) -> Ints:
        """`n` exact joint draws of state indices, of shape `(n, *variable.shape)`.

        A list of variables gives their joint draws along a new axis, after the first. `rng` is a
        seed or a generator; one seed gives the same draws whichever variables are asked for.

        >>> import xograph as xo
        >>> g = xo.Graph()
        >>> a, b = g.variable("a", states=2), g.variable("b", states=2)
        >>> g.factor([a, b], [[0, 1], [1, 0]])
        >>> xo.solve(g).sample([a, b], 4).sum(axis=1).tolist()
        [1, 1, 1, 1]
        """
        columns, count = _columns(self._problem, variable), _count(n, "n")
        try:
            generator = np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise ModelError(f"rng must be a seed or a NumPy generator, not {rng!r}.") from None
        self._reserve(8 * count * columns.size, f"Drawing {count:,} samples")
        return self._solver.draws(columns.ravel(), count, generator).reshape(count, *columns.shape)

    def __repr__(self) -> str:
        return f"<Posterior by SumProduct: log_likelihood {self.log_likelihood:.6g}>"


class MaxPosterior(_Posterior):
    """The assignments with the largest product of the factors, given the evidence."""

    def __init__(self, problem: Problem, over: Bools | None) -> None:
        super().__init__(problem, MAXIMA, over)

    @property
    def log_value(self) -> float:
        """The logarithm of the product at the best assignment."""
        return self._first.log_total

    def assignment(self, variable: Any) -> Ints:
        """The state indices of `variable` in one jointly best assignment, the same at each call."""
        states: Ints = self._first.assignment.take(self._maximised(variable)).astype(np.int64)
        return states

    def best(self, variable: Any, k: int) -> tuple[Ints, Floats]:
        """`variable` in each of the `k` best assignments, best first, and their log values.

        There are fewer than `k` if fewer are possible. The assignments differ as wholes, so
        they may agree on `variable`. A list of variables adds an axis, as in `sample`.

        >>> import xograph as xo
        >>> g = xo.Graph()
        >>> x = g.variable("x", shape=2, states=2)
        >>> g.factor([x[0], x[1]], [[1, 4], [0, 2]])
        >>> states, logs = xo.solve(g, xo.MaxProduct()).best(x, 10)
        >>> states.tolist(), np.exp(logs).round(6).tolist()
        ([[0, 1], [1, 1], [0, 0]], [4.0, 2.0, 1.0])
        """
        columns = self._maximised(variable)
        assignments, logs = self._solver.ranked(_count(k, "k"))
        states = np.array([assignment[columns] for assignment in assignments], np.int64)
        return states.reshape(len(logs), *columns.shape), np.array(logs)

    def marginal(self, *variables: Any, log: bool = False) -> Floats:
        """The max-marginal: the largest product with these states, over the largest of all.

        Shapes are as with `SumProduct`. `log` gives logarithms, which do not underflow.
        """
        if self._over is not None:
            raise ModelError(
                "With over= there are no max-marginals. Use assignment or best, or leave over= out."
            )
        found, _, shape = self._tables(variables)
        found = (found - found.max(axis=1, keepdims=True)).reshape(shape)
        return np.asarray(found if log else np.exp(found))

    def _maximised(self, variable: Any) -> Ints:
        columns = _columns(self._problem, variable)
        if self._over is None:
            return columns
        if (~self._over[columns] & (self._solver.layout.tables.sizes[columns] > 1)).any():
            raise ModelError(f"{variable!r} was summed out and has no best state. Add it to over=.")
        return columns

    def __repr__(self) -> str:
        return f"<Posterior by MaxProduct: log_value {self.log_value:.6g}>"


class SemiringPosterior(_Posterior):
    """Sums of products in a user's semiring. Nothing is normalised."""

    @property
    def total(self) -> Any:
        """The sum, over all assignments that agree with the evidence, of the factors' product."""
        total, values = self._solver.total, self._arithmetic.values
        return total if values is object else values(total)

    def marginal(self, *variables: Any) -> Floats:
        """The same sum for each state of the variables. Shapes are as with `SumProduct`."""
        found, arithmetic, shape = self._tables(variables)
        return found.astype(arithmetic.values, copy=False).reshape(shape)

    def __repr__(self) -> str:
        return f"<Posterior by Semiring: total {self.total!r}>"


def _columns(problem: Problem, given: Any) -> Ints:
    """The columns of a variable, or of a list of variables stacked along a new first axis."""
    if not isinstance(given, list):
        return problem.graph._discrete(given)._columns
    variables: list[DiscreteVariable] = [problem.graph._discrete(entry) for entry in given]
    if len({variable.shape for variable in variables}) > 1:
        raise ModelError(
            f"Variables of shapes {[variable.shape for variable in variables]} cannot be stacked. "
            "Ask for each in turn."
        )
    return np.array([variable._columns for variable in variables], np.int32)


def _count(value: Any, name: str) -> int:
    try:
        if operator.index(value) >= 0:
            return operator.index(value)
    except TypeError:
        pass
    raise ModelError(f"{name} must be a whole number of at least 0, not {value!r}.")
