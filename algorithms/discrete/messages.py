"""What a clique of a discrete graph sent up, and what is believed about it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from xograph._model.record import Model, SolvedByCliques
from xograph._model.summary import entries_text, table_entries
from xograph._support.arrays import Floats, Ints
from xograph._support.lazy import cached_property
from xograph.errors import ModelError
from xograph.tree import forest_of

from ..plain.subtrees import (
    OfPosterior,
    Subtrees,
    by_variable,
    clique_columns,
    column_names,
    known_states,
)
from ..protocol import Problem, reserve
from .overridden import stands_in
from .potential import Potential


class Table(OfPosterior):
    """Weights on the states of some unknowns, from `post.message` or `post.belief`.

    They sum to 1 under `SumProduct`, and the largest is 1 under `MaxProduct`. An unknown that
    the evidence fixes has all its weight on that state.
    """

    def __init__(
        self, graph: Model, columns: Ints, marginals: list[Floats], joint: Callable[[], Floats]
    ) -> None:
        self._joint = joint
        self.names: tuple[str, ...] = column_names(graph, columns)
        """The unknowns, such as `"x[3]"`, in the order of the table's axes."""
        self.states: tuple[Any, ...] = tuple(v.states for v in _elements(graph, columns))
        """The labels of each unknown's states."""
        self.marginals: tuple[Floats, ...] = tuple(marginals)
        """The weights for each unknown alone, with the others summed or maximised out."""

    @cached_property
    def table(self) -> Floats:
        """The joint weights, with one axis for each unknown."""
        return self._joint()

    def __repr__(self) -> str:
        return f"<Table: {entries_text(table_entries(self)) or 'no unknowns'}>"


class TableCliques(SolvedByCliques):
    """The queries of a discrete posterior about the cliques of its `tree`."""

    _problem: Problem
    _total: Any
    """Takes the sum or the maximum over some axes."""
    marginal: Callable[..., Floats]

    def message(self, clique: int) -> Table:
        """What the factors in a clique's subtree say about its separator, given the evidence.

        Cliques are numbered as in `post.tree`.

        >>> import xograph as xo
        >>> g = xo.Graph()
        >>> x = g.variable("x", shape=3, states=2)
        >>> g.factor([x[:-1], x[1:]], [[3, 1], [1, 3]])
        >>> g.factor([x[0]], [1, 0])
        >>> xo.solve(g).message(0)
        <Table: x[1] [0: 0.75; 1: 0.25]>
        """
        forest = forest_of(self.tree)
        logs = self._subtrees.sent(forest.clique(clique)).values
        columns = clique_columns(forest, clique)[1]
        weights = np.exp(logs - logs.max())
        weights /= self._total(weights)
        known, states = self._known[columns], self._states[columns]
        axes = range(len(columns))
        alone = [
            self._widened(
                self._total(weights, (*axes[:i], *axes[i + 1 :])), states[[i]], known[[i]]
            )
            for i in axes
        ]
        return Table(self._graph, columns, alone, lambda: self._widened(weights, states, known))

    def belief(self, clique: int) -> Table:
        """The posterior of a clique's unknowns: the frontal ones, and then the separator.

        >>> import xograph as xo
        >>> g = xo.Graph()
        >>> a, b = g.variable("a", states=2), g.variable("b", states=2)
        >>> g.factor([a, b], [[4, 1], [2, 3]])
        >>> xo.solve(g).belief(0).table.round(6).tolist()
        [[0.4, 0.1], [0.2, 0.3]]
        """
        columns = np.concatenate(clique_columns(forest_of(self.tree), clique))
        members = _elements(self._graph, columns)
        alone = [self.marginal(member) for member in members]
        return Table(self._graph, columns, alone, lambda: self.marginal(*members))

    def _widened(self, weights: Floats, states: Ints, known: Ints) -> Floats:
        """With zeros for the states that the evidence rules out."""
        limit = self._problem.resources.max_memory
        reserve(8 * states.prod(dtype=float), limit, "This table", "Ask for its marginals.")
        table = np.zeros(states)
        index: Any = (*(slice(None) if s < 0 else slice(s, s + 1) for s in known), ...)
        table[index] = weights
        return table

    @cached_property
    def _states(self) -> Ints:
        return self._problem.states

    @cached_property
    def _known(self) -> Ints:
        return known_states(self._problem)

    @cached_property
    def _subtrees(self) -> Subtrees[Potential]:
        if stands_in(self._graph):
            raise ModelError(
                "The messages of a subclass that changes them are not kept. Solve with the "
                "built-in kernel, or with one that has only the four plain methods."
            )
        return Subtrees(self._problem, self.tree, self._plain_kernel())


def _elements(graph: Model, columns: Ints) -> list[Any]:
    """The scalar variable of each column."""
    found = {
        place: variable[np.unravel_index(offset, variable.shape)]
        for variable, places, offsets in by_variable(graph, columns)
        for place, offset in zip(places.tolist(), offsets.tolist(), strict=True)
    }
    return [found[place] for place in range(len(columns))]
