"""Load the stored pickles, and compare their answers. Run as a module, it is a fresh process."""

import pickle
import sys
import zipfile
from pathlib import Path

HERE = Path(__file__).parent
ARCHIVES = sorted(path.name for path in HERE.glob("*.zip"))


def read(archive, member):
    with zipfile.ZipFile(HERE / archive) as files:
        return files.read(member)


def expected_answers(archive):
    return pickle.loads(read(archive, "answers"))


def assert_answers(name, thing, expected):
    """Later versions may give more, such as a new field in a named tuple."""
    import numpy as np

    from tests.promises import stored

    found = stored.answers(name, thing)
    for place, (shape, values) in expected.items():
        wanted, where = np.array(values).reshape(shape), f"{name}{place}"
        assert found[place].shape == shape, where
        if wanted.dtype.kind == "f":
            np.testing.assert_allclose(found[place], wanted, 1e-7, 1e-9, err_msg=where)
        else:
            np.testing.assert_array_equal(found[place], wanted, err_msg=where)


def main(archive):
    expected = expected_answers(archive)
    assert "xograph" not in sys.modules
    pickles = {name: read(archive, f"{name}.pickle") for name in expected}
    # Posteriors last, since the first of them brings in names that the others must do without.
    for name in sorted(pickles, key=lambda name: b"Problem" in pickles[name]):
        assert_answers(name, pickle.loads(pickles[name]), expected[name])
    print(sys.modules["xograph"].__file__)


if __name__ == "__main__":
    main(*sys.argv[1:])
