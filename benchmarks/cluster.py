"""A grid on a local Dask cluster, beside the local solve: `python -m benchmarks.cluster`."""

import argparse
import os
import pickle
import time

import numpy as np

from benchmarks.scaling import grid


def sent(dask_worker):
    return dask_worker.transfer_outgoing_bytes_total


def timed(side, client):
    import xograph as xo

    began = time.perf_counter()
    post = xo.solve(grid(side), client=client)
    answers = post.mean("x"), post.var("x")
    return time.perf_counter() - began, answers, post


def main():
    from distributed import Client, LocalCluster

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1024)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--memory", type=float, default=4e9, help="each worker's limit, in bytes")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    os.environ["XOGRAPH_COMPILE"] = "always"
    _, expected, post = timed(options.side, None)
    solved = post._solver.checked.factor
    cliques, parts = solved.equations.analysis.cliques, solved.run.parts
    factor = 4.0 * (cliques.frontal * (2 * cliques.lists.lengths + 3 - cliques.frontal)).sum()
    inputs = sum(len(pickle.dumps(solved.load(index))) for index in range(len(parts)))
    del post, solved, cliques, parts
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=options.workers, memory_limit=options.memory, **settings) as cluster,
        Client(cluster) as client,
    ):
        timed(256, client)  # each worker loads the compiled code
        before = sum(client.run(sent).values())
        local = spread = np.inf
        for _ in range(options.repeats):  # in turn, so that both meet the same noise
            local = min(local, timed(options.side, None)[0])
            seconds, answers = timed(options.side, client)[:2]
            spread = min(spread, seconds)
        moved = (sum(client.run(sent).values()) - before) / options.repeats
    assert np.array_equal(answers, expected)
    print(
        f"Factor: {factor / 1e6:.0f} MB; {options.workers} workers of {options.memory / 1e6:.0f} MB"
    )
    print(f"Time: {spread:.2f} s, {spread / local:.2f}× the local {local:.2f} s; equal answers")
    print(f"Moved: {inputs / 1e6:.0f} MB of graph, {moved / 1e6:.0f} MB of messages and answers")


if __name__ == "__main__":
    main()
