"""The compiled dense blocks equal NumPy at every remainder, and write nowhere else."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from xograph.algorithms.linalg import dense_native, lanes_native


@pytest.fixture(scope="module", params=[False, True], ids=["plain stores", "masked stores"])
def apply(request):
    """Both ways to end a row, whichever this processor would choose."""
    tile, one_row, add_scaled = dense_native._tile, dense_native._one_row, dense_native._add_scaled

    def products(out, keep, left, right, last):
        steps = out.strides[0], left.strides[0]
        tile(out[0], keep, -2.0, left[0], right, steps)
        one_row(out[4], keep, -2.0, left[4], right, steps)
        add_scaled(last, 3.0, last)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lanes_native, "_MASKED_STORES_ARE_QUICK", request.param)
        return numba.njit("void(f8[:, :], f8, f8[:, :], f8[:, :], f8[::1])")(products)


@pytest.mark.parametrize("keep", [0.0, 0.5])
def test_rows_of_every_length(apply, keep):
    rng = np.random.default_rng(0)
    for width in range(20):
        left, right = rng.standard_normal((3, 5)).T, rng.standard_normal((3, 30))[:, :width]
        out = rng.standard_normal((6, 30))
        expected = out.copy()
        expected[:5, :width] = keep * out[:5, :width] - 2 * left @ right
        expected[5, :width] *= 4
        out[:5, :width] += 0 if keep else np.nan  # with `keep` 0, what was there must not matter
        apply(out[:5, :width], keep, left, right, out[5, :width])
        assert_allclose(out, expected, 1e-13, 1e-14)
