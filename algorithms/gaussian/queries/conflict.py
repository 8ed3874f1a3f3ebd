"""Naming the exact relations that contradict one another."""

from __future__ import annotations

import numpy as np

from xograph._support.arrays import Ints
from xograph._support.blocks import of_rows
from xograph.errors import Contradiction, listing

from ...linalg.tolerances import INNOCENT
from ...relations.whitening import HARD, SOFT
from ..check import Checked
from ..products import product, transposed_product


def contradiction(checked: Checked, missed: Ints) -> Contradiction:
    """Names the dropped rows that the mean has `missed`, and the rows that they are sums of."""
    factor, equations = checked.factor, checked.equations
    system, kept = equations.system, factor.exact_ids
    missed = missed[np.argsort(-np.abs(checked.residuals[missed]), kind="stable")]
    mixture = np.random.default_rng(0).uniform(1, 2, len(missed))
    rows = system.blocks.rows_at(missed)
    mixture /= _norms(rows.pattern.owners(), rows.weights, len(missed)).clip(1e-300)
    function = transposed_product(of_rows(rows), mixture[None], system.unknowns)
    # If c = Hᵀ u, and H has the triangle U, then u = H U⁻¹ U⁻ᵀ c.
    solved = factor.forward(function) * (factor.kinds == (SOFT if factor.penalised else HARD))
    exact = factor.exact_rows
    weights = np.square(factor.weights[kept]) if factor.penalised else 1.0
    shares = np.abs(product(exact, factor.backward(solved))[0]) * weights
    shares *= _norms(exact.scopes.owners(), exact.weights.real, len(kept))
    order = np.argsort(-shares, kind="stable")
    others = kept[order[shares[order] > INNOCENT * shares.max(initial=0)]]
    named = equations.named(np.concatenate([missed[:3], others[:3], missed[3:], others[3:]]))
    # One reading may contradict a whole equation, so each observation is shown before any repeats.
    each = list(dict(reversed(named)).items())[::-1]
    texts = sorted(text for _, text in list(dict.fromkeys(each + named))[:6])
    more = f" and {len(named) - len(texts):,} more" if len(named) > len(texts) else ""
    guilty = {name for name, _ in named}
    return Contradiction(
        f"Exact relations cannot all hold: {listing(texts)}{more}. If the others hold, "
        f"{named[0][1]} misses by {abs(checked.residuals[missed[0]]):.3g}. "
        "Remove one, or give one some noise.",
        [name for name in equations.graph.observations if name in guilty],
    )


def _norms(owners: Ints, weights: Ints, count: int) -> Ints:
    return np.bincount(owners, np.abs(weights), count)
