"""Equivalent systems: with nothing redundant, and with nothing left for the future to say."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from xograph._support.arrays import Floats

from ..relations.whitening import FREE, HARD, SOFT
from .equations import GeneralForm, future_of
from .rows import null_basis, plain, product, side_by_side, triangular


def prepared(system: GeneralForm) -> tuple[GeneralForm, Floats]:
    """A system in which `H` has full column rank and `[E G H L]` full row rank; and its basis."""
    E, F, G, H, L = system.E, system.F, system.G, system.H, system.L
    root = triangular(plain(H.T, SOFT)).present().values.T
    H = root if root.shape != H.shape else H
    basis, kept = np.eye(system.sizes.states), np.ones(system.sizes.states, bool)
    while True:
        parts = [G, H, E, *L, F]
        rows = triangular(plain(side_by_side(*parts), HARD))
        others = len(rows.kinds) - E.shape[1]
        useful = rows.take(slice(others)).present().values
        if len(useful) == len(E):
            break
        ends = np.cumsum([part.shape[1] for part in parts])
        G, H, E, *lags, F = np.split(useful, ends[:-1], axis=1)
        L = np.reshape(lags, (len(L), len(E), L.shape[-1]))
        always_zero = rows.take(slice(others, None)).on(slice(others, None))
        rest = null_basis(always_zero)
        E, F, basis = product(E, rest), product(F, rest), product(basis, rest)
        kept[kept] = always_zero.kinds == FREE
    changes = {"K": product(system.K, basis), "names": system.named(kept)}
    return system.changed(E=E, F=F, G=G, H=H, L=L, **changes), basis


def shuffled(system: GeneralForm) -> GeneralForm:
    """The system that the stochastic shuffle leaves, in which `[E G]` has full row rank."""
    future, (count, states, width) = future_of(system), system.sizes
    if not future.shuffles and (future.step.kinds != FREE).sum() == len(system.E):
        return system
    step, ahead = future.step.present(), future.rows
    G, E, F, L = np.split(step.values, [count, count + states, count + 2 * states], axis=1)
    K, J = np.split(ahead.values, [states], axis=1)
    own, added = system.J, _by_lag(0.0 - J, width)
    start = np.zeros((max(len(own), len(added)), len(system.K) + len(K), width))
    start[: len(own), : len(system.K)], start[: len(added), len(system.K) :] = own, added
    return system.changed(
        E=E,
        F=0.0 - F,
        G=0.0 - G,
        H=step.gain,
        L=_by_lag(0.0 - L, width),
        K=np.vstack([system.K, K]),
        M=scipy.linalg.block_diag(system.M, ahead.gain),
        mu=np.r_[system.mu, np.zeros(len(K))],
        N=None if system.N is None else np.vstack([system.N, np.zeros((len(K), count))]),
        J=start,
    )


def _by_lag(joined: Floats, width: int) -> Floats:
    return joined.reshape(len(joined), joined.shape[1] // max(width, 1), width).swapaxes(0, 1)
