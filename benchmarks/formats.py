"""Reading the largest network of the bnlearn repository: 5.5 MB of BIF, in under a second."""

import gzip
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.case import DATA, Case

CHECKED = "bg_24"


def unzipped():
    """pyAgrum reads no gzip, so both sides get the plain file."""
    folder = tempfile.TemporaryDirectory()
    path = Path(folder.name) / "diabetes.bif"
    path.write_bytes(gzip.decompress((DATA / "bif" / "diabetes.bif.gz").read_bytes()))
    return folder, str(path)  # the folder lasts as long as the input does


def ours(given):
    import xograph as xo
    from xograph.graph import model_of

    g = xo.read(given[1])
    (name,) = (name for name in g.observations if name.startswith(f"P({CHECKED} "))
    return np.sort(model_of(g).observations[name].table, axis=None)


def theirs(given):
    import pyagrum

    network = pyagrum.loadBN(given[1])  # it must outlive its tables
    return np.sort(network.cpt(CHECKED).toarray(), axis=None)


CASES = [Case("Read diabetes.bif", "pyAgrum", unzipped, ours, theirs, tolerance=1e-6)]
