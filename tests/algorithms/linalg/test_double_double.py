"""Double-double arithmetic beside rationals, interpreted and compiled."""

from fractions import Fraction

import numpy as np
import pytest

from xograph._support.compiling import compiled_in_place
from xograph.algorithms.linalg.dense import dot
from xograph.algorithms.linalg.double_double import multiply_add, over, root


@compiled_in_place
def operations(a, b, c, out):
    for i in range(len(a)):
        out[0, i], out[1, i] = multiply_add(a[i], b[i], c[i]), over(a[i], b[i])
        out[2, i], out[3, i] = root(a[i]), dot(b[:i], c[:i])


def exactly(numbers):
    return np.array([Fraction(z.real) + Fraction(z.imag) for z in numbers])


@pytest.mark.parametrize("mode", ["never", "always"])
def test_each_operation_keeps_thirty_digits(monkeypatch, mode):
    monkeypatch.setenv("XOGRAPH_COMPILE", mode)
    rng = np.random.default_rng(0)
    high = rng.uniform(1, 2, (3, 70)) * 10.0 ** rng.integers(-3, 4, (3, 70))
    high[1] *= rng.choice([-1, 1], 70)
    given, out = (
        high + 1j * high * rng.uniform(-1, 1, high.shape) / 2**54,
        np.empty((4, 70), complex),
    )
    operations.sized(1)(*given, out)
    (a, b, c), (sums, ratios, roots, dots) = map(exactly, given), map(exactly, out)
    assert (abs(sums - (a + b * c)) <= 1e-30 * (a + abs(b * c))).all()
    assert (abs(ratios * b - a) <= 1e-30 * a).all()
    assert (abs(roots * roots - a) <= 1e-30 * a).all()
    assert (abs(dots[1:] - np.cumsum(b * c)[:-1]) <= 1e-30 * np.cumsum(abs(b * c))[:-1]).all()
