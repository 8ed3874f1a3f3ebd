"""The figures of the gallery, of the page on reductions, and of the README."""

import numpy as np
from matplotlib import pyplot as plt

import xograph as xo


def ring(n):
    g = xo.Graph()
    x = g.variable("x", shape=n)
    g.observe(x[1:] - x[:-1], 0, std=1, name="step")
    g.constrain(x[0] - x[-1], name="ends")
    g.observe(x, np.zeros(n), std=1, name="gauge")
    return g


def chain(n):
    g = xo.Graph()
    x = g.variable("x", shape=n)
    g.observe(x[1:] - x[:-1], 0, std=1, name="step")
    return g


def grid(n):
    g = xo.Graph()
    u = g.variable("u", shape=(n, n))
    g.observe(u[1:] - u[:-1], 0, std=1)
    g.observe(u[:, 1:] - u[:, :-1], 0, std=1)
    return g


def dyadic(n):
    g = xo.Graph()
    x = g.variable("x", shape=n)
    g.observe(x[1:] - x[(np.arange(1, n) - 1) // 2], 0, std=1)
    return g


def garden():
    """A small Bayesian network with one loop."""
    g = xo.Graph()
    season = g.variable("season", states=["spring", "summer", "autumn", "winter"])
    rain, hose, wet, slip, shoes = (
        g.variable(name, states=["no", "yes"])
        for name in ("rain", "hose", "wet lawn", "slippery", "muddy shoes")
    )
    g.factor([season], [0.25] * 4, name="prior")
    g.factor([season, rain], [[0.6, 0.4], [0.85, 0.15], [0.5, 0.5], [0.45, 0.55]], name="climate")
    g.factor([season, hose], [[0.7, 0.3], [0.3, 0.7], [0.9, 0.1], [1, 0]], name="habit")
    g.factor([rain, hose, wet], [[[1, 0], [0.1, 0.9]], [[0.1, 0.9], [0, 1]]], name="water")
    g.factor([wet, slip], [[0.95, 0.05], [0.4, 0.6]], name="grip")
    g.factor([wet, shoes], [[0.9, 0.1], [0.2, 0.8]], name="walk")
    return g


def reduction(g, method="auto"):
    return xo.viz.reduction(g, xo.to_tree(g, method))


def marks():
    g = xo.Graph()
    mode, level = g.variable("mode", shape=5, states=2), g.variable("level", shape=5)
    g.factor([mode[:-1], mode[1:]], [[0.9, 0.1], [0.3, 0.7]], name="switch")
    g.observe(level[1:] - level[:-1], 0, std=1, when=(mode[1:], 0), name="step")
    g.observe(level, [0, 1, np.nan, 2, 3], std=[0, 1, 1, 1, 1], name="gauge")
    return xo.viz.draw(g)


def layouts():
    pyramid = xo.Graph()
    xo.models.multiscale(pyramid, "h", (4, 4), std=1)
    _, axes = plt.subplots(1, 4, figsize=(13, 3.8), width_ratios=[1, 1.4, 1, 1.1])
    plt.subplots_adjust(0, 0, 1, 1, wspace=0)
    for ax, g in zip(axes, [grid(5), dyadic(15), garden(), pyramid], strict=True):
        xo.viz.draw(g, ax)
    return axes[0]


def sweeps():
    g = chain(9)
    _, axes = plt.subplots(3, 1, figsize=(8, 7), height_ratios=[1, 1.4, 2], layout="constrained")
    trees = {
        "Forward, to a root at the right": xo.to_tree(g),
        "From both ends: root=x[4]": xo.to_tree(g, root=g["x"][4]),
        "Odd-even, to a root at the top": xo.to_tree(g, "odd-even"),
    }
    for ax, (name, tree) in zip(axes, trees.items(), strict=True):
        xo.viz.draw(tree, ax).set_title(name)
    for ax in axes[:-1]:
        ax.texts[0].remove()  # one caption serves all three
    return axes[0]


def maps():
    _, axes = plt.subplots(1, 3, figsize=(11.5, 3.3), layout="constrained")
    for ax, method in zip(axes, ["rows", "rings", "nested-dissection"], strict=True):
        xo.viz.elimination_map(xo.to_tree(grid(32), method), ax=ax)
    return axes[0]


def series():
    z = np.sin(np.arange(80) / 8) + np.random.default_rng(0).normal(0, 0.25, 80)
    z[14:24] = z[48:58] = np.nan
    g = xo.Graph()
    level = g.variable("level", shape=80)
    k = np.r_[:47, 58:79]  # nothing ties the second gap to the rest
    g.observe(level[k + 1] - level[k], 0, std=0.15)
    g.observe(level, z, std=0.25)
    return xo.viz.series(xo.solve(g), level, readings=z)


def field():
    g = xo.Graph()
    u = g.variable("depth", shape=(24, 32))
    i, j = np.indices(u.shape)
    water = np.hypot(i - 8, j - 21) > 4.3  # the island's cells are tied to nothing
    g.observe((u[1:] - u[:-1])[water[1:] & water[:-1]], 0, std=0.3)
    g.observe((u[:, 1:] - u[:, :-1])[water[:, 1:] & water[:, :-1]], 0, std=0.3)
    sounded = water & ((i == 18) | (j == 5) | (i + j == 22))
    g.observe(u[sounded], (3 + np.sin(i / 4) + np.cos(j / 6))[sounded], std=0.1)
    return xo.viz.field(xo.solve(g), u)


FIGURES = {
    "reduction.png": lambda: reduction(ring(10), "fold"),
    "reduction-copies.png": lambda: reduction(grid(4), "min-fill"),
    "reduction-network.png": lambda: reduction(garden()),
    "reduction-large.png": lambda: reduction(grid(64)),
    "marks.png": marks,
    "layouts.png": layouts,
    "summary.png": lambda: xo.viz.draw(chain(1_000_000)),
    "tree.png": lambda: xo.viz.draw(xo.to_tree(grid(4), "min-fill")),
    "sweeps.png": sweeps,
    "maps.png": maps,
    "sparsity.png": lambda: xo.viz.sparsity(grid(12), xo.to_tree(grid(12), "nested-dissection")),
    "elimination.gif": lambda: xo.viz.animate_elimination(grid(4), xo.to_tree(grid(4), "min-fill")),
    "messages.gif": lambda: xo.viz.animate_messages(xo.to_tree(chain(15), "odd-even")),
    "series.png": series,
    "field-with-island.png": field,
    "marginals.png": lambda: xo.viz.marginals(xo.solve(garden(), evidence={"muddy shoes": "yes"})),
}
