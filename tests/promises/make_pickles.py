"""Write an archive of the pickles in `stored.py`, each with the answers that it gave.

An archive is made once and never changed. `released.zip` was made by commit d25eff6, with this
folder copied into a checkout of that commit:

    XOGRAPH_COMPILE=never python -m tests.promises.make_pickles released.zip

Each version of the plain state gets an archive in the same way, such as `version-1.zip`.
"""

import pickle
import sys
import zipfile

import xograph as xo
from tests.promises import stored


def plain(found):
    """Without NumPy's own pickles, which would be most of the size."""
    return {place: (a.shape, a.ravel().tolist()) for place, a in found.items()}


def check_paths(things):
    """In the release, each case must have gone the way that its name says."""
    paths = {"cholesky": "Fast", "reflections": "Reflected", "rotations": "Careful"}
    assert {name: type(things[name]._solver.final).__name__ for name in paths} == paths
    assert things["max_memory"]._solver.final.run._workers._first_pass
    assert things["wide_rows"]._solver.final.layout._wide
    assert type(things["sum_chain"]._first).__name__ == "ChainSolver"
    assert type(things["max_chain"]._first).__name__ == "ChainSolver"
    assert not things["best_capped"].optimal and not things["mixture_capped"].exact


def forget_under_any_limit():
    """The release drops states only from models far too large for a fixture."""
    from xograph.algorithms.scheduling import scheduler

    workers = scheduler.LocalWorkers
    scheduler.LocalWorkers = lambda parts, resources, _: workers(
        parts, resources, frozenset(range(len(parts)) if resources.max_memory else ())
    )


def main(path):
    if released := path.endswith("released.zip"):
        forget_under_any_limit()
    things = {name: make() for name, (make, _) in stored.CASES.items()}
    pickles = {name: pickle.dumps(thing) for name, thing in things.items()}
    if released:
        from distributed import Client  # only now, since it changes how errors pickle

        with Client(processes=False, n_workers=1, dashboard_address=None) as client:
            pickles["cluster"] = pickle.dumps(xo.solve(stored.field(4), client=client))
    expected = {name: plain(stored.answers(name, thing)) for name, thing in things.items()}
    if released:
        check_paths(things)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for name, data in pickles.items():
            archive.writestr(f"{name}.pickle", data)
        archive.writestr("answers", pickle.dumps(expected))


if __name__ == "__main__":
    main(sys.argv[1])
