"""What the pass up leaves in a part, and the two substitutions through it.

The conditionals of all cliques together are one triangular system `U x = b + w`. An entry of `w`
is standard normal at a SOFT pivot, 0 at a HARD one, and anything at a FREE one, whose row of `U`
is a row of the identity.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import compiled_in_place, helper
from xograph.ragged import offsets

from ..linalg.dense import add_scaled, clear, dot, matrix, set_scaled, window
from ..relations.triangle import FREE, NEGLIGIBLE, SOFT, Row, doubtful_sum, substitute, tail
from ..scheduling.mail import Mail, mail_for
from ..scheduling.parts import Part
from .system import LocalRows


class Conditionals(NamedTuple):
    """The rows of `[U b]` that each clique of a part eliminates, from their diagonals on."""

    start: Ints
    values: Floats
    doubts: Floats
    """Laid out as `values` is; empty after a Cholesky sweep."""
    first: Ints
    """Clique `c` has the pivots `first[c]:first[c + 1]`."""
    kinds: Floats


class Given(NamedTuple):
    """A part before the pass up."""

    part: Part
    rows: LocalRows
    steps: float
    has_hard_rows: bool


class Eliminated(NamedTuple):
    """A part after the pass up."""

    part: Part
    conditionals: Conditionals
    steps: float
    """The size of the whole solve, by which each part chooses alike whether to compile."""
    for_two_pass: Any = None
    scales: Any = None
    """After a Cholesky sweep, what the diagonal would have been had nothing cancelled."""


class Pivots(NamedTuple):
    """A part's report on its pivots, in the order of elimination."""

    columns: Ints
    kinds: Ints
    log_determinant: float
    tally: Floats


def room_for_conditionals(part: Part, doubts: bool) -> Conditionals:
    """Unfilled conditionals for a part."""
    lengths = part.frontal * (2 * part.members.lengths + 3 - part.frontal) // 2
    start, first = offsets(lengths), offsets(part.frontal)
    sizes = start[-1], start[-1] * doubts
    return Conditionals(start, np.empty(sizes[0]), np.empty(sizes[1]), first, np.empty(first[-1]))


def pivots_of(state: Eliminated, tally: Floats) -> Pivots:
    """The report on a part whose conditionals are filled."""
    kinds = state.conditionals.kinds.astype(np.int8)
    columns, diagonal = np.empty(len(kinds), np.int32), np.empty(len(kinds))
    _read_pivots.sized(state.steps / 20)(state.part, state.conditionals, columns, diagonal)
    with np.errstate(all="ignore"):
        return Pivots(columns, kinds, float(np.log(diagonal).sum()), tally)


def largest_clique(part: Part) -> int:
    """The most columns in any of a part's cliques."""
    return int(part.members.lengths.max(initial=0))


@helper
def size_of(part: Part, clique: int) -> int:
    """The columns in a clique."""
    size: int = part.members.start[clique + 1] - part.members.start[clique]
    return size


@helper
def slots_of(part: Part, edge: int) -> Ints:
    """Where an edge's separator stands in the clique that it enters."""
    return part.slots.items[part.slots.start[edge] : part.slots.start[edge + 1]]


@helper
def mark_runs(slots: Ints, runs: Ints) -> None:
    """How many consecutive slots start at each. Separators are mostly runs, moved as vectors."""
    length = 0
    for place in range(len(slots) - 1, -1, -1):
        length = length + 1 if length and slots[place + 1] == slots[place] + 1 else 1
        runs[place] = length


@helper
def edges_into(part: Part, clique: int) -> Ints:
    """The edges from a clique's children."""
    return part.children.items[part.children.start[clique] : part.children.start[clique + 1]]


@helper
def pivot_row(part: Part, starts: Ints, stored: Floats, clique: int, pivot: int) -> Floats:
    """One row of `conditionals.values` or `.doubts`, from its diagonal to its right-hand side."""
    length = size_of(part, clique) + 1 - pivot
    return window(stored, starts[clique] + pivot * (2 * length + pivot + 1) // 2, length)


@helper
def row_of_u(part: Part, conditionals: Conditionals, clique: int, pivot: int) -> Floats:
    """The values of that row."""
    return pivot_row(part, conditionals.start, conditionals.values, clique, pivot)


@helper
def unpack(panel: Floats, part: Part, conditionals: Conditionals, clique: int, begin: int) -> None:
    """Lay the rows of `U` from `begin` on in a matrix, leaving what is left of the diagonal."""
    for row in range(len(panel)):
        given = row_of_u(part, conditionals, clique, begin + row)
        set_scaled(window(panel[row], begin + row, len(given) - 1), 1.0, given[:-1])


@compiled_in_place
def _read_pivots(part: Part, conditionals: Conditionals, columns: Ints, diagonal: Floats) -> None:
    for clique in range(len(part.frontal)):
        first = conditionals.first[clique]
        for pivot in range(part.frontal[clique]):
            columns[first + pivot] = part.members.items[part.members.start[clique] + pivot]
            diagonal[first + pivot] = abs(row_of_u(part, conditionals, clique, pivot)[0])


def back_substitute(
    state: Eliminated, sides: Floats | None, packet: Any
) -> tuple[list[Floats], Floats]:
    """The step down that solves `U x = side` for each row of `sides`; for `b` if None."""
    if sides is None:
        return substitute_in_place(
            state, np.empty((1, len(state.conditionals.kinds))), True, packet
        )
    return substitute_in_place(state, np.array(sides, order="C"), False, packet)


def substitute_in_place(
    state: Eliminated, sides: Floats, b_first: bool, packet: Any
) -> tuple[list[Floats], Floats]:
    """`back_substitute`, which overwrites the sides. With `b_first`, `b` stands for the first."""
    part, count = state.part, len(sides)
    mail = mail_for(part, count * part.slots.lengths)
    mail.receive_from_above(packet)
    work = np.empty(count * largest_clique(part))
    _back_substitute.sized(count * state.steps / 50)(
        part, state.conditionals, mail, sides, b_first, work
    )
    return mail.send_down(), sides


@compiled_in_place
def _back_substitute(
    part: Part, conditionals: Conditionals, mail: Mail, sides: Floats, b_first: bool, work: Floats
) -> None:
    count = len(sides)
    for clique in range(len(part.frontal) - 1, -1, -1):
        size, frontal = size_of(part, clique), part.frontal[clique]
        first, x = conditionals.first[clique], matrix(work, 0, count, size)
        given = matrix(mail.buffer, mail.start[part.inlets + clique], count, size - frontal)
        for side in range(count):
            set_scaled(window(x[side], frontal, size - frontal), 1.0, given[side])
        for pivot in range(frontal - 1, -1, -1):
            row, at = row_of_u(part, conditionals, clique, pivot), np.uint64(first + pivot)
            later, inverse = window(row, 1, len(row) - 2), 1.0 / row[0]
            if b_first:
                sides[0, at] = row[len(row) - 1]
            for side in range(count):
                known = dot(later, window(x[side], pivot + 1, len(later)))
                sides[side, at] = x[side, pivot] = (sides[side, at] - known) * inverse
        for edge in edges_into(part, clique):
            slots = slots_of(part, edge)
            sent = matrix(mail.buffer, mail.start[edge], count, len(slots))
            for side in range(count):
                for place in range(len(slots)):
                    sent[side, place] = x[side, np.uint32(slots[place])]


class Seeds(NamedTuple):
    """Linear functions `c x` to push up. Clique `c` has the entries `first[c]:first[c + 1]`."""

    first: Ints
    functions: Ints
    slots: Ints
    weights: Floats
    total: int
    height: int
    """Report the covariances in groups of this many functions; 0 for the shares themselves."""


class Pushed(NamedTuple):
    """What one part adds to the functions' means and covariances."""

    means: Floats
    spread: Floats
    free: Floats
    """Non-zero for a function that has a share in a free pivot."""


def push_up(state: Eliminated, seeds: Seeds, inbox: list[Any]) -> tuple[Floats, Pushed]:
    """The step up that solves `Uᵀ share = c`, so that `c x = share · (b + w)`."""
    part, count, careful = state.part, seeds.total, len(state.conditionals.doubts) > 0
    layers = 2 * count if careful else count
    mail = mail_for(part, 1 + layers * part.slots.lengths)
    mail.buffer[mail.start[: part.inlets]] = 0.0  # a message's first number says if it has content
    mail.receive_from_below(inbox)
    shares = np.zeros((len(state.conditionals.kinds), count))
    used = np.zeros(len(shares), bool)
    means, free = np.zeros(count), np.zeros(count)
    work = np.empty(layers * (largest_clique(part) + 1))
    doubts = state.conditionals.doubts if careful else None
    _push_up.sized(count * state.steps / 20)(
        part, state.conditionals, doubts, seeds, mail, work, shares, used, means, free
    )
    if seeds.height:
        groups = shares[used].T.reshape(count // seeds.height, seeds.height, int(used.sum()))
        with np.errstate(all="ignore"):
            shares = groups @ groups.swapaxes(1, 2)
    return mail.send_up(), Pushed(means, shares, free)


@compiled_in_place
def _push_up(
    part: Part,
    conditionals: Conditionals,
    doubts: Floats | None,
    seeds: Seeds,
    mail: Mail,
    work: Floats,
    shares: Floats,
    used: Ints,
    means: Floats,
    free: Floats,
) -> None:
    count = seeds.total
    layers = count if doubts is None else 2 * count  # the functions, then their doubts
    for clique in range(len(part.frontal)):
        size, frontal = size_of(part, clique), part.frontal[clique]
        first = conditionals.first[clique]
        active = seeds.first[clique] < seeds.first[clique + 1]
        for edge in edges_into(part, clique):
            active |= mail.buffer[mail.start[edge]] != 0.0
        if not active:
            mail.buffer[mail.start[part.inlets + clique]] = 0.0
            continue
        front = matrix(work, 0, layers, size + 1)
        _gather_functions(part, clique, seeds, mail, work, front)
        for pivot in range(frontal):
            kind, values = (
                conditionals.kinds[first + pivot],
                row_of_u(part, conditionals, clique, pivot),
            )
            for function in range(count):
                if front[function, pivot] == 0.0:
                    continue
                if doubts is None:
                    share = front[function, pivot] / values[0]
                    add_scaled(front[function][pivot + 1 :], -share, values[1:])
                else:
                    held = Row(values, pivot_row(part, conditionals.start, doubts, clique, pivot))
                    row = Row(front[function], front[count + function])
                    share = substitute(held, tail(row, pivot))
                if kind == SOFT:
                    shares[first + pivot, function], used[first + pivot] = share, True
                free[function] += kind == FREE
        start = mail.start[part.inlets + clique]
        mail.buffer[start] = 1.0
        sent = matrix(mail.buffer, start + 1, layers, size - frontal)
        for layer in range(layers):
            for place in range(size - frontal):
                sent[layer, place] = front[layer, frontal + place]
        for function in range(count):
            means[function] -= front[function, size]


@helper
def _gather_functions(
    part: Part, clique: int, seeds: Seeds, mail: Mail, work: Floats, front: Floats
) -> None:
    count, layers = seeds.total, len(front)
    clear(work[: front.size])
    for seed in range(seeds.first[clique], seeds.first[clique + 1]):
        front[seeds.functions[seed], seeds.slots[seed]] = seeds.weights[seed]
    for edge in edges_into(part, clique):
        if mail.buffer[mail.start[edge]] == 0.0:
            continue
        slots = slots_of(part, edge)
        given = matrix(mail.buffer, mail.start[edge] + 1, layers, len(slots))
        for function in range(count):
            for place in range(len(slots)):
                slot = slots[place]
                if layers == count:
                    front[function, slot] += given[function, place]
                else:
                    doubt = front[count + function, slot] + given[count + function, place]
                    front[function, slot], front[count + function, slot] = doubtful_sum(
                        front[function, slot],
                        given[function, place],
                        doubt,
                        0.618 * (edge + place),
                        NEGLIGIBLE,
                    )
