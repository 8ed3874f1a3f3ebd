"""From a graph with loops to a tree of cliques."""
