"""The usual wrong things, to give to any function in place of one array."""

import warnings

import numpy as np
from numpy.testing import assert_array_equal

import xograph as xo


def disguises(good):
    """The same whole numbers in other containers."""
    frozen = good.copy()
    frozen.flags.writeable = False
    strided = np.stack([good, -good], axis=-1)[..., 0]
    return [good.tolist(), good.astype(int), good.astype("f4"), frozen, strided, good.copy("F")]


def mistakes(good):
    gap = good.copy()
    gap.flat[-1] = np.nan
    return {
        "empty": good.ravel()[:0] if good.ndim < 2 else good[:0],
        "one": good.ravel()[:1].reshape((1,) * good.ndim),
        "transposed": good.T if good.ndim > 1 else good.reshape(1, -1, 1),
        "nan": gap,
        "infinite": np.where(np.isnan(gap), np.inf, gap),
        "text": good.astype(str),
    }


def check_argument(call, good, allowed):
    """Disguises change nothing. The `allowed` mistakes work, and the rest are refused."""
    good = np.array(good, float)
    expected = call(good.copy())
    assert np.isfinite(expected).all()
    for given in disguises(good):
        assert_array_equal(call(given), expected)
        assert_array_equal(given, good)
    worked = []
    for name, given in mistakes(good).items():
        try:
            with warnings.catch_warnings(action="ignore", category=xo.UnestimableWarning):
                call(given)
        except xo.ModelError:
            continue
        worked.append(name)
    assert worked == allowed.split(), worked
