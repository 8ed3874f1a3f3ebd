import pytest

import xograph as xo
from tests.algorithms.awkward import check_argument

pytestmark = pytest.mark.usefixtures("interpreted")

Z, COV, GAIN = [[1, 2, 4], [3, 1, 1]], [[2, 1, 0], [1, 2, 0], [0, 0, 1]], [[1, 0], [1, 1], [0, 2]]


def read(model, z=Z, **noise):
    x = model.variable("x", shape=2, dim=3)
    model.observe(x, 0, std=3)
    model.observe(x, z, **noise)
    return model


def read_again(z):
    """The second call finds the observation prepared."""
    f = read(xo.Filter(), std=1)
    f.observe(f["x"], z, std=1)
    return f.mean("x")


def constrained(value):
    f = read(xo.Filter(), std=1)
    f.constrain(f["x"], value)
    return f.mean("x")


# A call, a good argument, and the mistakes that are none here.
ARGUMENTS = {
    "z": (lambda a: read(xo.Filter(), a, cov=COV).mean("x"), Z, "one nan"),
    "z again": (read_again, Z, "one nan"),
    "value": (constrained, Z, "one nan"),
    "std": (lambda a: read(xo.Filter(), std=a).std("x"), Z, "one infinite"),
    "cov": (lambda a: read(xo.Filter(), cov=a).cov("x"), COV, "transposed"),
    "gain": (lambda a: read(xo.Filter(), gain=a).log_likelihood, GAIN, ""),
    "swept z": (lambda a: xo.Filter.sweep(read(xo.Graph(), a, cov=COV)).mean("x"), Z, "one nan"),
    "swept gain": (lambda a: xo.Filter.sweep(read(xo.Graph(), gain=a)).cov("x"), GAIN, ""),
}


@pytest.mark.parametrize("argument", ARGUMENTS)
def test_each_array_works_or_is_refused(argument):
    check_argument(*ARGUMENTS[argument])
