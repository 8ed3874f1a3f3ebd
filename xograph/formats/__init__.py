"""Graphs in files: BIF, XMLBIF and UAI."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from xograph.errors import FormatError
from xograph.formats import bif, uai, xmlbif
from xograph.formats.files import Budget, contents, decode, replacing

_READERS = {".bif": bif.read, ".xmlbif": xmlbif.read, ".uai": uai.read, ".evid": uai.read_evidence}
_WRITERS: dict[str, Any] = {
    ".bif": bif.write,
    ".xmlbif": xmlbif.write,
    ".uai": uai.write,
    ".evid": uai.write_evidence,
}


def read(
    path: str | os.PathLike[str], *, encoding: str | None = None, max_bytes: float | None = None
) -> Any:
    """The graph in a file, by its extension; for a UAI `.evid` file, a mapping for `evidence=`."""
    path = Path(path)
    try:
        budget = Budget.for_file(path, max_bytes)
        return _READERS[_kind(path)](decode(contents(path, budget), encoding), budget)
    except FormatError as error:
        error.file = str(path)
        raise


def write(graph: Any, path: str | os.PathLike[str]) -> None:
    """Save a graph in the format that the extension names."""
    path = Path(path)
    lines = _WRITERS[_kind(path)](graph)
    with replacing(path, path.suffix.lower() == ".gz") as file:
        file.writelines(f"{line}\n".encode() for line in lines)


def _kind(path: Path) -> str:
    kind = Path(path.name.lower().removesuffix(".gz")).suffix
    if kind not in _READERS:
        raise FormatError(f"The extension must be one of {', '.join(_READERS)}.")
    return kind
