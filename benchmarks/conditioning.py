"""What each method costs: `python -m benchmarks.conditioning`.

Each problem is solved, with all its variances, beside a well-conditioned twin of the same shape.
"""

import os
import sys
import tracemalloc

import numpy as np

import xograph as xo
from benchmarks import fields
from benchmarks.__main__ import best_time, duration


def spline(order, count):
    def declare(std):
        g = xo.Graph()
        x = g.variable("x", count)
        g.observe(np.diff(x, order), 0, std=std)
        g.observe(x, fields.gappy(count, 1), std=1)
        return g

    return declare


def interpolation(std):
    g, points = xo.Graph(), np.random.default_rng(0).uniform(0, 127, (3000, 2))
    x = xo.models.thin_plate(g, "x", (128, 128), std=1)
    g.observe(xo.models.interpolate(x, points), np.sin(points / 9).sum(1), std=std)
    return g


def smooth_matern(reach):
    g = xo.Graph()
    x = xo.models.matern(g, "x", (96, 96), range=reach, std=1, smoothness=3)
    g.observe(x, fields.gappy(x.shape, 0.02), std=0.1)
    return g


def stiff_plate(std):
    g = xo.Graph()
    x = xo.models.thin_plate(g, "x", (256, 256), std=std)
    g.observe(x, fields.gappy(x.shape, 0.5), std=1)
    return g


def laplace(std, edge_std=1.0, side=256):
    g = xo.Graph()
    u = g.variable("x", (side, side))
    g.observe(np.diff(u[:, 1:-1], 2, axis=0) + np.diff(u[1:-1], 2, axis=1), 1e-4, std=std)
    for edge in u[[0, -1]], u[1:-1, [0, -1]]:
        g.observe(edge, fields.gappy(edge.shape, 1), std=edge_std)
    if std >= 1:
        g.observe(u, 0, std=1)
    return g


def levelling(decades):
    g, rng = xo.Graph(), np.random.default_rng(0)
    x = g.variable("x", (256, 256))
    g.observe(x[0, 0], 0, std=1)
    for axis in (0, 1):
        steps = np.diff(x, axis=axis)
        std = 10 ** rng.uniform(-decades, 0, steps.shape)
        g.observe(steps, std * rng.standard_normal(steps.shape), std=std)
    return g


def tracker(step):
    g, y = xo.Graph(), fields.gappy(10**5, 0.9)
    A, Q = [[1, step], [0, 1]], [[step**3 / 3, step**2 / 2], [step**2 / 2, step]]
    xo.models.state_space(g, "x", y, A=A, C=[1, 0], Q=Q, R=1)
    return g


# The work, how to declare it, the hard setting, and that of its twin.
PROBLEMS = [
    ("Second differences, 10⁵ points, std 10⁻⁶", spline(2, 10**5), 1e-6, 1),
    ("Sixth differences, 10⁵ points, std 10⁻¹⁰", spline(6, 10**5), 1e-10, 1),
    ("Exact fourth differences, 20,000 points", spline(4, 20_000), 0, 1),
    ("A tracker with steps of 10⁻⁴, 10⁵ steps", tracker, 1e-4, 1),
    ("A 128² thin plate through 3,000 exact points", interpolation, 0, 0.1),
    ("A 256² thin plate, std 10⁻⁵", stiff_plate, 1e-5, 1),
    ("A 256² thin plate, std 10⁻¹¹", stiff_plate, 1e-11, 1),
    ("A smooth 96² Matérn field, range 500", smooth_matern, 500, 3),
    ("Poisson's equation on 256², exact edge", lambda std: laplace(std, std), 0, 1),
    ("Poisson's equation on 256², uncertain edge", laplace, 0, 1),
    ("256² levels, weights over eight decades", levelling, 8, 0),
]


def solve(g):
    post = xo.solve(g)
    post.mean("x"), post.var("x")
    return post


def main():
    os.environ["XOGRAPH_COMPILE"] = "always"
    print("| Work | Method | Time | Over its twin | Allocated, MB | Predicted, MB |")
    print("|---|---|--:|--:|--:|--:|")
    for work, declare, hard, easy in PROBLEMS:
        if sys.argv[1:] and not any(word in work for word in sys.argv[1:]):
            continue
        twin, post = best_time(lambda: solve(declare(easy)))  # noqa: B023
        assert post.diagnostics.method == "Cholesky"
        seconds, g = best_time(lambda: solve(declare(hard)))[0], declare(hard)  # noqa: B023
        tracemalloc.start()
        post = solve(g)
        allocated = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        report = post.diagnostics
        print(
            f"| {work} | {report.method} | {duration(seconds)} | {seconds / twin:.1f}× "
            f"| {allocated / 1e6:.0f} | {report.bytes / 1e6:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
