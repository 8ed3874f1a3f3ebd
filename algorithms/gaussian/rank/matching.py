"""Free directions of independent rows, where elimination without column pivoting is unstable.

A differential equation with no boundary condition is the usual case: elimination holds a whole
edge still and marches from it. Matching each row to a large entry of its own leaves the cells that
a boundary-value problem would hold. See Duff and Koster, "On algorithms for permuting large entries
to the diagonal of a sparse matrix".
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csgraph

from xograph._support.arrays import Bools, Floats
from xograph._support.sparse import SparseRows

from ...linalg.tolerances import SOLVED_ZERO
from ..factor import Factor
from ..refinement import refine
from .directions import Directions
from .null_space import NullSpace, seeds_for


def unmatched(rows: SparseRows, columns: Bools, units: Floats) -> NullSpace | None:
    """Pins on those `columns` that no row is matched to. The witnesses are still only seeds."""
    rows = rows.take(np.flatnonzero(rows.pattern.lengths))
    logs = np.log(np.abs(rows.weights) * units[rows.columns])
    costs = rows._replace(weights=1 + logs.max() - logs).to_scipy(len(columns))
    if csgraph.structural_rank(costs) < rows.rows:  # then the rows are not independent
        return None
    free = columns.copy()
    free[csgraph.min_weight_full_bipartite_matching(costs)[1]] = False
    pins = np.flatnonzero(free).astype(np.int32)
    seeds = seeds_for(pins, units)
    witnesses = Directions(seeds, np.zeros(seeds.shape, np.int32))
    return NullSpace(pins, pins, witnesses, verified=False, units=units)


def solved_for(factor: Factor, null: NullSpace) -> NullSpace:
    """With the seeds carried to the other unknowns, by a factor that holds those pins."""
    assert null.units is not None
    source = partial(_solved, factor, null.units)
    return replace(null, witnesses=source(null.witnesses.values), source=source, units=None)


def _solved(factor: Factor, units: Floats, seeds: Floats) -> Directions:
    values = refine(factor, factor.equations, seeds, 0.0, readings=0.0).x.real
    sizes = np.abs(values) / units
    values = values * (sizes > SOLVED_ZERO * sizes.max(axis=1, keepdims=True))
    return Directions(values, np.zeros(values.shape, np.int32))
