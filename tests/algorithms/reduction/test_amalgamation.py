import numpy as np
import pytest

import xograph as xo
from xograph._model.structure import structure_of
from xograph.algorithms.reduction.amalgamation import amalgamated
from xograph.graph import model_of
from xograph.tree import forest_of


@pytest.mark.parametrize("seed", range(20))
def test_joined_cliques_are_still_a_tree_of_the_graph(seed):
    rng, g = np.random.default_rng(seed), xo.Graph()
    x = g.variable("x", shape=40)
    g.observe(x[rng.integers(40, size=45)] + x[rng.integers(40, size=45)], 0, std=1)
    fine = forest_of(xo.to_tree(g)).cliques
    coarse = amalgamated(fine, 6)
    assert len(coarse.parent) < len(fine.parent)
    assert coarse.lists.lengths.max() <= max(6, fine.lists.lengths.max())
    assert np.array_equal(coarse.frontals().items, fine.frontals().items)
    assert coarse.covers(structure_of(model_of(g)).scopes).all()
    for clique, parent in enumerate(coarse.parent):
        separator = coarse.separators().row(clique).tolist()
        above = coarse.lists.row(parent).tolist() if parent >= 0 else []
        assert [member for member in above if member in separator] == separator
