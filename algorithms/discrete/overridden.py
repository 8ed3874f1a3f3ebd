"""Answering for a subclass of a kernel for tables, whose methods change the messages."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from xograph._model.record import Model
from xograph._support.arrays import Floats, Ints
from xograph._support.ragged import uniform
from xograph.graph import model_of

from ..plain.beliefs import PlainSolver
from ..plain.overrides import altered, conditionals, without_observations
from ..protocol import Problem, TwoPassKernel
from .arithmetic import Arithmetic
from .potential import Potential


def as_overridden(problem: Problem, kernel: TwoPassKernel[Potential], base: type) -> Problem:
    """A problem whose product of factors is the one that the kernel's plain methods arrive at.

    If they change anything, it is `total · Π p(frontal | separator)`, with a factor for each.
    """
    plain = altered(problem, kernel, base)
    if plain is None:
        return problem
    graph = without_observations(problem.graph)
    flat: list[Any] = [variable.reshape(-1) for variable in graph.variables.values()]
    unknowns = [variable[place] for variable in flat for place in range(variable.size)]
    for clique, (scope, logs) in enumerate(conditionals(plain, base)):
        variables = [unknowns[unknown.column] for unknown in scope]
        graph.factor(variables, logs, log=True, name=f"clique {clique}")
    graph.factor([], plain.total.values, log=True, name="total")
    return replace(plain.problem, graph=model_of(graph))


def stands_in(model: Model) -> bool:
    """Whether `as_overridden` made this model. Its names tell, even after a pickle."""
    names = list(model.observations)
    made = [*(f"clique {clique}" for clique in range(len(names) - 1)), "total"]
    return len(names) > 1 and names == made


class PlainSums:
    """What a semiring's posterior asks of a `JunctionSolver`, read from the beliefs instead.

    A semiring has no division, and so no conditionals from which to make a graph.
    """

    def __init__(self, plain: PlainSolver[Potential], arithmetic: Arithmetic) -> None:
        self.plain, self.arithmetic = plain, arithmetic
        self.total: Any = plain.total.values[()]

    def marginals(self, columns: Ints, states: int) -> Floats:
        """One row for each column."""
        return self.joints(columns[:, None], states)

    def joints(self, columns: Ints, entries: int) -> Floats:
        """The flat joint table of each row of `columns`, in which a column may repeat."""
        plain, scopes = self.plain, uniform(columns)
        if not plain.cliques.covers(scopes).all():
            tree = plain.problem.plan(also=scopes).tree
            plain = PlainSolver(replace(plain.problem, tree=tree), plain.kernel)
        found = self.arithmetic.full((len(columns), entries), self.arithmetic.zero)
        for table, row in zip(found, columns, strict=True):
            scope, values = plain.belief(np.unique(row))
            axes = dict(zip((u.column for u in scope), np.indices(values.shape), strict=True))
            table.reshape(plain.states[row])[tuple(axes[column] for column in row)] = values
        return found
