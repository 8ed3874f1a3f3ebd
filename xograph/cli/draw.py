"""`xograph draw FILE -o out.png`."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xograph as xo
from xograph.cli.model_file import add_file_options, open_graph

_STILL = [".png", ".svg", ".pdf"]
_USUAL = {".gif": "elimination", ".html": "page"}
# For each picture, the files that hold it and how it is made from the graph and its tree.
_PICTURES: dict[str, tuple[list[str], Callable[[Any, Any], Any]]] = {
    "graph": ([*_STILL, ".dot"], lambda g, tree: g),
    "tree": ([*_STILL, ".dot"], lambda g, tree: tree),
    "reduction": (_STILL, lambda g, tree: xo.viz.reduction(g, tree)),
    "sparsity": (_STILL, lambda g, tree: xo.viz.sparsity(g, tree)),
    "map": (_STILL, lambda g, tree: xo.viz.elimination_map(tree)),
    "elimination": ([".gif"], lambda g, tree: xo.viz.animate_elimination(g, tree)),
    "messages": ([".gif"], lambda g, tree: xo.viz.animate_messages(tree)),
    "page": ([".html"], lambda g, tree: xo.viz.explore(g, tree)),
}


def add_command(commands: Any) -> None:
    """Add the subcommand."""
    summary = "draw a graph in a file, its tree, or the steps between them"
    parser = commands.add_parser("draw", help=summary, description=summary)
    add_file_options(parser)
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        help="a .png, .svg, .pdf or .dot; .gif for an animation; .html for an interactive page",
    )
    parser.add_argument(
        "--show",
        choices=list(_PICTURES),
        help="by default the graph; for a .gif the elimination, and for a .html the page",
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    """Read, plan if the picture needs a tree, and write."""
    show = options.show or _USUAL.get(Path(options.output).suffix.lower(), "graph")
    kinds, make = _PICTURES[show]
    xo.viz.checks.file_kind(options.output, kinds)
    graph, tree = open_graph(options)
    if tree is None and show != "graph":
        tree = xo.to_tree(graph)
    with xo.viz.style.off_screen():
        xo.viz.save(make(graph, tree), options.output)
