"""Bruneau and Tenney's failing sensor, beside GTSAM's hybrid elimination.

`python -m benchmarks.hybrid` times long records, and counts the histories that each rule keeps.
"""

from functools import partial

import numpy as np

from benchmarks.__main__ import best_time, duration
from benchmarks.case import Case

FAILED, NORMAL = 0, 1
TRANSITION = np.array([[0.7, 0.3], [0.1, 0.9]])
START = np.array([0.25, 0.75])
SENSOR = {"A": 0.99, "Q": 0.035, "C": [0.0, 1.0], "R": [18.0, 0.25], "P0": 1.75}

STEPS = 16  # the peer's time more than doubles with each step, so 20 would take many minutes


def mode_path(transition, start, steps, rng):
    modes = [rng.choice(len(start), p=start)]
    for _ in range(steps - 1):
        modes.append(rng.choice(len(start), p=transition[modes[-1]]))
    return np.array(modes)


def sensor_readings(steps, seed=0):
    rng = np.random.default_rng(seed)
    modes = mode_path(TRANSITION, START, steps, rng)
    x = [rng.normal(0, SENSOR["P0"] ** 0.5)]
    for _ in range(steps - 1):
        x.append(SENSOR["A"] * x[-1] + rng.normal(0, SENSOR["Q"] ** 0.5))
    return np.take(SENSOR["C"], modes) * x + rng.normal(0, np.take(SENSOR["R"], modes) ** 0.5)


def sensor_graph(y):
    import xograph as xo

    g = xo.Graph()
    xo.models.switching(g, "x", y, transition=TRANSITION, start=START, **SENSOR)
    return g


def target_graph(steps, axes, seed=0):
    """Position and velocity on each axis, under quiet or violent accelerations."""
    import xograph as xo

    rng = np.random.default_rng(seed)
    transition, start = np.array([[0.95, 0.05], [0.2, 0.8]]), np.array([0.8, 0.2])
    A, C = np.kron([[1, 1], [0, 1]], np.eye(axes)), np.kron([[1, 0]], np.eye(axes))
    Q = np.multiply.outer([0.01, 4.0], np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(axes)))
    x = [rng.normal(0, 10, 2 * axes)]
    for mode in mode_path(transition, start, steps, rng)[:-1]:
        x.append(rng.multivariate_normal(A @ x[-1], Q[mode]))
    y = x @ C.T + rng.standard_normal((steps, axes))
    g = xo.Graph()
    xo.models.switching(g, "x", y, transition=transition, start=start, A=A, C=C, Q=Q, R=1, P0=100)
    return g


def ours(y):
    import xograph as xo

    post = xo.solve(sensor_graph(y))
    assert post.optimal
    return post.assignment("x.mode"), post.mean("x")


def theirs(y):
    import gtsam
    from gtsam.symbol_shorthand import M, X

    steps = len(y)
    one, graph = np.eye(1), gtsam.HybridGaussianFactorGraph()

    def noise(variance):
        return gtsam.noiseModel.Isotropic.Variance(1, variance)

    graph.push_back(gtsam.JacobianFactor(X(0), one, np.zeros(1), noise(SENSOR["P0"])))
    graph.push_back(gtsam.DecisionTreeFactor((M(0), 2), " ".join(map(str, START))))
    for t in range(steps):
        sensors = [
            (gtsam.JacobianFactor(X(t), c * one, y[t : t + 1], noise(r)), np.log(r) / 2)
            for c, r in zip(SENSOR["C"], SENSOR["R"], strict=True)
        ]
        graph.push_back(gtsam.HybridGaussianFactor((M(t), 2), sensors))
        if t:
            move = X(t - 1), -SENSOR["A"] * one, X(t), one, np.zeros(1), noise(SENSOR["Q"])
            graph.push_back(gtsam.JacobianFactor(*move))
            keys = gtsam.DiscreteKeys()
            keys.push_back((M(t - 1), 2))
            keys.push_back((M(t), 2))
            graph.push_back(gtsam.DecisionTreeFactor(keys, " ".join(map(str, TRANSITION.flat))))
    best = graph.eliminateSequential().optimize()
    modes, states = best.discrete(), best.continuous()
    return (
        np.array([modes[M(t)] for t in range(steps)]),
        np.array([states.at(X(t))[0] for t in range(steps)]),
    )


CASES = [
    Case(f"Failing sensor, {STEPS} steps", "GTSAM", partial(sensor_readings, STEPS), ours, theirs)
]


def main():
    import xograph as xo

    def sensor(steps, seed):
        return sensor_graph(sensor_readings(steps, seed))

    for steps in (1_000, 10_000):
        seconds = best_time(partial(ours, sensor_readings(steps)))[0]
        print(f"Failing sensor, {steps:,} steps: {duration(seconds)}")
    rules = ("pairwise", "envelope", "bounds")
    print(f"| Model | Step | Paths | {' | '.join(rules)} |\n{'|---' * 6}|")
    for name, make, step, paths, skipped in [
        ("Failing sensor", sensor, 20, 100, None),
        ("Failing sensor", sensor, 100, 5, None),
        ("Failing sensor", sensor, 1000, 3, "pairwise"),
        ("Target, 2 states", partial(target_graph, axes=1), 20, 20, "envelope"),
        ("Target, 2 states", partial(target_graph, axes=1), 50, 5, "envelope"),
        ("Target, 4 states", partial(target_graph, axes=2), 20, 20, "envelope"),
        ("Target, 4 states", partial(target_graph, axes=2), 30, 5, "envelope"),
    ]:
        graphs, cells = (
            [make(step + 3, seed=seed) for seed in range(paths)],
            dict.fromkeys(rules, ""),
        )
        for rule in (rule for rule in rules if rule != skipped):
            # The first message of a chain has already chosen two modes.
            kept = [xo.solve(g, xo.HybridMAP(pruning=rule)).survivors[step - 2] for g in graphs]
            cells[rule] = f"{np.median(kept):,.0f} ({min(kept):,} to {max(kept):,})"
        print(f"| {name} | {step:,} | {paths} | {' | '.join(cells.values())} |", flush=True)


if __name__ == "__main__":
    main()
