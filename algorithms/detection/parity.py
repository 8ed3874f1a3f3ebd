"""The relations among readings that hold whatever the unknowns are.

See Chow and Willsky, "Analytical redundancy and the design of robust failure detection systems".
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from xograph._model.record import relations_of
from xograph.errors import ModelError
from xograph.expression import affine_of
from xograph.graph import Graph, model_of

from ..algebra.linear import Linear, components, linear_of, reserve_dense
from ..filtering.clock import require_gaussian
from ..filtering.window import sides_of
from ..relations.reduced import merged, reduce
from ..relations.symbolic import whiten_symbolic
from ..relations.whitening import whiten


def parity_checks(g: Graph, *names: Hashable) -> Linear:
    """`R̄{g}`: the relations among the named observations' readings that involve no unknown.

    The result has one symbolic measurement for each name: its readings, in C order. Ask it for
    `parity(values)`, `innovations(values)`, or the matrices in `canonical()`. The work is dense.

    >>> g = Graph()
    >>> g.constrain([[1, 0], [0, 1], [1, 1]] @ g.variable("flow", dim=2), 0, name="meters")
    >>> checks = parity_checks(g, "meters")
    >>> checks.canonical().parity.E["meters"].tolist()
    [[-1.0, -1.0, 1.0]]
    """
    require_gaussian(g, "parity_checks")
    if not names:
        raise ModelError(f"Name the observations to check, from {g.observations[:10]}.")
    model = model_of(g)
    symbolic = {model.observation(name).name for name in names}
    blocks = relations_of(model)
    scopes = {b.name: components(b.name, b.expression.size) for b in blocks if b.name in symbolic}
    reserve_dense(model.unknowns + sum(block.expression.size for block in blocks))
    hidden, messages = object(), []
    unknowns = components(hidden, model.unknowns)
    for block in blocks:
        own = scopes.get(block.name, ())
        columns = len(unknowns) + np.arange(len(own))
        shape = block.expression.shape
        system = whiten_symbolic(block, columns.reshape(shape)) if own else whiten(block)
        rhs, kinds, magnitudes = sides_of(system)
        values = np.column_stack([system.rows().to_scipy(len(unknowns + own)).toarray(), rhs])
        errors = np.zeros(values.shape)
        errors[:, -1] = magnitudes
        messages.append(reduce(unknowns + own, values, errors, kinds, system.log_constant))
    gaps = {b.name: np.isnan(affine_of(b.expression).constants()).ravel() for b in blocks}
    gaps = {name: gaps[name] for name in scopes if gaps[name].any()}
    whole = linear_of(merged(messages), {hidden: unknowns, **scopes}, gaps)
    return whole.mutate(*scopes).coreduce()
