"""The figures of the page on hybrid models."""

import xograph as xo
from benchmarks.hybrid import SENSOR, START, TRANSITION, sensor_readings


def _sensor(steps):
    g, y = xo.Graph(), sensor_readings(steps, seed=3)
    x, mode = xo.models.switching(
        g, "x", y, transition=TRANSITION, start=START, states=["failed", "normal"], **SENSOR
    )
    return g, x, mode, y


def state():
    g, x, mode, y = _sensor(100)
    return xo.viz.state_over_modes(xo.solve(g, xo.GaussianSum(cap=32)), x, mode, readings=y)


def tree():
    g, _, mode, _ = _sensor(20)
    return xo.viz.history_tree(xo.solve(g, xo.HybridMAP(pruning="pairwise")), mode)


def survivors():
    g, rules = _sensor(100)[0], ("pairwise", "envelope", "bounds")
    return xo.viz.survivor_counts({rule: xo.solve(g, xo.HybridMAP(pruning=rule)) for rule in rules})


FIGURES = {"hybrid-state.png": state, "hybrid-tree.png": tree, "hybrid-survivors.png": survivors}
