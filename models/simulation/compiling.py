"""Numba decorators, with a cache that cannot go stale.

Numba's own cache watches only the file that defines a function, so it would miss an edited sampler.
Here each kernel's cache lives in a folder named by the hash of all the source that it can reach.
"""

import contextlib
import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import locket
import numba
from numba.core.caching import FunctionCache

from queuecube.models.sources import source_digest

F = TypeVar("F", bound=Callable[..., Any])

_CONFIG_LOCK = threading.Lock()


class _SharedCache(FunctionCache):
    """Shared by processes that start together. A cache that fails costs a compilation and no more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        # Unlocked, two processes with different signatures can claim the same data file.
        with contextlib.suppress(Exception), locket.lock_file(os.path.join(self.cache_path, "lock"), timeout=30):
            super().save_overload(signature, result)


def _cache_folder(module: str) -> Path | None:
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "queuecube" / source_digest([module])
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and may allocate."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    folder = _cache_folder(function.__module__)
    if folder and not numba.config.DISABLE_JIT and function.__module__.startswith("queuecube.models."):
        with _CONFIG_LOCK:
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                compiled._cache = _SharedCache(function)
            finally:
                numba.config.CACHE_DIR = usual
    return compiled


def inlined(function: F) -> F:
    """Compile a small helper of kernels. It counts no references, so it must not allocate or return arrays."""
    return numba.njit(error_model="numpy", forceinline=True, _nrt=False, no_cfunc_wrapper=True)(function)


def subroutine(function: F) -> F:
    """As `inlined`, for a helper that is long or rarely reached: one copy keeps compilation short."""
    return numba.njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(function)
