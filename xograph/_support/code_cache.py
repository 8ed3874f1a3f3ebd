"""Machine code on disk. Whatever goes wrong here costs a compilation, and never an answer.

numba's own cache numbers its files in an index, on which two processes can disagree, and trusts
what it reads. Here there is no index: a file is named after all that determines its code, appears
whole or not at all, and is sealed with a checksum of that name and its contents.

Importing this loads numba.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize
from numba.misc.appdirs import AppDirs

_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_SEAL = hashlib.sha256().digest_size
_announced = False


class CodeCache(caching.NullCache):  # type: ignore[misc]
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Any, fingerprint: str) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._home, self._fingerprint = Path(function.__code__.co_filename).parent, fingerprint

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None."""
        context.refresh()
        with suppress(Exception):
            path, key = self._place(signature, context.codegen())
            stored = path.read_bytes()
            seal, code = stored[:_SEAL], stored[_SEAL:]
            if seal == hashlib.sha256(key + code).digest():
                return compiler.CompileResult._rebuild(context, *pickle.loads(code))  # noqa: SLF001
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store it if that can be done."""
        with suppress(Exception):
            if result.library.has_dynamic_globals:  # addresses in this process
                return
            path, key = self._place(signature, result.codegen)
            code = serialize.dumps(result._reduce())  # noqa: SLF001
            unfinished = path.with_name(f"{uuid.uuid4().hex}.tmp")
            try:
                unfinished.write_bytes(hashlib.sha256(key + code).digest() + code)
                os.replace(unfinished, path)
            finally:
                unfinished.unlink(missing_ok=True)

    def _place(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(config, name, None) for name in _SETTINGS]
        made_of = self._name, self._fingerprint, [_described(kind) for kind in signature]
        key = hashlib.sha256(repr([made_of, tools, settings, codegen.magic_tuple()]).encode())
        name = f"{self._name.rpartition('.')[2]}-{key.hexdigest()[:24]}.nbc"
        return _folder(self._home, config.CACHE_DIR) / name, key.digest()


def _described(kind: Any) -> object:
    """A numba type. Its own name leaves out the fields of a named tuple, and their order."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    module = getattr(kind, "instance_class", tuple).__module__
    return module, str(kind), getattr(kind, "fields", ()), [_described(item) for item in kind]


@cache
def _folder(home: Path, chosen: str) -> Path:
    """The first that can be written: the user's choice, beside the source, the user's cache."""
    folders = [Path(chosen, "xograph")] if chosen else []
    folders += [home / "__pycache__", Path(AppDirs("numba", False).user_cache_dir, "xograph")]
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return folders[0]  # which may still be read


def _announce() -> None:
    global _announced
    if not _announced and sys.stderr:
        _announced = True
        with suppress(OSError, ValueError):  # it may be closed, or on the disk that is full
            print("xograph: compiling for this machine (first use only)", file=sys.stderr)
