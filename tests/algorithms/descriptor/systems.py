"""Descriptor systems of known structure, and their estimates from one dense solve."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag

import xograph as xo


def canonical(right=(), infinite=(), finite=(), left=()):
    """A pencil in Kronecker's form. `finite` holds square blocks, or numbers."""
    blocks = [(np.eye(e, e + 1), np.eye(e, e + 1, 1)) for e in right]
    blocks += [(np.eye(size, k=1), np.eye(size)) for size in infinite]
    blocks += [(np.eye(len(np.atleast_2d(block))), np.atleast_2d(block)) for block in finite]
    blocks += [(np.eye(e + 1, e), np.eye(e + 1, e, -1)) for e in left]
    return tuple(block_diag(np.zeros((0, 0)), *(b[side] for b in blocks)) for side in (0, 1))


def orthogonal(rng, size):
    return np.linalg.qr(rng.normal(size=(size, size)))[0]


def unimodular(rng, size):
    """A change of basis that floating point makes without error."""
    lower, upper = (np.tril(rng.integers(-1, 2, (size, size)), -1) + np.eye(size) for _ in "lu")
    return rng.permutation(lower @ upper.T)


def random_model(seed, index, right=(), basis=orthogonal, noises=None, readings=2):
    """The arguments of `from_state_space`, for stable dynamics of the given structure."""
    rng = np.random.default_rng([seed, index])
    E, A = canonical(right, [index] if index else [], rng.integers(-7, 8, 2) / 8)
    rows, states = E.shape
    left, change = basis(rng, rows), basis(rng, states)

    def numbers(*shape):
        return rng.integers(-8, 9, shape) / 4

    count = readings + len(right)
    root = np.tril(numbers(count, count), -1) / 4 + np.eye(count)
    return dict(  # noqa: C408
        E=left @ E @ change,
        A=left @ A @ change,
        B=numbers(rows, 2),
        C=numbers(count, states),
        D=numbers(count, 2),
        G=numbers(rows, rows if noises is None else noises),
        R=root @ root.T,
        x0=numbers(states),
        P0=4 * np.eye(states),
    )


def build(model):
    return xo.descriptor.System.from_state_space(**model)


def dense_rows(model, y, u, steps):
    """`z = A x + G noise` for the states at `steps + 1` times, straight from the equations."""

    def at(name, k):
        return model[name][k] if np.ndim(model[name]) == 3 else model[name]

    states = model["E"].shape[-1]
    pick = np.eye(states * (steps + 1)).reshape(steps + 1, states, -1)
    rows = [(pick[0], model["x0"], np.sqrt(model["P0"]))] if "P0" in model else []
    for k in range(steps):
        rows.append(
            (at("E", k) @ pick[k + 1] - at("A", k) @ pick[k], at("B", k) @ u[k], at("G", k))
        )
    for k, reading in enumerate(y):
        seen, R = ~np.isnan(reading), at("R", k)
        root = np.linalg.cholesky(R) if np.any(R - np.diag(np.diag(R))) else np.sqrt(R)
        rows.append(((at("C", k) @ pick[k])[seen], (reading - at("D", k) @ u[k])[seen], root[seen]))
    A, z, G = zip(*rows, strict=True)
    return np.vstack(A), np.concatenate(z), block_diag(*G), pick


def batch(model, y, u, steps):
    """Every state from all of `y`, and from the equations of that many steps. Well scaled only."""
    A, z, G, pick = dense_rows(model, y, u, steps)
    m, n = A.shape
    inverse = np.linalg.pinv(np.block([[G @ G.T, A], [A.T, np.zeros((n, n))]]), rcond=1e-12)
    free = np.abs(np.eye(n) - np.linalg.pinv(A, rcond=1e-11) @ A).max(axis=0) > 1e-8
    cov = pick @ -inverse[m:, m:] @ pick.swapaxes(1, 2)
    return SimpleNamespace(mean=pick @ inverse[m:, :m] @ z, cov=cov, free=pick @ free > 0)
