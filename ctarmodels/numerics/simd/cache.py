"""A disk cache of compiled kernels that survives damaged files and never returns stale code."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import resources
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


def _kernel_modules(folder: Any, inside: bool = False) -> Iterator[bytes]:
    """The bytes of each module in a kernels or numerics path, even if zipped or without source."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        counts = inside or "kernels" in entry.name or entry.name == "numerics"
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _kernel_modules(entry, counts)
        elif counts and entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()


# Numba watches a function's own file, but kernels take code and constants from other files too.
_VERSIONS = f"{numba.__version__} {llvmlite.__version__}".encode()
_SOURCE = hashlib.sha256(b"".join([_VERSIONS, *_kernel_modules(resources.files("ctarmodels"))]))


def _seal(content: bytes) -> bytes:
    return hashlib.sha256(_SOURCE.digest() + content).digest()


class _SealedFiles:
    """Cache entries with a checksum of their content, their signature and the kernels' source.

    Numba writes its index before the code. After a failed write, or a race between processes, the
    index may point to a file that holds other code.
    """

    def __init__(self, files: Any) -> None:
        self.files, self.flush = files, files.flush

    def save(self, key: Any, code: Any) -> None:
        content = dumps((key, code))
        self.files.save(key, (_seal(content), content))

    def load(self, key: Any) -> Any:
        entry = self.files.load(key)
        if entry is None or entry[0] != _seal(entry[1]):
            return None
        saved_key, code = pickle.loads(entry[1])
        return code if saved_key == key else None


class GuardedCache(FunctionCache):
    """What cannot be read is compiled again, and what cannot be written stays in memory."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _SealedFiles(self._cache_file)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            # Unpickling a damaged file may raise anything. An empty index makes way for a new one.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)
