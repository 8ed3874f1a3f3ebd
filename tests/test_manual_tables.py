"""Every argument that a table of the manual names exists in the function that the row is about.

A table can name an argument in three ways.

- In a call, as in `f(x, name=1)`. It must be a parameter of `f`.
- As a plain name, in a column headed "Argument" or "Option". It must be a parameter of the table's
  subject: the functions in the header, or else the last one in the text above.
- As `name=` in any cell. It must be a parameter of the subject, of a function in the same row, or
  of `xo.solve`, whose options every page may mention.

The flags on the page about the command line must be in the help of their section's command.
"""

import inspect
import pkgutil
import re
from collections import defaultdict
from functools import cache

import pytest

import xograph as xo
from tests.conftest import ROOT
from xograph.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOT_ARGUMENTS = ("There", "Attributes")  # columns about other libraries, and NetworkX's attributes
OTHER_LIBRARIES = ("np.", "numpy.", "scipy.", "nx.")


def read(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def has_arguments(thing):
    """Whether it is a function, or a class that a user calls. Errors and warnings are not."""
    if inspect.isclass(thing):
        return not issubclass(thing, BaseException)
    return inspect.isfunction(thing) or inspect.ismethod(thing)


@cache
def public():
    """The functions, classes and methods that the reference covers, by unqualified name."""
    found = defaultdict(list)

    def add(name, thing):
        if inspect.ismodule(thing):
            for member in thing.__all__:
                add(member, getattr(thing, member))
        elif has_arguments(thing):
            found[name].append(thing)
            for member, method in inspect.getmembers(thing, has_arguments):
                if not member.startswith("_"):
                    found[member].append(method)

    for path in re.findall(r"^::: (\S+)", read("reference.md"), re.MULTILINE):
        add(path.rpartition(".")[2], pkgutil.resolve_name(path))
    return dict(found)


def functions_called(name):
    """What `name` may refer to. Only a name that starts with `xo.` or `g.` is unambiguous."""
    first, *rest = name.split(".")
    if rest and first in ("xo", "g"):
        thing = xo if first == "xo" else xo.Graph
        for part in rest:
            thing = getattr(thing, part, None)
        return [thing] if has_arguments(thing) else []
    return public().get(name.rpartition(".")[2], [])


def spans(text):
    return re.findall(r"`([^`]+)`", text)


def functions_in(text):
    names = [re.match(r"([\w.]+)(\(|$)", span) for span in spans(text)]
    return [function for name in names if name for function in functions_called(name[1])]


def parameters(functions):
    return {name for function in functions for name in inspect.signature(function).parameters}


def passes_options_on(functions):
    return any(inspect.getfullargspec(function).varkw for function in functions)


def keywords(span):
    """Each `name=` in a piece of code, with the name of the call that it is in, or None."""
    calls = [None]
    for token in re.findall(r"[\w.]*\(|\)|\b[A-Za-z]\w*=(?!=)", span):
        if token.endswith("("):
            calls.append(token[:-1])
        elif token == ")":
            calls = calls[:-1] or [None]
        elif not re.fullmatch(r"[A-Z_]{4,}=", token):  # an environment variable
            yield token[:-1], calls[-1]


def tables(text):
    """Each table's header and rows, as lists of cells, and the prose that comes before it."""
    prose = ""
    for block in re.split(r"\n{2,}", re.sub(r"```.*?```", "", text, flags=re.DOTALL)):
        if block.startswith("|"):
            header, _, *rows = (
                [cell.strip() for cell in re.findall(r"((?:`[^`]*`|[^|`])*)\|", line[1:])]
                for line in block.splitlines()
            )
            yield header, rows, prose
        else:
            prose += block + "\n"


def arguments(text):
    """Each argument that the tables name, with the functions that may have it."""
    for header, rows, prose in tables(text):
        mentioned = (functions_in(f"`{span}`") for span in reversed(spans(prose)))
        subject = functions_in(" ".join(header)) or next(filter(None, mentioned), [])
        for row in [header, *rows]:
            ours = [
                (h, cell) for h, cell in zip(header, row, strict=True) if h not in NOT_ARGUMENTS
            ]
            in_row = functions_in(" ".join(cell for _, cell in ours))
            owners = subject + in_row if passes_options_on(subject) else subject
            for title, cell in ours:
                listed = row is not header and re.match(r"(Argument|Option)s?\b", title)
                for span in spans(cell):
                    if listed and (name := re.match(r"(\w+)($|\[|=)", span)):
                        yield name[1], owners
                        continue
                    for name, call in keywords(span):
                        if call is None:
                            yield name, [*subject, *in_row, xo.solve]
                        elif not call.startswith(OTHER_LIBRARIES):
                            yield name, functions_called(call)


def unknown_arguments(text):
    return [name for name, functions in arguments(text) if name not in parameters(functions)]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name != "command-line.md"], ids=lambda page: page.name
)
def test_arguments_in_tables_exist(page):
    assert unknown_arguments(page.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize("command", ["solve", "plan", "draw", "demo"])
def test_flags_exist(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flag = r"(?<![\w-])--?[a-z][a-z-]*"
    section = read("command-line.md").split(f"\n## {command}\n")[1].split("\n## ")[0]
    named = set(re.findall(flag, " ".join(spans(re.sub(r"(?s)```.*?```", "", section)))))
    assert named
    assert named <= set(re.findall(flag, capsys.readouterr().out))


@pytest.mark.parametrize(
    ("page", "right", "wrong", "name"),
    [
        ("hybrid.md", "| `log_likelihood` | Readings", "| `likelihood` | Readings", "likelihood"),
        ("hybrid.md", "| `x0`, `P0` |", "| `x0`, `emission` |", "emission"),  # that of `hmm`
        ("hybrid.md", "steps=7", "length=7", "length"),
        ("discrete.md", "`log_likelihood[time", "`likelihood[time", "likelihood"),
        ("fields.md", "`blur(x, width=", "`blur(x, sigma=", "sigma"),
        ("fitting.md", "`evidence`, `threads`", "`evidence`, `workers`", "workers"),
        ("migrating.md", "`lengths=`", "`sizes=`", "sizes"),
        ("reductions.md", "| `o=` |", "| `factors=` |", "factors"),
    ],
)
def test_a_wrong_name_is_caught(page, right, wrong, name):
    assert right in read(page)
    assert unknown_arguments(read(page).replace(right, wrong)) == [name]


def test_a_table_with_a_plain_header_is_about_the_function_above_it():
    page = "`xo.models.switching` declares it.\n\n| Argument | Forms |\n|---|---|\n| `{}` | Any |\n"
    assert unknown_arguments(page.format("log_likelihood")) == []
    assert unknown_arguments(page.format("likelihood")) == ["likelihood"]
