"""The arguments that several pictures share."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import xograph
from xograph._model.record import solved_model
from xograph._model.structure import x_nodes
from xograph.errors import ModelError, suggestion
from xograph.graph import Graph, model_of, require_graph
from xograph.tree import Tree, forest_of
from xograph.variables import DiscreteVariable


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
    forest_of(found).check_x_nodes(x_nodes(model_of(g)))
    return found


def require_posterior(post: object, method: str, function: str, given: str) -> None:
    """Refuse anything but a result with the method that a picture needs."""
    if not hasattr(post, method):
        raise ModelError(
            f"{function} cannot draw {type(post).__name__}. "
            f"It needs what xo.solve gives with {given}."
        )


def modes_in_time(post: Any, mode: Any) -> DiscreteVariable:
    """A discrete variable with one axis, given as itself or by name."""
    found = solved_model(post).discrete(mode)
    if found.ndim != 1 or not found.size:
        raise ModelError(f"mode must be a discrete variable with one axis, time; not {found!r}.")
    return found


def file_kind(path: Any, kinds: list[str]) -> str:
    """The extension, which must be one of `kinds`."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"A picture is saved to a file's path, not to {type(path).__name__}.")
    kind = Path(path).suffix.lower()
    if kind not in kinds:
        raise ModelError(f"Cannot write this picture as {str(path)!r}. {suggestion(kind, kinds)}")
    return kind
