"""A posterior's messages and beliefs, as the lines of text and the bars that the page shows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from xograph._model.record import SolvedByCliques, fixed_columns, solved_again
from xograph._model.summary import (
    MOST_BARS,
    MOST_COMPARED,
    Entry,
    marginal_entries,
    relation_entries,
    table_entries,
)
from xograph._support.arrays import Ints
from xograph.errors import ModelError, TooLarge
from xograph.tree import Tree, forest_of

from ..scene import Scene
from ..style import counted, printable

# The most cliques and o-nodes, and operations, for messages: of the first tree, and of the others.
_FIRST, _OTHERS = (12_000, 2e8), (200, 1e6)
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
                    places = range(first, first + lengths[node])
                    found[node] = _printable(marginal_entries(belief, places))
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


def _printable(entries: list[Entry]) -> list[Entry]:
    """With the user's words, which are the names and the states, fit to show."""
    for entry in entries:
        if "name" in entry:
            entry["name"] = printable(entry["name"])
        if "states" in entry:
            entry["states"] = [printable(state) for state in entry["states"]]
    return entries


def _message(sent: Any) -> dict[str, Any]:
    """`brief` goes beside the tree's link, and `entries` in the details."""
    nothing = {"brief": {"text": "says nothing"}, "entries": [{"note": "It says nothing."}]}
    if hasattr(sent, "marginals"):
        size = math.prod(map(len, sent.states))
        if size <= MOST_COMPARED and np.ptp(sent.table) <= _FLAT * sent.table.max():
            return nothing
        entries, fits, text = table_entries(sent), size <= MOST_BARS, f"a table of {size:,}"
    elif not len(sent.z):
        return nothing
    else:
        entries, fits, exact = relation_entries(sent), len(sent.names) == 1, int(sent.exact.sum())
        text = counted(len(sent.z), "relation") + f", {exact:,} exact" * bool(exact)
    entries = _printable(entries)
    return {"brief": entries[0] if fits else {"text": text}, "entries": entries}
