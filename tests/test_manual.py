"""Every code sample in the docstrings, the manual and the notebooks runs."""

import doctest
import importlib
import json
import os
import re
import subprocess
import sys

import pytest

from tests.conftest import ROOT

SOURCES = ["xograph", "algorithms", "viz"]
MODULES = [
    ".".join(
        ["xograph"] * (folder != "xograph") + list(path.relative_to(ROOT).with_suffix("").parts)
    )
    for folder in SOURCES
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
PAGES = [
    path
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if "```python" in path.read_text(encoding="utf-8")
]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    module = importlib.import_module(name.removesuffix(".__init__"))
    failed, attempted = doctest.testmod(module, optionflags=doctest.ELLIPSIS)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_manual_samples(page, capsys):
    """A page's samples run in turn. A `text` block right after one is what it must print."""
    pattern = r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?"
    samples = re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL)
    assert samples
    names = {"__name__": "sample"}
    for code, shown in samples:
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert not shown or doctest.OutputChecker().check_output(shown, printed, flags), printed


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebook_runs_and_is_stored_with_its_figures(path):
    assert path.stat().st_size < 600_000
    outputs = [
        o for cell in json.loads(path.read_bytes())["cells"] for o in cell.get("outputs", [])
    ]
    assert any(kind.startswith("image/") for o in outputs for kind in o.get("data", {}))
    command = [sys.executable, "-c", "from nbclient.cli import main; main()", str(path)]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    del environment["MPLBACKEND"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
