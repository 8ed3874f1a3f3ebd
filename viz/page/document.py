"""`explore`, and the one file of HTML that it makes."""

from __future__ import annotations

import html
import json
from dataclasses import replace
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from xograph._model.record import Solved, solved_model
from xograph.errors import ModelError
from xograph.graph import Graph, graph_of, model_of
from xograph.tree import Tree, forest_of

from ..checks import tree_for
from .content import content

_SCRIPTS = ("pane", "state", "graph", "tree", "details", "controls")


class Page:
    """An interactive page. It shows itself in a notebook, and `xo.viz.save` writes it."""

    def __init__(self, data: dict[str, Any]) -> None:
        def read(name: str) -> str:
            return (files(__package__) / name).read_text(encoding="utf-8")

        # With no "<" in the data, no name can end its script element.
        text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        script = "".join(read(f"{name}.js") for name in _SCRIPTS)
        self.html: str = Template(read("page.html")).substitute(
            style=read("page.css"), data=text, script=script
        )
        """The whole page. It refers to no other file."""

    def __repr__(self) -> str:
        return f"<Page of {len(self.html) / 1000:,.0f} kB>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe title="An xo-graph and its tree" sandbox="allow-scripts" width="100%" '
            f'height="680" style="border: 0" srcdoc="{html.escape(self.html)}"></iframe>'
        )


def explore(graph_or_posterior: object, tree: Tree | None = None) -> Page:
    """One page with the graph beside its tree, to point at, search and step through.

    Args:
        graph_or_posterior: A graph; or what `xo.solve` gave, to see the messages and beliefs too.
        tree: The ordering that the page opens with. By default it is the posterior's own, or
            `xo.to_tree(g)`. A posterior is solved again on any other tree.

    >>> import networkx as nx, xograph as xo
    >>> page = xo.viz.explore(xo.Graph.from_networkx(nx.cycle_graph(6)))
    >>> xo.viz.save(page, "ring.html")
    """
    if isinstance(graph_or_posterior, Graph):
        g = graph_or_posterior
        return Page(content(model_of(g), tree_for(g, tree, "explore"), None))
    if not isinstance(graph_or_posterior, Solved):
        raise ModelError(
            "explore needs an xo.Graph, or what xo.solve gives with a built-in kernel, not "
            f"{type(graph_or_posterior).__name__}. A tree goes second: explore(g, tree)."
        )
    post: Any = graph_or_posterior
    model = solved_model(post)
    if tree is None:
        if not np.array_equal(forest_of(post.tree).x.merged, model.x_labels):
            model = replace(model, x_labels=np.zeros(0, np.int32))  # over= takes aggregates apart
        return Page(content(model, post.tree, post))
    return Page(content(model, tree_for(graph_of(model), tree, "explore"), post))
