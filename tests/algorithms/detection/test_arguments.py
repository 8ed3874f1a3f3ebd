import numpy as np
import pytest

import xograph as xo
from tests.algorithms.awkward import check_argument
from xograph.algorithms import detection
from xograph.algorithms.detection import Failure, isolate, scan

pytestmark = pytest.mark.usefixtures("interpreted")

Y = [[1, 2], [2, 1], [3, 30]]


def gauges(y=Y):
    g = xo.Graph()
    x = g.variable("x", shape=3)
    g.observe(x[1:] - x[:-1], 0, std=1)
    g.observe(xo.stack([x, x], axis=1), y, std=1, name="gauge")
    return g


def scanned(y=Y, signature=(0, 1), **options):
    return scan(gauges(y), Failure({"gauge": signature}), **options)


def rejecting(signature):
    failures = {"one": Failure({"gauge": [0, 1]}), "other": Failure({"gauge": signature})}
    return isolate(gauges(), failures)["one"].finding()


def checks(values):
    return detection.parity_checks(gauges(), "gauge").innovations({"gauge": values})


# A call, a good argument, and the mistakes that are none here.
ARGUMENTS = {
    "chi2_test": (lambda a: detection.chi2_test(gauges(a)), Y, "one nan"),
    "residuals": (lambda a: detection.normalized_residuals(gauges(a))["gauge"], Y, "one nan"),
    "critical": (lambda a: len(detection.critical_readings(gauges(a))), Y, "one nan"),
    "remove": (lambda a: detection.remove_bad_readings(gauges(a)).posterior.chi2, Y, "one nan"),
    "parity": (checks, np.ravel(Y), "nan"),
    "scan": (lambda a: scanned(a).finding(), Y, "one nan"),
    "signature": (lambda a: scanned(signature=a).finding(), [[0, 1], [0, 1], [0, 2]], "one"),
    "nuisance": (rejecting, [[1, 0], [2, 0], [1, 0]], "one"),
    "noncentrality": (detection.chi2_test(gauges()).power, [0, 2, 2.0**62], "empty one transposed"),
}


def test_a_vast_failure_is_certain_to_be_seen():
    assert detection.chi2_test(gauges()).power(1e300) == 1
    assert (scanned().power(1e200)[-1] == 1).all()


@pytest.mark.parametrize("argument", ARGUMENTS)
def test_each_array_works_or_is_refused(argument):
    check_argument(*ARGUMENTS[argument])
