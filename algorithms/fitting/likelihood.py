"""The likelihood of the data alone: `∫ prior × data`, over `∫ prior`.

A solve gives the first integral. The second is 1 for a state-space model, but not for a field:
its prior may have more rows than unknowns, or a determinant that moves with the parameters.
"""

from __future__ import annotations

import hashlib
from collections import OrderedDict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from xograph._model.observations import Relations
from xograph._model.record import Model
from xograph._support.arrays import Bools, Ints, spread
from xograph._support.sparse import SparseRows, stacked
from xograph._support.terms import Term
from xograph.errors import ModelError
from xograph.expression import Expression, affine_of
from xograph.graph import Graph, draft_of, graph_of, model_of
from xograph.tree import Tree
from xograph.variables import columns_of

from ..gaussian.kernel import Gaussian
from ..solve import solve

_REMEMBERED = 64  # integrals of one part of the prior


class Planned:
    """Solves graph after graph on one tree, and plans again only if the tree stops fitting."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = {**options, "progress": False}
        self.tree: Tree | None = self.options.pop("tree", None)

    def __call__(self, g: Graph) -> Any:
        if self.tree is not None:
            try:
                return solve(g, tree=self.tree, **self.options)
            except ModelError:  # `build` made another structure; other faults recur below
                pass
        posterior = solve(g, **self.options)
        if _is_gaussian(g):  # tables are planned around their evidence and zeros
            self.tree = getattr(posterior, "tree", None)
        return posterior


class Likelihood:
    """`log p(data)` for each graph of a family that share their names."""

    def __init__(self, g: Graph, data: Any, options: Mapping[str, Any]) -> None:
        model = model_of(g)
        kinds = {variable.states is None for variable in model.variables.values()}
        if len(kinds) == 2 and options.get("kernel") is None:
            raise ModelError(
                "The likelihood of a graph with discrete and continuous unknowns is a sum over "
                "histories. Pass kernel=xo.GaussianSum(), with a cap if they are many."
            )
        self.solve = Planned(options)
        self.data = _data_of(model) if data is None else _named(model, data)
        self._given = data is not None
        self._options = {key: value for key, value in options.items() if key != "tree"}
        self._parts: dict[tuple[Hashable, ...], _Part] = {}

    def __call__(self, g: Graph) -> float:
        return float(self.solve(g).log_likelihood) - self._log_prior(model_of(g))

    def _log_prior(self, g: Model) -> float:
        data = set(self.data)
        prior = [block for name, block in g.observations.items() if name not in data]
        if not _is_gaussian(g):
            if not self._given:
                return 0.0
            options = {key: value for key, value in self._options.items() if key != "evidence"}
            return float(Planned(options)(_with_only(g, prior)).log_likelihood)
        total = 0.0
        for blocks, rows in _separate(g, [b for b in prior if isinstance(b, Relations)]):
            names = tuple(block.name for block in blocks)
            if names not in self._parts:
                self._parts[names] = _Part(self._options)
            total += self._parts[names].log_integral(g, blocks, rows)
        return total


def _is_gaussian(g: Graph | Model) -> bool:
    return all(variable.states is None for variable in g.variables.values())


def _named(g: Model, data: Any) -> tuple[Hashable, ...]:
    data = data.tolist() if hasattr(data, "tolist") else data
    if isinstance(data, list) and any(isinstance(item, float | list) for item in data):
        raise ModelError('data= takes the names of observations, as in data=["gauge"].')
    single = data in list(g.observations) or isinstance(data, str) or not np.iterable(data)
    names = tuple(g.observation(name).name for name in ([data] if single else data))
    if not names:
        raise ModelError("data must name at least one observation.")
    return names


def _data_of(g: Model) -> tuple[Hashable, ...]:
    if not _is_gaussian(g):
        return tuple(g.observations)
    found = tuple(
        name for name, b in g.observations.items() if isinstance(b, Relations) and _is_data(b)
    )
    if not found:
        raise ModelError(
            "fit found no data: every observation has the reading 0, or one reading for all its "
            'rows, as a prior does. Name the observations that hold data, as in data=["gauge"].'
        )
    return found


def _is_data(block: Relations) -> bool:
    """A prior says that relations are about 0, or that many things are about one number."""
    readings = block.readings[~np.isnan(block.readings)]
    if block.expression.size == 1:  # a lone reading of a lone unknown may well happen to be 0
        return bool(readings.any()) or affine_of(block.expression).rows().weights.tolist() == [1.0]
    return bool(readings.any()) and block.readings.size > 1


def _with_only(g: Model, blocks: Sequence[Any]) -> Graph:
    kept = {block.name: block for block in blocks}
    return graph_of(replace(g, observations=kept, o_labels=np.zeros(0, np.int32)))


def _spoken_rows(block: Relations) -> SparseRows:
    """The rows that say something."""
    silent = np.isnan(block.readings)
    if not block.noise.correlated:
        silent = silent | (block.noise.scale == np.inf)
    rows = affine_of(block.expression).rows()
    if not silent.any():
        return rows
    return rows.take(np.flatnonzero(~spread(silent, block.expression.shape)))


def _separate(g: Model, blocks: list[Relations]) -> list[tuple[list[Relations], SparseRows]]:
    """The blocks, in groups that share no variable, so that their integrals multiply."""
    ends = np.cumsum([variable.size for variable in g.variables.values()])
    rows = [_spoken_rows(block) for block in blocks]
    groups: list[tuple[set[int], list[int]]] = []
    for index, piece in enumerate(rows):
        columns = np.flatnonzero(np.bincount(piece.columns))
        variables, members = set(np.unique(np.searchsorted(ends, columns, "right"))), [index]
        for other in [group for group in groups if group[0] & variables]:
            groups.remove(other)
            variables, members = variables | other[0], other[1] + members
        groups.append((variables, sorted(members)))
    return [([blocks[i] for i in ids], stacked([rows[i] for i in ids])) for _, ids in groups]


class _Part:
    """One group of the prior. What it leaves free gets a flat prior on some fixed unknowns."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._solve = Planned(options)
        self._anchors: Ints | None = None
        self._as_declared = type(options.get("kernel")) in (type(None), Gaussian)
        self._known: OrderedDict[bytes, float] = OrderedDict()

    def log_integral(self, g: Model, blocks: list[Relations], rows: SparseRows) -> float:
        """The log of the integral of the blocks' product. `rows` are their rows that speak."""
        by_rows = self._anchors is None and self._as_declared  # another kernel may change them
        recursive = _recursive_log_integral(rows) if by_rows else None
        if recursive is not None:
            return recursive
        # A step in one parameter leaves most groups as they were.
        key = _fingerprint(blocks, rows)
        if key not in self._known:
            self._known[key] = self._solved(_with_only(g, blocks), rows)
            if len(self._known) > _REMEMBERED:
                self._known.popitem(last=False)
        return self._known[key]

    def _solved(self, prior: Graph, rows: SparseRows) -> float:
        uses = np.bincount(rows.columns, minlength=draft_of(prior).unknowns)
        _pin(prior, np.flatnonzero(uses == 0))
        if self._anchors is None:
            self._anchors = _anchors(prior, self._solve(prior))
        _pin(prior, self._anchors)
        return float(self._solve(prior).log_likelihood)


def _recursive_log_integral(rows: SparseRows) -> float | None:
    """If each row brings in an unknown later than its others, it is that unknown's density."""
    if not rows.rows:
        return 0.0
    if not rows.pattern.lengths.all():
        return None
    latest = np.maximum.reduceat(rows.columns, rows.start[:-1])
    if np.bincount(latest).max() > 1:
        return None
    pivots: Bools = rows.columns == np.repeat(latest, rows.pattern.lengths)
    return -float(np.log(np.abs(rows.weights[pivots])).sum())


def _fingerprint(blocks: list[Relations], rows: SparseRows) -> bytes:
    digest = hashlib.sha256()
    numbers = [
        a for b in blocks for a in (b.readings, b.noise.scale, affine_of(b.expression).offset)
    ]
    for array in [*rows, *numbers]:
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.digest()


def _pin(g: Graph, columns: Ints) -> None:
    """Hold unknowns at 0, which takes them out of an integral."""
    if len(columns):
        term = Term(columns.astype(np.int32)[:, None], np.ones((1, 1)))
        origin = draft_of(g).origin(tuple(g.variables)[:1])
        g.constrain(Expression((len(columns),), [term], np.zeros(()), origin, vector=False))


def _anchors(g: Graph, posterior: Any) -> Ints:
    """One unknown per free direction, as far apart as can be, that together hold them still."""
    directions = posterior.free_directions()
    if not directions:
        return np.zeros(0, np.int32)
    basis = np.hstack([moves.reshape(len(moves), -1) for moves in directions.values()])
    columns = np.concatenate([columns_of(g[name]).ravel() for name in directions])
    orthonormal = linalg.qr(basis.T, mode="economic")[0].T  # so that the basis given is no matter
    return np.asarray(columns[linalg.qr(orthonormal, mode="r", pivoting=True)[1][: len(basis)]])
