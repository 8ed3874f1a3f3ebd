"""What was pickled opens for good, and what is pickled now names nothing internal."""

import ast
import copy
import os
import pickle
import pickletools
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import xograph as xo
from tests.conftest import ROOT
from tests.promises import check, stored
from xograph import _pickles
from xograph._pickles import kinds, posteriors, released

pytestmark = pytest.mark.usefixtures("interpreted")
EXPECTED = {archive: check.expected_answers(archive) for archive in check.ARCHIVES}
RELEASED = EXPECTED["released.zip"]


def globals_in(data):
    """By the opcodes of protocol 3, which spells each global out."""
    return {argument for code, argument, _ in pickletools.genops(data) if code.name == "GLOBAL"}


def fresh(folder, *arguments):
    command = [sys.executable, "-m", "tests.promises.check", *arguments]
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(folder))


@pytest.mark.parametrize(("archive", "name"), [(a, n) for a in EXPECTED for n in EXPECTED[a]])
def test_stored_pickles_give_their_answers(archive, name):
    thing = pickle.loads(check.read(archive, f"{name}.pickle"))
    again = pickle.loads(pickle.dumps(thing))
    check.assert_answers(name, thing, EXPECTED[archive][name])
    check.assert_answers(name, again, EXPECTED[archive][name])


@pytest.mark.parametrize("archive", EXPECTED)
def test_in_a_fresh_process(archive):
    fresh(ROOT, archive)


def test_the_latest_version_has_an_archive():
    assert f"version-{kinds.VERSION}.zip" in EXPECTED


def test_the_unpickler_written_in_python_which_joblib_uses():
    for name in ("rotations_max_memory", "cluster", "best_capped", "table_beliefs"):
        thing = pickle._loads(check.read("released.zip", f"{name}.pickle"))
        check.assert_answers(name, thing, RELEASED[name])


@pytest.mark.filterwarnings("ignore::xograph.UnestimableWarning")
@pytest.mark.parametrize("name", [name for name in stored.CASES if name != "errors"])
def test_a_new_pickle_names_only_the_loader(name):
    thing = stored.CASES[name][0]()
    expected = {k: (a.shape, a.tolist()) for k, a in stored.answers(name, thing).items()}
    data = pickle.dumps(thing, 3)
    ours = {found for found in globals_in(data) if found.startswith("xograph")}
    assert ours == {"xograph._pickles load"}
    others = {found.split()[0].split(".")[0] for found in globals_in(data) - ours}
    assert others <= {
        "builtins",
        "numpy",
        "_operator",
        "fractions",
        "tests",
    }  # the last 3: a user's
    check.assert_answers(name, pickle.loads(data), expected)
    check.assert_answers(name, copy.deepcopy(thing), expected)


def test_every_home_is_where_its_class_is_defined():
    for kind, entry in (kinds.PUBLIC | kinds.PARTS | kinds.ERRORS).items():
        cls = kinds.class_of(kind)
        assert f"{cls.__module__}.{cls.__name__}" == f"xograph.{entry.home}"


@pytest.mark.parametrize(("kind", "version"), [("graph", kinds.VERSION + 1), ("novelty", 1)])
def test_a_newer_pickle_is_refused(kind, version):
    class Future:
        def __reduce__(self):
            return _pickles.load, (kind, version, {})

    with pytest.raises(xo.FormatError, match=r"newer xograph.*Upgrade"):
        pickle.loads(pickle.dumps(Future()))


def test_an_older_state_is_upgraded(monkeypatch):
    data = pickle.dumps(xo.to_tree(stored.ring()))
    monkeypatch.setitem(kinds.UPGRADES, ("tree", kinds.VERSION), lambda s: s | {"method": "new"})
    monkeypatch.setattr(kinds, "VERSION", kinds.VERSION + 1)
    assert pickle.loads(data).method == "new"


def test_a_posterior_is_solved_once_and_only_when_used(monkeypatch):
    post, calls, solved = xo.solve(stored.field()), [], posteriors.solved
    monkeypatch.setattr(posteriors, "solved", lambda state: calls.append(1) or solved(state))
    twin = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(post))))
    assert type(twin) is type(post) and not calls
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: twin.chi2, range(4))) == [post.chi2] * 4
    assert calls == [1] and not hasattr(twin, "marginal")


def test_a_limit_on_memory_does_not_keep_a_posterior_shut():
    post = xo.solve(stored.field())
    load, (kind, version, state), _ = post.__reduce__()
    with pytest.warns(RuntimeWarning, match="without its max_memory=10"):
        assert load(kind, version, state | {"max_memory": 10}).chi2 == post.chi2


def test_diagnostics_are_plain_state():
    g = stored.field()
    g.observe(next(iter(g.variables.values())).ravel()[:2] @ [1, -1], 0, std=1e-7)
    report = xo.solve(g).diagnostics
    data = pickle.dumps(report, 3)
    assert {name for name in globals_in(data) if "xograph" in name} == {"xograph._pickles load"}
    assert report.rejected[0].method == "Cholesky" and pickle.loads(data) == report


def test_marginal_map_on_an_aggregated_graph():
    g = stored.network()
    post = xo.solve(xo.aggregate(g, x=[g["x"][:, 0]]), xo.MaxProduct(over=g["x"][0]))
    assert pickle.loads(pickle.dumps(post)).log_value == pytest.approx(post.log_value)


def test_a_load_that_fails_leaves_nothing_behind():
    data = check.read("released.zip", "rotations.pickle")
    with pytest.raises((pickle.UnpicklingError, EOFError)):
        pickle.loads(data[:-1])
    with pytest.raises(pickle.UnpicklingError):
        pickle.loads(data[:-2] + b"\xff.")  # in place of the opcode that sets the state
    assert not released._loading


# A checkout in which the code has changed. Each change below is one that must break no pickle.

IMPOSTORS = """
import collections
{0} = collections.namedtuple("{0}", "only_this_field")
""", """
import dataclasses
@dataclasses.dataclass(slots=True)
class {0}:
    only_this_field: int
""", """
class {0}:
    def __init__(self): raise NotImplementedError
    def __setstate__(self, state): raise NotImplementedError
"""  # fmt: skip


def source_of(folder, module):
    top = [] if module.startswith("algorithms.") else ["xograph"]
    return folder.joinpath(*top, *module.split(".")).with_suffix(".py")


def rename(folder, old, new):
    """Rename a word throughout, but for the record of the release."""
    for path in folder.rglob("*.py"):
        if path.name != "released.py" and "tests" not in path.relative_to(folder).parts:
            text = path.read_text(encoding="utf-8")
            path.write_text(re.sub(rf"\b{old}\b", new, text), encoding="utf-8")


def test_after_the_code_has_moved_and_changed(tmp_path):
    for name in ("xograph", "algorithms", "viz", "tests/promises"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))

    # Every internal class that a released pickle names gets another name, ...
    freed = [(m, name) for m, names in released._RETIRED.items() for name in names.split()]
    freed += [(m, name) for m, names in released._INTERNAL.items() for name in names]
    present = []
    for module, name in freed:
        if (path := source_of(tmp_path, module)).exists():
            body = ast.parse(path.read_text(encoding="utf-8")).body
            if any(isinstance(node, ast.ClassDef) and node.name == name for node in body):
                present.append((module, name))
    public = {name for names in released._PUBLIC.values() for name in names}
    renamed = {name for _, name in present} - (public - {"Rows", "Filtered"}) | {"BestHistory"}
    rename(tmp_path, f"({'|'.join(renamed)})", r"\1Now")

    # ... and most of the old names go to classes of other kinds.
    for number, (module, name) in enumerate(present):
        retired = name in released._RETIRED.get(module, "").split()
        if name in renamed and number % 4 < (3 if retired else 1):
            with source_of(tmp_path, module).open("a", encoding="utf-8") as file:
                file.write(IMPOSTORS[number % 4].format(name))

    # Some modules, public and internal, go altogether.
    for kind in ("term", "noise", "filtered", "gaussian posterior"):
        stem = source_of(tmp_path, kinds.home_of(kind).rpartition(".")[0]).stem
        for path in list(tmp_path.rglob(f"{stem}.py")):
            path.rename(path.with_stem(f"{stem}_now"))
        rename(tmp_path, rf'(?<=[."]){stem}(?= import|\.[A-Z])', f"{stem}_now")
    fresh(tmp_path, "released.zip")
