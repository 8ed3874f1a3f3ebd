"""The arguments that several pictures share."""

from __future__ import annotations

import xograph
from xograph.errors import ModelError
from xograph.graph import Graph, require_graph
from xograph.structure import x_nodes
from xograph.tree import Tree


def require_tree(tree: object, function: str) -> None:
    """Refuse anything but a tree."""
    if not isinstance(tree, Tree):
        raise ModelError(
            f"{function} needs an xo.Tree, not {type(tree).__name__}. Make one with xo.to_tree."
        )


def tree_for(g: Graph, tree: Tree | None, function: str) -> Tree:
    """The user's tree, checked to have the graph's x-nodes, or a new one."""
    require_graph(g, function)
    found: Tree = xograph.to_tree(g) if tree is None else tree
    require_tree(found, function)
    found._check_x_nodes(x_nodes(g))
    return found
