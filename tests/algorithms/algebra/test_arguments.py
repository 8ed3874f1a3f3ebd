import numpy as np
import pytest

from tests.algorithms.awkward import check_argument
from xograph.algorithms.algebra import Finite, Linear

pytestmark = pytest.mark.usefixtures("interpreted")

A, Z, COV = [[1, 0], [1, 1], [0, 2]], [1, 2, 4], [[2, 1, 0], [1, 2, 0], [0, 0, 1]]
SEEN, SYMBOLIC = Linear({"x": A}, Z, std=1), Linear({"x": A}, "y", std=1)
EXACT, NEXT = Linear({"x": A}, "y", std=0), Finite("b", [1, 2, 3])

# A call, a good argument, and the mistakes that are none here.
ARGUMENTS = {
    "A": (lambda a: Linear({"x": a}, Z, std=1).mean("x"), A, ""),
    "E": (lambda a: Linear({"x": A}, {"y": a}, std=1).gain("x", "y"), A, ""),
    "y": (lambda a: Linear({"x": A}, a, std=1).chi2, Z, "one nan"),
    "std": (lambda a: Linear({"x": A}, Z, std=a).cov("x"), Z, "one infinite"),
    "cov": (lambda a: Linear({"x": A}, Z, cov=a).log_likelihood, COV, "transposed"),
    "gain": (lambda a: Linear({"x": A}, Z, gain=a).cov("x"), A, ""),
    "given": (lambda a: SYMBOLIC.given({"y": a}).mean("x"), Z, "nan"),
    "innovations": (lambda a: SYMBOLIC.innovations({"y": a}), Z, "nan"),
    "parity": (lambda a: EXACT.parity({"y": a}), Z, "nan"),
    "mean of": (lambda a: SEEN.mean({"x": a}), A, "empty"),
    "cov of": (lambda a: SEEN.cov({"x": a}), A, "empty"),
    "estimable": (lambda a: SEEN.estimable({"x": a}), A, "empty"),
    "table": (lambda a: (Finite(["b", "a"], a) & NEXT).table("a", "b"), A, ""),
    "logs": (lambda a: np.array((Finite("b", a, log=True) & NEXT).assignment("b")), Z, ""),
}


@pytest.mark.parametrize("argument", ARGUMENTS)
def test_each_array_works_or_is_refused(argument):
    check_argument(*ARGUMENTS[argument])
