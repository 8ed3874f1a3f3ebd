"""A MkDocs hook: lay the three source folders out as they are installed, and fence examples."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE = re.compile(r'^( *)>>> .*\n(?:\1(?!""")\S.*\n|\1 +\S.*\n)*', re.MULTILINE)


def on_startup(command, dirty):
    package = ROOT / "build" / "manual" / "xograph"
    shutil.rmtree(package, ignore_errors=True)
    for folder, place in (("xograph", ""), ("algorithms", "algorithms"), ("viz", "viz")):
        shutil.copytree(
            ROOT / folder, package / place, ignore=shutil.ignore_patterns("__pycache__")
        )
    for path in package.rglob("*.py"):
        fenced = EXAMPLE.sub(r"\1```pycon\n\g<0>\1```\n", path.read_text(encoding="utf-8"))
        # mkdocstrings knows a property by the module of its decorator.
        fenced = fenced.replace("from xograph._support.lazy import", "from functools import")
        path.write_text(fenced, encoding="utf-8")
