"""From a family's graphs to the oracle's answers, which are kept on disk."""

import hashlib
import os
import pickle
import tempfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

import xograph as xo
from tests.survey import oracle
from tests.survey.families import Family
from xograph.expression import affine_of
from xograph.graph import draft_of, model_of

CACHE = Path(tempfile.gettempdir()) / "xograph-survey"
READINGS = "readings"  # the observation to leave out from, and to change the noise of


class Problem(NamedTuple):
    family: Family
    offset: float
    graph: xo.Graph
    rows: oracle.Rows
    z: np.ndarray
    questions: oracle.Questions
    left_out: np.ndarray  # where `questions.left_out` are among the readings
    truth: oracle.Answer
    noisier_gain: float  # of the log-likelihood under `noisier`; NaN where it is not needed


def problems(family, size):
    """The family at one size, with each of its offsets."""
    seed = [zlib.crc32(family.name.encode()), size]
    offsets = family.offsets(size)
    graphs = [family.build(size, offset, np.random.default_rng(seed)) for offset in offsets]
    all_rows, readings, places = zip(*map(declared, graphs), strict=True)
    rows = all_rows[0]
    assert len(set(map(_digest, all_rows))) == 1, "an offset may change only the readings"
    questions = _questions(rows, places[0], np.random.default_rng(seed))
    if family.closed_form:
        truths = [family.closed_form(size, offset, questions) for offset in offsets]
    else:
        truths = _cached(oracle.solve, rows, readings, questions)
    gains = [np.nan] * len(offsets)
    if truths[0].free or truths[0].redundant:
        others = _cached(oracle.log_likelihoods, declared(noisier(graphs[0]))[0], readings)
        gains = [other - truth.log_likelihood for other, truth in zip(others, truths, strict=True)]
    left_out = places[0][questions.left_out]
    return [
        Problem(family, offset, graph, rows, z, questions, left_out, truth, gain)
        for offset, graph, z, truth, gain in zip(
            offsets, graphs, readings, truths, gains, strict=True
        )
    ]


def declared(g):
    """The rows that were read, their readings, and each one's place in `READINGS` or else -1."""
    unknowns = sum(variable.size for variable in g.variables.values())
    matrices, gains, stds, readings, places = [], [], [], [], []
    for name, block in model_of(g).observations.items():
        e, scale = block.expression, block.noise.scale
        z, constant = (
            np.broadcast_to(a, e.shape).ravel() for a in (block.readings, affine_of(e).offset)
        )
        assert not ((z != 0) & (constant != 0)).any(), "their difference would be rounded"
        if block.noise.correlated:
            assert scale.ndim == 2, "all of an observation's nodes must share one gain"
            gain = sparse.kron(sparse.eye_array(e.size // len(scale)), scale, format="csr")
            gain.eliminate_zeros()
            std = np.zeros(e.size)
        else:
            gain, std = sparse.csr_array((e.size, 0)), np.broadcast_to(scale, e.shape).ravel()
        read = np.flatnonzero(~np.isnan(z) & np.isfinite(std))
        matrices.append(affine_of(e).rows().to_scipy(unknowns)[read])
        gains.append(gain[read])
        stds.append(std[read])
        readings.append((z - constant)[read])
        places.append(read if name == READINGS else np.full(len(read), -1))
    A, gain = sparse.vstack(matrices, format="csr"), sparse.block_diag(gains, format="csr")
    rows = oracle.Rows(A.sorted_indices(), gain, np.concatenate(stds))
    return rows, np.concatenate(readings), np.concatenate(places)


def noisier(g):
    """The same graph with thrice the noise on every other reading."""
    twin, block = g.copy(), model_of(g).observations[READINGS]
    shape = block.expression.shape
    factors = np.resize([3.0, 1.0], shape)
    noise = block.noise._replace(scale=block.noise.scale * factors)
    draft_of(twin).observations[READINGS] = replace(block, noise=noise)
    return twin


def exact_rows(rows):
    """The rows with no noise of either kind."""
    return np.flatnonzero((rows.std == 0) & (np.diff(rows.gain.indptr) == 0))


def _questions(rows, places, rng):
    def some(choices, count):
        return rng.choice(choices, min(count, len(choices)), replace=False)

    n = rows.A.shape[1]
    unit = sparse.eye_array(n, format="csr")
    points, a, b = some(np.arange(n), 5), *some(np.arange(n - 1), 48).reshape(2, -1)
    left_out = some(np.flatnonzero((places >= 0) & (rows.std > 0)), 12)
    functions = [
        unit[points],
        unit[a] - unit[b],  # far apart, so across cliques
        unit[a[:8] + 1] - unit[a[:8]],  # close together, so that most of the variance cancels
        sparse.csr_array(np.ones((1, n))),
        rows.A[left_out[:4]],
        rows.A[some(exact_rows(rows), 6)],
    ]
    return oracle.Questions(sparse.vstack(functions, format="csr"), 10, left_out)


def _cached(function, *arguments):
    source = Path(oracle.__file__).read_bytes()
    path = CACHE / _digest((np.frombuffer(source, np.uint8), *arguments))
    if path.exists():
        return pickle.loads(path.read_bytes())
    found = function(*arguments)
    CACHE.mkdir(mode=0o700, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")  # so that nobody reads half a file
    draft.write_bytes(pickle.dumps(found))
    draft.replace(path)
    return found


def _digest(thing):
    if sparse.issparse(thing):
        thing = thing.sorted_indices()
        thing = (np.array(thing.shape), thing.indptr, thing.indices, thing.data)
    if isinstance(thing, tuple):
        return hashlib.sha256("".join(map(_digest, thing)).encode()).hexdigest()
    return hashlib.sha256(np.asarray(thing, float).tobytes()).hexdigest()
