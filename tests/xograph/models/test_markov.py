"""`hmm` against every state sequence, written out."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo

pytestmark = pytest.mark.usefixtures("interpreted")


def enumerated(y, moves, emission, start, end):
    """The total weight of one sequence, and its marginals."""
    on_moves = emission.ndim == 3
    length = len(y) + on_moves
    weights = np.zeros((length, len(start)))
    for path in itertools.product(range(len(start)), repeat=length):
        weight = start[path[0]] * end[path[-1]]
        weight *= math.prod(moves[t][path[t], path[t + 1]] for t in range(length - 1))
        for t, symbol in enumerate(y):
            if not np.isnan(symbol):
                weight *= emission[(*path[t : t + 1 + on_moves], int(symbol))]
        weights[range(length), path] += weight
    return weights[0].sum(), weights / weights[0].sum()


@pytest.mark.parametrize("on", ["state", "transition"])
@pytest.mark.parametrize("lengths", [None, [3, 1, 4]])
@pytest.mark.parametrize("symbols", [True, False])
def test_every_option(on, lengths, symbols):
    rng, extra = np.random.default_rng(0), on == "transition"
    y = np.array([0, 3, np.nan, 1, 2, 2, np.nan, 0])
    sequences = np.split(y, np.cumsum(lengths)[:-1]) if lengths else y.reshape(2, 4)
    counts = [len(sequence) - 1 + extra for sequence in sequences]
    moves, emission = rng.random((sum(counts), 3, 3)), rng.random((3,) * (1 + extra) + (4,))
    start, end = rng.random(3), rng.random(3)
    given = {"y": y if lengths else sequences, "emission": emission}
    if not symbols:
        logs = np.log(np.moveaxis(emission, -1, 0))[np.nan_to_num(given["y"]).astype(int)]
        logs[np.isnan(given["y"])] = np.nan
        given = {"log_likelihood": logs}
    g, stack = xo.Graph(), moves if lengths else moves.reshape(2, -1, 3, 3)
    x = xo.models.hmm(
        g, "x", **given, transition=stack, start=start, end=end, on=on, lengths=lengths
    )
    pairs = zip(sequences, np.split(moves, np.cumsum(counts)), strict=False)
    totals, marginals = zip(*(enumerated(*p, emission, start, end) for p in pairs), strict=True)
    post = xo.solve(g)
    assert post.log_likelihood == pytest.approx(np.log(totals).sum())
    assert_allclose(post.marginal(x).reshape(-1, 3), np.concatenate(marginals), 1e-12)


def test_agrees_with_hmmlearn():
    peer = pytest.importorskip("hmmlearn.hmm").CategoricalHMM(5, n_features=7)
    rng, g = np.random.default_rng(1), xo.Graph()
    peer.startprob_, y, lengths = rng.dirichlet(np.ones(5)), rng.integers(7, size=400), [150, 250]
    peer.transmat_, peer.emissionprob_ = (rng.dirichlet(np.ones(n), 5) for n in (5, 7))
    model = {"transition": peer.transmat_, "emission": peer.emissionprob_, "start": peer.startprob_}
    x = xo.models.hmm(g, "x", y, lengths=lengths, **model)
    post, (total, marginals) = xo.solve(g), peer.score_samples(y[:, None], lengths)
    assert post.log_likelihood == pytest.approx(total)
    assert_allclose(post.marginal(x), marginals, 1e-9)
    assert xo.solve(g, xo.MaxProduct()).log_value == pytest.approx(
        peer.decode(y[:, None], lengths)[0]
    )


GOOD = {
    "y": [0, 1, 1],
    "transition": [[0.9, 0.1], [0.4, 0.6]],
    "emission": [[0.8, 0.2], [0.3, 0.7]],
}


@pytest.mark.parametrize(
    "y",
    [
        np.array([1, 1, 0], np.uint8)[::-1],
        np.array([0, 1, 1], np.float32),
        np.array([False, True, True]),
        np.ma.array([0, 1, 1, 9], mask=[0, 0, 0, 1]),
        [0, 1, 1, None],
    ],
)
def test_kinds_of_readings(y):
    g, plain = xo.Graph(), xo.Graph()
    assert xo.models.hmm(g, "x", **GOOD | {"y": y}, states=["a", "b"]).states == ["a", "b"]
    xo.models.hmm(plain, "x", **GOOD)
    assert xo.solve(g).log_likelihood == pytest.approx(xo.solve(plain).log_likelihood)


def test_one_reading():
    g = xo.Graph()
    x = xo.models.hmm(g, "x", **GOOD | {"y": [1]})
    assert_allclose(xo.solve(g).marginal(x), [[2 / 9, 7 / 9]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.array([0, 2])}, r"from 0 to 1, or NaN, but is 2 at \[1\]"),
        ({"y": np.array([0, -1])}, "is -1"),
        ({"y": [0.5]}, "is 0.5"),
        ({"y": [np.inf]}, "is inf"),
        ({"y": []}, "no readings"),
        ({"y": 1}, "not one number"),
        ({"y": [[0], [1], [1]]}, r"y.ravel\(\)"),
        ({"y": None}, "y with emission"),
        ({"log_likelihood": np.zeros((3, 2))}, "log_likelihood alone"),
        ({"y": None, "emission": None, "log_likelihood": [[0, np.nan]]}, r"nan at \[0, 1\]"),
        ({"y": None, "emission": None, "log_likelihood": np.zeros((2, 3))}, r"\(steps, 2\)"),
        ({"transition": [[0.9, 0.4], [0.1, 0.6]]}, "Transpose"),
        ({"transition": [[1, 0]]}, "square"),
        ({"transition": np.ones((3, 2, 2))}, r"stack of shape \(2, 2, 2\)"),
        ({"transition": [[np.nan, 1], [0, 1]]}, "finite"),
        ({"emission": np.ones((3, 2))}, r"\(2, symbols\)"),
        ({"start": np.ones((3, 2))}, "start has shape"),
        ({"end": [-1, 1]}, "not negative"),
        ({"on": "transitions"}, "Did you mean 'transition'"),
        ({"lengths": [1, 1]}, "sum to the 3"),
        ({"lengths": [3, 0]}, "at least 1"),
        ({"states": "abc"}, "states"),
        ({"states": [1, 2, 3]}, "3 labels"),
    ],
)
def test_bad_input_leaves_the_graph_alone(change, message):
    g = xo.Graph()
    with pytest.raises(xo.ModelError, match=message):
        xo.models.hmm(g, "x", **GOOD | change)
    assert not g.variables and not g.observations
