import ast
import tomllib

import xograph as xo
from tests.conftest import ROOT


def test_every_package_is_installed():
    found = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for folder in ("xograph", "algorithms", "viz")
        for path in (ROOT / folder).rglob("__init__.py")
    }
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {n if n.startswith("xograph") else f"xograph.{n}" for n in found}


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in xo.__all__:
        found = getattr(xo, name)
        path = f"{found.__module__}.{name}" if callable(found) else found.__name__
        assert f"::: {path}\n" in reference


def test_type_checkers_see_what_is_loaded_on_first_use():
    source = ast.parse((ROOT / "xograph" / "__init__.py").read_text(encoding="utf-8"))
    block = next(n for n in source.body if ast.unparse(n).startswith("if TYPE_CHECKING"))
    seen = {}
    exec(ast.unparse(block.body), {}, seen)
    assert seen == {name: getattr(xo, name) for name in [*xo._OBJECTS, *xo._MODULES]}
    assert set(seen) <= set(xo.__all__)
