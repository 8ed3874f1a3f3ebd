"""`xograph plan`: what solving a file would cost, without solving it."""

from __future__ import annotations

import argparse
import json
from typing import Any

import xograph as xo
from xograph._model.structure import structure_of
from xograph.cli.model_file import add_file_options, open_graph, printable
from xograph.graph import model_of


def add_command(commands: Any) -> None:
    """Add the subcommand."""
    summary = "show the tree of a graph in a file, with its width and cost"
    parser = commands.add_parser("plan", help=summary, description=summary)
    add_file_options(parser)
    parser.add_argument(
        "--format",
        choices=["table", "json"],
        default="table",
        type=str.lower,
        help="(default: table)",
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    """Plan, and print."""
    graph, tree = open_graph(options)
    tree = xo.to_tree(graph) if tree is None else tree
    if options.format == "table":
        print(*map(printable, str(tree).split("\n")), sep="\n")
        return
    structure = structure_of(model_of(graph))
    facts = {
        "x_nodes": structure.x.count,
        "o_nodes": structure.o.count,
        "method": tree.method,
        "cliques": len(tree),
        "width": tree.width,
        "depth": tree.depth,
        "flops": tree.cost.flops,
        "bytes": tree.cost.bytes,
    }
    print(json.dumps(facts))
