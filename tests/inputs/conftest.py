import warnings

import pytest


@pytest.fixture(autouse=True)
def no_unexpected_warning(interpreted):
    with warnings.catch_warnings(action="error"):
        yield
