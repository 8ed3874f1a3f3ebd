"""Graphs in files: BIF, XMLBIF, UAI and the native `.npz`. See `docs/formats.md`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, Literal, SupportsIndex, overload

from xograph.errors import FormatError, ModelError
from xograph.formats import bif, native_reader, native_writer, uai, xmlbif
from xograph.formats.files import Budget, blaming, replacing, text_of, unzipped
from xograph.graph import Graph, model_of
from xograph.tree import Tree

__all__ = ["read", "write"]

_NATIVE, _EVIDENCE = ".npz", ".evid"
_READERS = {".bif": bif.read, ".xmlbif": xmlbif.read, ".uai": uai.read}
_WRITERS = {".bif": bif.write, ".xmlbif": xmlbif.write, ".uai": uai.write}


@overload
def read(
    path: str | os.PathLike[str],
    *,
    tree: Literal[False] = False,
    encoding: str | None = None,
    max_bytes: float | None = None,
) -> Graph: ...


@overload
def read(
    path: str | os.PathLike[str],
    *,
    tree: Literal[True],
    encoding: str | None = None,
    max_bytes: float | None = None,
) -> tuple[Graph, Tree | None]: ...


def read(
    path: str | os.PathLike[str],
    *,
    tree: bool = False,
    encoding: str | None = None,
    max_bytes: float | None = None,
) -> Graph | tuple[Graph, Tree | None] | Mapping[Any, int]:
    """The graph in a `.bif`, `.xmlbif`, `.uai` or `.npz` file, gzipped or not.

    A UAI `.evid` file gives a dict to pass to `solve` as `evidence=`. A type checker cannot
    see the extension and takes the result for a graph, so a typed program casts that dict.

    Args:
        path: The file. Its extension names the format.
        tree: Whether to return `(graph, tree)`. The tree is None unless one was saved.
        encoding: Of a text file. By default, what the file marks; or UTF-8, or Windows-1252.
        max_bytes: The most that the file may unzip to and declare, together. By default 256 MB,
            or 20 times the size of the file if that is more.

    Raises:
        FormatError: The file is malformed, truncated or too large. It says which line.

    >>> import pathlib, xograph as xo
    >>> _ = pathlib.Path("coin.uai").write_text("MARKOV 1  2  1  1 0  2 0.4 0.6")
    >>> xo.read("coin.uai")
    <Graph: 1 x-node ('0'), 1 o-node ('o0')>
    """
    file = _as_path(path, "xo.read(path)")
    if not isinstance(tree, bool):
        raise ModelError("In xo.read, tree= is True or False: whether to return the tree too.")
    if encoding is not None and not isinstance(encoding, str):
        raise ModelError(f"encoding must be a name, such as 'cp1250', not {encoding!r}.")
    if max_bytes is not None and not (isinstance(max_bytes, Real) and float(max_bytes) > 0):
        raise ModelError(f"max_bytes must be a number of bytes, such as 2e9, not {max_bytes!r}.")
    with blaming(file):
        kind, budget = _kind(file), Budget.for_file(file, max_bytes)
        if kind == _NATIVE:
            with unzipped(file, budget) as stream:
                graph, saved = native_reader.read(stream, budget)
        elif kind == _EVIDENCE:
            if tree:
                raise FormatError("This holds evidence, and a graph is needed here.")
            return uai.read_evidence(text_of(file, budget, encoding), budget)
        else:
            graph, saved = _READERS[kind](text_of(file, budget, encoding), budget), None
    return (graph, saved) if tree else graph


def write(
    g: Graph | Mapping[Any, SupportsIndex],
    path: str | os.PathLike[str],
    *,
    tree: Tree | None = None,
) -> None:
    """Save a graph in the format that the extension names, gzipped if `.gz` follows it.

    `.npz` holds any graph, and its `tree` if given. `.uai` holds a discrete graph, and `.bif` and
    `.xmlbif` a Bayesian network. For `.evid`, pass a dict from variables' numbers to states'.
    The write is atomic: if it fails, what was at `path` is still there.

    Raises:
        FormatError: The format cannot hold this graph, or one of its names.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> g.observe(g.variable("depth"), [4.0, 6.0], std=1)
    >>> xo.write(g, "well.npz", tree=xo.to_tree(g))
    >>> again, tree = xo.read("well.npz", tree=True)
    >>> round(float(xo.solve(again, tree=tree).mean("depth")), 9)
    5.0
    """
    file = _as_path(path, "xo.write(g, path)")
    if tree is not None and not isinstance(tree, Tree):
        raise ModelError(f"tree= needs an xo.Tree from xo.to_tree, not {type(tree).__name__}.")
    with blaming(file):
        kind = _kind(file)
        if tree is not None and kind != _NATIVE:
            raise FormatError(f"Only {_NATIVE} holds a tree. Use that, or leave tree= out.")
        with replacing(file, zipped=file.suffix.lower() == ".gz") as stream:
            if kind == _NATIVE and isinstance(g, Graph):
                native_writer.write(model_of(g), tree, stream)
            else:
                stream.writelines(f"{line}\n".encode() for line in _lines(g, kind))


def _lines(g: object, kind: str) -> Iterator[str]:
    if kind == _EVIDENCE and isinstance(g, Mapping):
        return uai.write_evidence(g)
    if kind != _EVIDENCE and isinstance(g, Graph):
        return _WRITERS[kind](model_of(g))
    needed = "a dict of evidence" if kind == _EVIDENCE else "an xo.Graph"
    raise ModelError(f"To write {kind}, pass {needed}, not {type(g).__name__}.")


def _as_path(path: Any, call: str) -> Path:
    try:
        return Path(os.fsdecode(path))
    except TypeError:
        raise ModelError(f"{call} needs a file's path, not {type(path).__name__}.") from None


def _kind(path: Path) -> str:
    name = path.name.lower().removesuffix(".gz")
    kinds = [*_READERS, _EVIDENCE, _NATIVE]
    for kind in kinds:
        if name.endswith(kind):
            return kind
    raise FormatError(f"The name must end in one of {', '.join(kinds)}, maybe followed by .gz.")
