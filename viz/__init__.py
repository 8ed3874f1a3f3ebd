"""Pictures of graphs, trees and results. None changes a global style, or calls `show`."""

from .animation import Animation, animate_elimination, animate_messages
from .diagrams import draw, reduction
from .export import save, to_dot
from .histories import history_tree, state_over_modes, survivor_counts
from .maps import elimination_map, sparsity
from .results import field, marginals, series

__all__ = [
    "Animation",
    "animate_elimination",
    "animate_messages",
    "draw",
    "elimination_map",
    "field",
    "history_tree",
    "marginals",
    "reduction",
    "save",
    "series",
    "sparsity",
    "state_over_modes",
    "survivor_counts",
    "to_dot",
]
