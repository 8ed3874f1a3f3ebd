"""`xograph draw FILE -o out.png`."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xograph as xo
from xograph.cli.model_file import add_file_options, in_shell_terms, open_graph

_PICTURES = ("graph", "tree", "reduction", "sparsity", "map", "elimination", "messages")


def add_command(commands: Any) -> None:
    """Register the subcommand."""
    parser = commands.add_parser("draw", help="draw a model's graph, tree or reduction")
    add_file_options(parser)
    parser.add_argument(
        "-o", "--output", required=True, help="a .png, .svg, .pdf or .dot; .gif for an animation"
    )
    parser.add_argument(
        "--show", choices=_PICTURES, help="by default the graph, or for a .gif the elimination"
    )
    parser.set_defaults(run=run)


@in_shell_terms()
def run(options: argparse.Namespace) -> None:
    """Read, plan if the picture needs a tree, and write."""
    viz = xo.viz
    moving = Path(options.output).suffix.lower() == ".gif"
    show = options.show or ("elimination" if moving else "graph")
    if moving != (show in ("elimination", "messages")):
        raise xo.ModelError("The elimination and the messages go in a .gif, and nothing else does.")
    kind = "gif" if moving else viz.export.file_kind(options.output)
    if kind in ("dot", "gv") and show not in ("graph", "tree"):
        raise xo.ModelError(f"DOT holds a graph or a tree, not the {show}. Use .png or .svg.")
    g, saved = open_graph(options)
    if show == "graph":
        viz.save(g, options.output)
        return
    tree = xo.to_tree(g) if saved is None else saved
    with viz.style.off_screen():
        makers: dict[str, Callable[[], Any]] = {
            "tree": lambda: tree,
            "reduction": lambda: viz.reduction(g, tree),
            "sparsity": lambda: viz.sparsity(g, tree),
            "map": lambda: viz.elimination_map(tree),
            "elimination": lambda: viz.animate_elimination(g, tree),
            "messages": lambda: viz.animate_messages(tree),
        }
        picture = makers[show]()
    if moving:
        picture.save(options.output)
    else:
        viz.save(picture, options.output)
