"""XMLBIF 0.3: a Bayesian network as XML."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape
from typing import NoReturn
from xml.parsers import expat

from xograph._model.record import Model
from xograph.errors import FormatError
from xograph.formats.files import Budget
from xograph.formats.network import Network, network_of
from xograph.formats.numbers import line_of, parse_numbers, quoted, rows_text
from xograph.graph import Graph

_WRITABLE = re.compile(r"(?!\s)[^\x00-\x1f\ud800-\udfff\ufffe\uffff]+(?<!\s)")
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>", re.IGNORECASE)
_BYTES_PER_ELEMENT = 400
_DEEPEST = 50
_MOST_DEFAULTS = 1000  # characters; the parser copies attributes' defaults into every element


@dataclass(slots=True)
class _Element:
    tag: str
    line: int
    kind: str = "nature"
    pieces: list[str] = field(default_factory=list)
    children: list[_Element] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces)

    def all(self, *tags: str) -> list[_Element]:
        return [child for child in self.children if child.tag in tags]

    def one(self, tag: str) -> _Element:
        found = self.all(tag)
        if len(found) != 1:
            owner = f"<{self.tag}>" if self.tag else "The file"
            raise FormatError(f"{owner} needs one <{tag}>, not {len(found)}.", line=self.line)
        return found[0]

    def name(self) -> str:
        if not (name := self.text.strip()):
            raise FormatError(f"<{self.tag}> is empty.", line=self.line)
        return name


def read(text: str, budget: Budget) -> Graph:
    """The network in an XMLBIF text."""
    root = _parse(text, budget).one("BIF").one("NETWORK")
    network = Network(budget, lambda line: line)
    for variable in root.all("VARIABLE"):
        name = variable.one("NAME").name()
        if variable.kind not in ("nature", "chance", "discrete"):
            message = f"{quoted(name)} is of type {quoted(variable.kind)}; only 'nature' is read."
            raise network.fault(message, variable.line)
        labels = [outcome.name() for outcome in variable.all("OUTCOME", "VALUE")]
        network.add_variable(name, labels, variable.line)
    for definition in root.all("DEFINITION"):
        child = definition.one("FOR").name()
        parents = [given.name() for given in definition.all("GIVEN")]
        shape = network.table_shape(child, parents, definition.line)
        table = definition.one("TABLE")

        def line_at(place: int, table: _Element = table) -> int:
            return table.line - 1 + line_of(table.text, place)

        values = parse_numbers(table.text.replace(",", " "), budget, line_at)
        what = f"The table of {quoted(child)}"
        network.check_count(what, len(values), math.prod(shape), table.line)
        network.add_table(child, parents, values.reshape(shape))
    for older in root.all("PROBABILITY"):  # its tables run in another order
        raise network.fault("<PROBABILITY> is of XMLBIF 0.2. Save it as version 0.3.", older.line)
    return network.finished()


def _parse(text: str, budget: Budget) -> _Element:
    """The elements with their lines, which ElementTree would lose. Tags are put in upper case."""
    parser = expat.ParserCreate("utf-8")
    stack = [_Element("", 1)]
    defaults: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        budget.spend(_BYTES_PER_ELEMENT, "The number of elements")
        if len(stack) > _DEEPEST:
            raise FormatError("The elements are nested too deeply.")
        kinds = [value.lower() for key, value in attributes.items() if key.upper() == "TYPE"]
        element = _Element(tag.upper(), parser.CurrentLineNumber, kinds[0] if kinds else "nature")
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_entity(name: str, *details: object) -> NoReturn:
        raise FormatError(f"The entity {quoted(name)} is not expanded. Put its text in its place.")

    def check_default(element: str, name: str, kind: str, default: str | None, _: int) -> None:
        defaults.append(f"{name}={default}")
        if sum(map(len, defaults)) > _MOST_DEFAULTS:
            raise FormatError("The DTD declares too many attributes. Remove it.")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: stack.pop()
    parser.CharacterDataHandler = lambda data: stack[-1].pieces.append(data)
    parser.CommentHandler = lambda data: stack[-1].pieces.append("\n" * data.count("\n"))
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    parser.AttlistDeclHandler = check_default
    parser.buffer_text = True
    # The text is decoded already, and blank lines may have been put before the declaration.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    try:
        parser.Parse(text.encode("utf-8", "surrogatepass"), True)
    except expat.ExpatError as error:
        message = f"The XML is truncated or malformed: {expat.ErrorString(error.code)}."
        raise FormatError(message, line=error.lineno) from None
    except FormatError as error:
        error.line = parser.CurrentLineNumber
        raise
    return stack[0]


def write(graph: Model) -> Iterator[str]:
    """The lines of an XMLBIF file."""
    names, states, tables = network_of(graph, "XMLBIF", _WRITABLE.fullmatch)
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<BIF VERSION="0.3">\n<NETWORK>\n<NAME>unknown</NAME>'
    for name, labels in zip(names, states, strict=True):
        yield '<VARIABLE TYPE="nature">'
        yield _tagged("NAME", name)
        yield from (_tagged("OUTCOME", label) for label in labels)
        yield "</VARIABLE>"
    for _, (*parents, child), values in tables:
        yield "<DEFINITION>"
        yield _tagged("FOR", names[child])
        yield from (_tagged("GIVEN", names[parent]) for parent in parents)
        yield _tagged("TABLE", "\n    ".join(rows_text(values, " ")))
        yield "</DEFINITION>"
    yield "</NETWORK>\n</BIF>"


def _tagged(tag: str, text: str) -> str:
    return f"  <{tag}>{escape(text, quote=False)}</{tag}>"
