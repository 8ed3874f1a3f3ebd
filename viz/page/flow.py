"""A posterior's messages and beliefs, as the lines of text and the bars that the page shows."""

from __future__ import annotations

import math
from itertools import product
from typing import Any

import numpy as np

from xograph._model.record import SolvedByCliques, fixed_columns, solved_again
from xograph._model.summary import gaussian_text
from xograph._support.arrays import Floats, Ints
from xograph.errors import ModelError, TooLarge
from xograph.tree import Tree, forest_of

from ..scene import Scene
from ..style import counted, printable

# The most cliques and o-nodes, and operations, for messages: of the first tree, and of the others.
_FIRST, _OTHERS = (12_000, 2e8), (200, 1e6)
_MOST_LINES, _MOST_TERMS, _MOST_BARS = 8, 4, 12
_MOST_COMPARED = 100_000  # entries of a table, to tell whether it is flat
_FLAT = 1e-6  # files print probabilities to about seven digits


class Flow:
    """Asks `post.message` and `post.belief`. With no posterior that has them, it is empty."""

    def __init__(self, post: Any, tree: Tree, scene: Scene) -> None:
        self.notes: list[str] = []
        self.fixed = np.zeros(scene.whole.x.count, bool)
        """The x-nodes that the evidence fixes."""
        self._post: Any = None
        self._tree, self._scene = tree, scene
        if post is None:
            return
        x = scene.whole.x
        self.fixed = np.bincount(x.node_of_column, ~fixed_columns(post), x.count) == 0
        if not isinstance(post, SolvedByCliques):
            self.notes.append("Only Gaussian, SumProduct and MaxProduct show their messages.")
            return
        try:
            self._post = post if tree is post.tree else _on(post, tree)
        except TooLarge as error:
            self.notes.append(f"The messages and beliefs are left out. {printable(error)}")
            return
        if hasattr(post, "assignment"):
            self.notes.append("Bars are max-marginals: the best weight with that state, out of 1.")

    def messages(self, tree: Tree, held: Ints) -> dict[str, Any]:
        """For each clique held, what it sent up; or else why that is left out."""
        if self._post is None:
            return {}
        first = tree is self._tree
        nodes, operations = _FIRST if first else _OTHERS
        size = len(tree) + self._scene.whole.o.start[-1]
        if size > nodes or tree.cost.flops > operations:
            remedy = "ask post.message for small subtrees" if first else "pass its tree to explore"
            return {"why": f"The messages of this ordering are left out for their cost; {remedy}."}
        try:
            post = self._post if first else _on(self._post, tree)
            # From the root, so that one call computes a whole subtree.
            return {"message": [_message(post.message(c)) for c in held[::-1].tolist()][::-1]}
        except (ModelError, TooLarge) as error:
            return {"why": f"The messages are left out. {printable(error)}"}

    def beliefs(self, held: Ints) -> list[Any] | None:
        """For each x-node shown, a line or bars for its first few unknowns."""
        if self._post is None:
            return None
        forest, ids = forest_of(self._tree), self._scene.x_ids
        lengths, found = forest.x.columns.lengths, {}
        try:
            for clique in held.tolist():
                belief, nodes = self._post.belief(clique), forest.frontal(clique)
                firsts = lengths[nodes].cumsum() - lengths[nodes]
                shown = np.isin(nodes, ids)
                for node, first in zip(nodes[shown].tolist(), firsts[shown].tolist(), strict=True):
                    found[node] = _entries(belief, range(first, first + lengths[node]))
        except (ModelError, TooLarge) as error:
            self.notes.append(f"The beliefs are left out. {printable(error)}")
            return None
        return [found[node] for node in ids.tolist()]


def _on(post: SolvedByCliques, tree: Tree) -> Any:
    """Solved again on that very tree. `solve` plans anew if it lacks a coefficient."""
    again = solved_again(post, tree)
    if again.tree is not tree:
        raise ModelError("The tree does not fit this posterior. Leave tree= out.")
    return again


def _entries(held: Any, places: Any) -> list[dict[str, Any]]:
    """Some of the unknowns of a message or a belief."""
    entries = [
        _bars(held.names[i], held.states[i], held.marginals[i])
        if hasattr(held, "marginals")
        else {"name": printable(held.names[i]), "text": gaussian_text(held.mean[i], held.std[i])}
        for i in places[:_MOST_LINES]
    ]
    return entries + _more(len(places))


def _more(count: int) -> list[dict[str, Any]]:
    return [{"note": f"and {count - _MOST_LINES:,} more"}] * (count > _MOST_LINES)


def _bars(name: str, states: Any, weights: Floats) -> dict[str, Any]:
    kept = np.sort(np.argsort(-weights, kind="stable")[:_MOST_BARS])
    some = f" (the top {len(kept)} of {len(weights):,} states)" * (len(kept) < len(weights))
    return {
        "name": printable(name) + some,
        "states": [printable(states[state]) for state in kept],
        "weights": [float(f"{weight:.4g}") for weight in weights[kept]],
    }


def _message(sent: Any) -> dict[str, Any]:
    """`brief` goes beside the tree's link, and `entries` in the details."""
    nothing = {"brief": {"text": "says nothing"}, "entries": [{"note": "It says nothing."}]}
    count = len(sent.names)
    if hasattr(sent, "marginals"):
        size = math.prod(map(len, sent.states))
        if size <= _MOST_COMPARED and np.ptp(sent.table) <= _FLAT * sent.table.max():
            return nothing
        if count > 1 and size <= _MOST_BARS:
            states = [", ".join(map(str, joint)) for joint in product(*sent.states)]
            entries = [_bars(", ".join(sent.names), states, sent.table.ravel())]
        else:
            entries = _entries(sent, range(count))
        if size <= _MOST_BARS:
            return {"brief": entries[0], "entries": entries}
        text = f"a table of {size:,}"
        note = [{"note": f"It is {text} entries. Each unknown alone has:"}] * (count > 1)
        return {"brief": {"text": text}, "entries": note + entries}
    if not len(sent.z):
        return nothing
    entries = _entries(sent, np.flatnonzero(np.isfinite(sent.std)))
    if count == 1:
        return {"brief": entries[0], "entries": entries}
    exact = int(sent.exact.sum())
    text = counted(len(sent.z), "relation") + f", {exact:,} exact" * bool(exact)
    if not np.isfinite(sent.std).all():  # then moments alone would not show all that it says
        rows = range(min(len(sent.z), _MOST_LINES))
        entries = [_relation(sent, row) for row in rows] + _more(len(sent.z))
    return {"brief": {"text": text}, "entries": entries}


def _relation(sent: Any, row: int) -> dict[str, Any]:
    """A row as an equation, scaled so that its largest coefficient is 1."""
    order = np.argsort(-np.abs(sent.A[row]), kind="stable")[: np.count_nonzero(sent.A[row])]
    scale, terms = sent.A[row, order[0]], []
    for column in order[:_MOST_TERMS]:
        weight = sent.A[row, column] / scale
        factor = f"{abs(weight):.3g} "
        terms.append(f" {'+−'[int(weight < 0)]} {factor * (factor != '1 ')}{sent.names[column]}")
    name = "".join(terms)[3:] + " + …" * (len(order) > _MOST_TERMS)
    std = 0.0 if sent.exact[row] else 1 / abs(scale)
    return {"name": printable(name), "text": gaussian_text(sent.z[row] / scale, std)}
