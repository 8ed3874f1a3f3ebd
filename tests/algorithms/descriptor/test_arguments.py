import numpy as np
import pytest

import xograph as xo
from tests.algorithms.awkward import check_argument
from xograph.algorithms.descriptor import Filter, System, kronecker

pytestmark = pytest.mark.usefixtures("interpreted")

WIDE, TALL, COV = [[1, 0, 2], [0, 1, 1]], [[1, 0], [2, 1], [0, 3]], [[2, 1], [1, 2]]
SERIES = [[1, 2], [0, 1], [3, 1], [2, 2]]
FAMILIAR = {"E": np.diag([4, 4, 4]), "A": np.eye(3), "B": TALL, "C": WIDE, "D": COV, "G": TALL}
FAMILIAR |= {"Q": COV, "R": COV, "V": [[1, 1, 0], [0, 0, 1]], "x0": [1, 2], "P0": COV}
GENERAL = {"E": TALL, "F": np.ones((3, 2)), "G": [[0, 1], [1, 0], [1, 1]], "H": np.eye(3)}
GENERAL |= {"L": TALL, "K": [[1, 0], [1, 1]], "M": WIDE, "mu": [1, 2]}
SYSTEM = System.from_state_space(**FAMILIAR)


def familiar(name, allowed=""):
    def call(given):
        return System.from_state_space(**FAMILIAR | {name: given}).filter(SERIES, SERIES).mean

    return call, FAMILIAR[name], allowed


def general(name, allowed=""):
    def call(given):
        return System(**GENERAL | {name: given}).filter(SERIES[:3], SERIES).mean

    return call, GENERAL[name], allowed


# A call, a good argument, and the mistakes that are none here.
ARGUMENTS = {
    **{name: familiar(name) for name in ["B", "C", "G", "V", "x0"]},
    **{name: familiar(name, "transposed") for name in ["E", "A", "D", "Q", "R", "P0"]},
    **{f"general {name}": general(name) for name in ["E", "F", "G", "L", "M", "mu"]},
    **{f"general {name}": general(name, "transposed") for name in ["H", "K"]},
    "filter y": (lambda a: SYSTEM.filter(a, SERIES).cov, SERIES, "nan"),
    "filter u": (lambda a: SYSTEM.filter(SERIES, a).mean, SERIES, ""),
    "graph y": (lambda a: xo.solve(SYSTEM.graph(a, SERIES)).mean("x"), SERIES, "nan"),
    "map u": (lambda a: SYSTEM.map_estimate(SERIES, a), SERIES, ""),
    "steady y": (lambda a: SYSTEM.steady_state().filter(a, SERIES), SERIES, ""),
    "update y": (lambda a: Filter(SYSTEM).update(a, [1, 2]).mean, [1, 2], "nan"),
    "update u": (lambda a: Filter(SYSTEM).update([1, 2], a).mean, [1, 2], "transposed"),
    "simulate u": (lambda a: SYSTEM.simulate(4, a, rng=0).y, SERIES, ""),
    "start": (lambda a: SYSTEM.simulate(2, SERIES, start=a, rng=0).x, [1, 2, 3], ""),
    "free": (lambda a: SYSTEM.simulate(2, SERIES, free=a, rng=0).x, WIDE, "one"),
    "pencil E": (lambda a: kronecker(a, np.ones((2, 3))).S, WIDE, ""),
    "pencil F": (lambda a: kronecker(np.ones((2, 3)), a).T, WIDE, ""),
}


@pytest.mark.parametrize("argument", ARGUMENTS)
def test_each_array_works_or_is_refused(argument):
    check_argument(*ARGUMENTS[argument])
