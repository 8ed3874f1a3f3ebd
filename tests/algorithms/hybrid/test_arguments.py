import numpy as np
import pytest

import xograph as xo
from tests.algorithms.awkward import check_argument

pytestmark = pytest.mark.usefixtures("interpreted")

Z, TABLE = [[1, 2], [9, 1], [2, 2]], [[3, 1], [1, 1], [2, 1]]


def both_kernels(z=Z, table=TABLE, std=Z, weights=TABLE):
    g = xo.Graph()
    x, mode = g.variable("x", shape=3, dim=2), g.variable("mode", shape=3, states=2)
    g.observe(x[0], 0, std=5)
    g.observe(x[1:] - x[:-1], 0, std=1)
    g.factor([mode], table)
    g.observe(x, z, std=1, when=(mode, 0))
    g.observe(x, z, std=std, when=(mode, 1))
    best, post = xo.solve(g), xo.solve(g, xo.GaussianSum())
    answers = [best.assignment(mode), post.marginal(mode)]
    for query in ("mean", "std", "cov", "estimable"):
        answers += [getattr(result, query)(weights @ x[-1]) for result in (best, post)]
    return np.concatenate([answer.ravel() for answer in answers])


# A call, a good argument, and the mistakes that are none here.
ARGUMENTS = {
    "z": (lambda a: both_kernels(z=a), Z, "one nan"),
    "table": (lambda a: both_kernels(table=a), TABLE, ""),
    "std": (lambda a: both_kernels(std=a), Z, "one infinite"),
    "query": (lambda a: both_kernels(weights=a), TABLE, "empty"),
}


@pytest.mark.parametrize("argument", ARGUMENTS)
def test_each_array_works_or_is_refused(argument):
    check_argument(*ARGUMENTS[argument])
