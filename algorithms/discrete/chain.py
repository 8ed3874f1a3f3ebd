"""The chain path: forward-backward and Viterbi, for a graph that is its own plan.

On a long chain of small cliques, building and reading the tree's index arrays costs more than
the arithmetic. Where every factor is on one column or on two in a row, none are needed: a part
is a stretch of columns, and its tables are slices of the graph's own.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints, spread
from xograph.cliques import Cliques
from xograph.compiling import compiled_in_place
from xograph.observations import Factors

from ..scheduling.memory import limit_for
from ..scheduling.parts import Parts
from ..scheduling.problem import Problem
from ..scheduling.scheduler import Run
from .arithmetic import Arithmetic
from .chain_sweeps import Piece, Stretch, backward, forward, trace_back

_COLUMNS_PER_BLOCK = 50  # with fewer, looping over the blocks would cost more than planning
_STRETCH_ENTRIES = 1 << 20
_STRETCH_NANOSECONDS = 5e7


class Chain(NamedTuple):
    """The factors on single columns, and those on the links from a column to the next."""

    length: int
    states: int
    singles: list[Piece]
    links: list[Piece]


def chain_of(problem: Problem) -> Chain | None:
    """The graph as a chain, if it is one and the user has left the plan to us."""
    graph = problem.graph
    length, blocks = graph._unknowns, graph._observations.values()
    if problem.tree is not None or length < _COLUMNS_PER_BLOCK * max(len(blocks), 1):
        return None
    sizes = {len(variable.states or ()) for variable in graph.variables.values()}
    if len(sizes) > 1 or problem.schedule != "rts":
        return None
    chain = Chain(length, sizes.pop(), [], [])
    for block in blocks:
        assert isinstance(block, Factors)
        arity = block.columns.shape[-1]
        if arity not in (1, 2):
            return None
        columns = np.ascontiguousarray(block.columns).reshape(-1, arity)
        if not _in_sequence.sized(len(columns))(columns):
            return None
        first = columns[:, 0]
        tables = block.table.reshape(-1, chain.states**arity)
        which = None
        if len(tables) not in (1, len(first)):
            numbers = np.arange(len(tables)).reshape(block.table.shape[:-arity])
            which = spread(numbers, block.shape).ravel()
        if len(first):
            pieces = chain.singles if arity == 1 else chain.links
            pieces.append(Piece(first, tables, block.log, which))
    linked = [piece.places for piece in chain.links]
    if len(linked) > 1 and np.bincount(np.concatenate(linked)).max() > 1:
        return None
    observed, states = problem.evidence
    if len(observed):
        seen, which = np.unique(states, return_inverse=True)
        indicators = 1.0 * np.equal.outer(seen, range(chain.states))
        chain.singles.append(Piece(observed, indicators, False, which))
    # The general path knows what to say, or do, about too little memory.
    needed = 32 * length * chain.states + sum(2 * piece.tables.nbytes for piece in chain.links)
    return chain if needed <= limit_for(needed, problem.resources.max_memory) else None


@compiled_in_place
def _in_sequence(columns: Ints) -> bool:
    """Whether the rows ascend, and each is one column or two in a row."""
    previous, last = -1, columns.shape[1] - 1
    for row in range(len(columns)):
        if columns[row, 0] <= previous or columns[row, last] != columns[row, 0] + last:
            return False
        previous = columns[row, 0]
    return True


class ChainSolver:
    """A pass along a chain, in scaled sums or in maxima of logarithms."""

    def __init__(self, problem: Problem, chain: Chain, arithmetic: Arithmetic) -> None:
        self.arithmetic, self._chain = arithmetic, chain
        work = 10 + chain.states**2 / 4
        step = max(int(min(_STRETCH_ENTRIES / chain.states, _STRETCH_NANOSECONDS / work)), 1)
        bounds = np.append(np.arange(0, chain.length, step), chain.length).astype(np.int32)

        def load(index: int) -> Stretch:
            begin, end = bounds[index], bounds[index + 1]
            singles, links = (_between(kind, begin, end) for kind in (chain.singles, chain.links))
            return Stretch(int(end - begin), chain.states, arithmetic.log, singles, links)

        parts = Parts(_stretches(bounds[:-1]), work * np.diff(bounds), grain=0)
        self.run = Run(parts, forward, load, problem.resources)
        (last,) = self.run.top.values()  # no link leaves the last column, so all entries are equal
        with np.errstate(divide="ignore"):
            rest = last[0] if arithmetic.log else np.log(last[0])
        self.log_total = math.fsum([rest, *self.run.reports.values()])
        """Minus infinity if nothing is possible, and also if something that matters underflowed."""

    def marginals(self, columns: Ints, states: int) -> Floats:
        """One row of probabilities for each column."""
        pieces = self._marginals
        if len(columns) == self._chain.length and (columns[1:] > columns[:-1]).all():
            return np.concatenate(pieces)
        if len(pieces) > 1:
            pieces[:] = [np.concatenate(pieces)]
        return pieces[0].take(columns, axis=0)

    @cached_property
    def _marginals(self) -> list[Floats]:
        top = {index: 1 / message for index, message in self.run.top.items()}
        return list(self.run.down(backward, lambda _: None, top=top).values())

    @cached_property
    def assignment(self) -> Ints:
        """The best state of every column."""
        return np.concatenate(list(self.run.down(trace_back, lambda _: None).values()))


def _between(pieces: list[Piece], begin: int, end: int) -> list[Piece]:
    near = (p.between(begin, end) for p in pieces if p.places[0] < end and p.places[-1] >= begin)
    return [piece for piece in near if len(piece.places)]


def _stretches(first: Ints) -> Cliques:
    """The chain with each stretch drawn together: its first column, given that of the next."""
    count = len(first)
    parent = np.append(np.arange(1, count), -1).astype(np.int32)
    start = np.append(2 * np.arange(count), 2 * count - 1)
    return Cliques(parent, start, np.repeat(first, 2)[1:], np.ones(count, np.int32))
