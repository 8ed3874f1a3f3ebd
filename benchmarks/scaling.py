"""How time and memory grow, and what singular input costs: `python -m benchmarks.scaling`."""

import argparse
import json
import os
import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np

from benchmarks import chains, discrete, fields
from benchmarks.__main__ import peak_bytes


def grid(side):
    return fields.membrane(fields.gappy((side, side), 0.5))


def changed_grid(change):
    import xograph as xo

    g, z = xo.Graph(), fields.gappy((512, 512), 0.5)
    x = g.variable("x", shape=z.shape)
    for axis in range(2):
        g.observe(fields.differences(x, axis), 0, std=1)
    if change == "an exact boundary":
        for edge in (x[0], x[-1], x[:, 0], x[:, -1]):
            g.constrain(edge, 1)
    elif change == "ten shared coefficients":
        g.observe(
            x + np.random.default_rng(0).random((512, 512, 10)) @ g.variable("b", 10), z, std=1
        )
    elif change != "differences alone":
        g.observe(x, z, std=1)
    if change == "a sum to zero":
        g.constrain(x.sum())
    if change == "64 block means":
        g.observe(x.reshape(8, 64, 8, 64).mean((1, 3)), 0, std=0.01)
    return g


def tracker(singular):
    """Position and speed, a bias, and a fourth state; if singular, no one reads that."""
    import xograph as xo

    A, G = np.diag([1, 1, 0.8, 0.9]), np.eye(4)
    A[0, 1], G[0, 1] = 1, 0.5
    g, y = xo.Graph(), fields.gappy((10**5, 3), 0.9)
    x = g.variable("x", shape=len(y), dim=4)
    g.observe(x[1:] - A @ x[:-1], 0, gain=G[:, singular:])
    g.observe(x[:, [0, 2, 2 if singular else 3]], y, std=1)
    return g


def quadtree(levels):
    import xograph as xo

    g = xo.Graph()
    pyramid = xo.models.multiscale(g, "x", (2**levels, 2**levels), std=1)
    g.observe(pyramid[-1], fields.gappy(pyramid[-1].shape, 0.5), std=1)
    return g


def star(leaves, joined=True):
    import xograph as xo

    g = xo.Graph()
    x = g.variable("x", shape=leaves)
    g.observe(x, fields.gappy(leaves, 1), std=1)
    if joined:
        g.observe(x - g.variable("centre"), 0, std=1)
    return g


def separate_calls(count):
    import xograph as xo

    g, previous = xo.Graph(), 0
    x = g.variable("x", shape=count)
    for step in range(count):
        g.observe(x[step] - previous, 0, std=1)
        previous = x[step]
    return g


def hidden_markov(steps):
    import xograph as xo

    g, (start, transition, emission, y) = xo.Graph(), discrete.make_hmm(4, steps)
    xo.models.hmm(g, "x", y, transition=transition, emission=emission, start=start)
    return g


def solve(g, queries=0, **options):
    import xograph as xo

    post = xo.solve(g, **options)
    for variable in g.variables.values():
        post.marginal(variable) if variable.states else (post.mean(variable), post.var(variable))
    for place in range(queries):
        post.mean(g["x"][place]), post.var(g["x"][place])
    return post


TWINS = ["an exact boundary", "differences alone", "a sum to zero", "64 block means"]
FAMILIES = {
    "512² grid with": (changed_grid, ["nothing more", *TWINS, "ten shared coefficients"]),
    "10⁵-step chain, singular:": (tracker, [False, True]),
    "Grid, side": (grid, [256, 512, 1024, 2048]),
    "Quadtree, levels": (quadtree, [9, 10, 11]),
    "4-state chain, steps": (lambda n: chains.declare(chains.series(4, n)), [10**5, 10**6]),
    "Scalar chain, steps": (lambda n: chains.declare(chains.series(1, n)), [10**6, 10**7]),
    "Star, leaves": (star, [10**5, 10**6]),
    "HMM, 4 states, steps": (hidden_markov, [10**6, 10**7]),
    "Separate components:": (lambda n: star(n, False), [10**5, 10**6]),
    "Separate calls:": (separate_calls, [10**4, 10**5]),
    "Single queries:": (lambda n: star(10 * n), [10**3, 10**4]),
}


def measure(family, place, options):
    warnings.simplefilter("ignore")
    declare, sizes = FAMILIES[family]
    options["queries"] = sizes[place] if family == "Single queries:" else 0
    solve(changed_grid("nothing more") if "Grid" not in family else grid(64))  # loads the compiler
    times = []
    while len(times) < 2 or sum(times) < 2:
        post, began = None, time.perf_counter()
        post = solve(declare(sizes[place]), **options)
        times.append(time.perf_counter() - began)
    found = {"seconds": min(times), "peak": peak_bytes(), **post.tree.cost._asdict()}
    post, g = None, declare(sizes[place])
    tracemalloc.start()
    solve(g, **options)
    return found | {"allocated": tracemalloc.get_traced_memory()[1]}


def in_child(family, place, **options):
    command = [
        sys.executable,
        "-m",
        "benchmarks.scaling",
        "--child",
        json.dumps([family, place, options]),
    ]
    setting = os.environ | {"XOGRAPH_COMPILE": "always"}
    return json.loads(
        subprocess.run(command, env=setting, stdout=subprocess.PIPE, check=True).stdout
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the families whose name has one of these")
    parser.add_argument("--child", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps(measure(*options.child)))
        return
    print("| Work | Time | Over the first | Operations over it | Peak | Allocated | `cost.bytes` |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for family, (_, sizes) in FAMILIES.items():
        if options.words and not any(word in family for word in options.words):
            continue
        runs = [
            (f"{size:,}" if type(size) is int else size, place, {})
            for place, size in enumerate(sizes)
        ]
        if family == "Grid, side":
            runs += [("1,024, one thread", 2, {"threads": 1})]
            runs += [("1,024, `max_memory=6e8`", 2, {"max_memory": 6e8})]
            runs += [("2,048, `max_memory=1.5e9`", 3, {"max_memory": 1.5e9})]
        first = None
        for label, place, settings in runs:
            found = in_child(family, place, **settings)
            first, seconds = first or found, found["seconds"]
            print(
                f"| {family} {label} | {seconds:.3g} s | {seconds / first['seconds']:.3g}× "
                f"| {found['flops'] / first['flops']:.3g}× | {found['peak'] / 1e6:.0f} "
                f"| {found['allocated'] / 1e6:.0f} | {found['bytes'] / 1e6:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
