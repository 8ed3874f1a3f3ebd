"""Nested dissection of a graph with no geometry: by METIS where it is installed, or else here."""

from __future__ import annotations

import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from xograph._support.arrays import Ints
from xograph._support.ragged import Ragged, buckets
from xograph._support.topology import neighbours

from .min_degree import min_degree
from .separators import SEPARATOR, separated

_LEAF = 120  # x-nodes; a piece of this size is better ordered by minimum degree
_ATTEMPTS, _TOP = 3, 1 / 20  # the cuts of pieces above this share cost most, so are tried again
_BRIEF = 1e6  # METIS's work, in links, that takes about a second
_LINKS_PER_NODE = 8  # the work that a node adds
_METIS_APART = """
import pickle, sys
sys.path[:], arrays = pickle.load(sys.stdin.buffer)
import numpy, pymetis
order = pymetis.nested_dissection(pymetis.CSRAdjacency(*pickle.loads(arrays)))[0]
sys.stdout.buffer.write(numpy.asarray(order, numpy.int32).tobytes())
"""


def partitioned(scopes: Ragged, count: int) -> Ints:
    """An order that puts each separator after the pieces that it parts."""
    edges = neighbours(scopes, count)
    if edges.nnz == 0:
        return np.arange(count, dtype=np.int32)
    links = sparse.csr_array(edges + edges.T, dtype=np.float32)
    order = _by_metis(links)
    return _by_separators(links, scopes) if order is None else order


def _by_metis(links: Any) -> Ints | None:
    try:
        import pymetis
    except ImportError:
        return None
    arrays, count = (links.indptr.astype(int), links.indices.astype(int)), links.shape[0]
    if links.nnz + _LINKS_PER_NODE * count <= _BRIEF:
        return np.asarray(pymetis.nested_dissection(pymetis.CSRAdjacency(*arrays))[0], np.int32)
    # pymetis holds the GIL, so only in another process does it let Ctrl-C and other threads run.
    if Path(sys.executable or "").name.lower().startswith("python"):  # not if embedded or frozen
        with suppress(OSError, subprocess.CalledProcessError):
            command = [sys.executable, "-P", "-c", _METIS_APART]
            given = pickle.dumps((sys.path, pickle.dumps(arrays)))
            found = subprocess.run(command, input=given, capture_output=True, check=True).stdout
            if len(found) == 4 * count:
                return np.frombuffer(found, np.int32).copy()
    return None


def _by_separators(links: Any, scopes: Ragged) -> Ints:
    """Each round cuts every piece that is still large."""
    count, rng = links.shape[0], np.random.default_rng(0)
    nodes, separators = np.arange(count, dtype=np.int32), list[Ints]()
    while len(nodes):
        pieces, piece = csgraph.connected_components(links, connection="strong")
        sizes = np.bincount(piece)
        large = buckets(np.where(sizes[piece] > _LEAF, piece, -1), pieces).items
        if not len(large):
            break
        nodes, links = nodes[large], links[large][:, large]
        piece = (np.cumsum(sizes > _LEAF) - 1)[piece[large]]
        cut = _best_cuts(links, piece, _ATTEMPTS if sizes.max() > _TOP * count else 1, rng)
        separators.append(nodes[cut])
        nodes, links = nodes[~cut], links[~cut][:, ~cut]
    # The leaves still see the separators around them, which tells where their edges are.
    last = np.concatenate([nodes[:0], *separators[::-1]])
    order = min_degree(scopes, np.ones(count))
    return np.concatenate([order[~np.isin(order, last)], last])


def _best_cuts(links: Any, piece: Ints, attempts: int, rng: np.random.Generator) -> Ints:
    """Whether each node is in the smallest separator found for its piece."""
    cuts = np.array([separated(links, piece, rng) == SEPARATOR for _ in range(attempts)])
    best = np.argmin([np.bincount(piece, cut) for cut in cuts], axis=0)
    return np.asarray(cuts[best[piece], np.arange(len(piece))])
