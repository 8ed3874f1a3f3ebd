"""Seeded random Gaussian graphs with exact, repeated and missing rows, and free directions."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

import xograph as xo
from tests.oracles import rational, solve_exactly


class Case(NamedTuple):
    graph: xo.Graph
    queries: xo.Expression  # every unknown, then some combinations
    exact: object
    scale: np.ndarray  # a size against which each query's rounding error is judged


def random_case(seed, unit_decades=0, noise_decades=0, exact_rows=True):
    """The oracle solves the problem in whole numbers; the graph gets it in other units, rounded."""
    rng = np.random.default_rng(seed)
    dims = rng.choice([1, 1, 1, 2, 3], rng.integers(1, 8))
    starts = np.cumsum([0, *dims])
    n = starts[-1]
    units = 10.0 ** rng.uniform(-unit_decades, unit_decades, n)
    truth = rng.integers(-5, 6, n)
    g = xo.Graph()
    variables = [g.variable(f"v{i}", dim=dim if dim > 1 else None) for i, dim in enumerate(dims)]
    x = xo.stack([element for v in variables for element in v.reshape(-1)])
    As, zs, Gs, declared = [np.zeros((0, n), int)], [np.zeros(0, int)], [np.zeros((0, 0))], []
    for _ in range(rng.integers(0, 2 * len(dims) + 3)):
        if declared and rng.random() < 0.2:
            A = declared[rng.integers(len(declared))] * rng.integers(1, 4)
        else:
            A = np.zeros((rng.choice([1, 1, 2, 3]), n), int)
            for v in rng.choice(len(dims), min(rng.integers(1, 4), len(dims)), replace=False):
                A[:, starts[v] : starts[v + 1]] = rng.integers(-3, 4, (len(A), dims[v]))
        declared.append(A)
        form = rng.choice(["std", "std", "cov", "gain"])
        if form == "std":
            pattern = np.diag(rng.integers(1, 4, len(A)) * (rng.random(len(A)) > 0.3))
        else:
            pattern = rng.integers(-2, 3, (len(A), rng.integers(1, len(A) + 1)))
        if not exact_rows:
            form, pattern = "std", np.diag(rng.integers(1, 4, len(A)))
        G = rational(pattern) * Fraction(10.0 ** rng.uniform(-noise_decades, noise_decades))
        z = A @ truth + G @ rng.integers(-3, 4, G.shape[1]).astype(object)
        read = rng.random(len(A)) > 0.15
        own = 10.0 ** rng.uniform(-unit_decades, unit_decades, len(A))
        gain = own[:, None] * G.astype(float)
        noise = {"std": np.abs(gain).sum(axis=1), "cov": gain @ gain.T, "gain": gain}[form]
        readings = np.where(read, own * z.astype(float), np.nan)
        g.observe((own[:, None] * A / units) @ x, readings, **{form: noise})
        As.append(A[read]), zs.append(z[read]), Gs.append(G[read])
    A = np.vstack(As)
    mixes = rng.integers(-1, 2, (3, len(A))) * (rng.random((3, len(A))) < 0.4)
    C = np.vstack([np.eye(n, dtype=int), mixes @ A, rng.integers(-1, 2, (2, n)), A[:3]])
    exact = solve_exactly(A.tolist() or A, np.concatenate(zs), block_diag(*Gs), C.tolist())
    return Case(g, (C / units) @ x, exact, np.abs(C).sum(axis=1) + 1.0)


def faults(case, post, tolerance):
    """The names of the answers in which `post` differs from the oracle."""
    exact, known = case.exact, case.exact.estimable
    if not np.array_equal(post.estimable(case.queries), known):
        return ["estimable"]
    queries, cov = case.queries[known], exact.cov[np.ix_(known, known)]
    std = np.sqrt(np.diag(cov))
    directions = post.free_directions()
    checks = {
        "mean": abs(post.mean(queries) - exact.mean[known])
        <= tolerance * (abs(exact.mean[known]) + std + 1e-3 * case.scale[known]),
        "var": abs(post.var(queries) - std**2) <= tolerance * std**2,
        "cov": abs(post.cov(queries) - cov) <= tolerance * np.outer(std, std),
        "chi2": abs(post.chi2 - exact.chi2) <= tolerance * (1 + exact.chi2),
        "dof": post.dof == exact.dof,
        "free": len(next(iter(directions.values()), [])) == exact.free,
    }
    return [name for name, right in checks.items() if not np.all(right)]
