"""numba's compiler, with a cache that never holds old code and never fails. Import this, never numba itself.

A file that imports `queuecraft.network.compiled` is a kernel source. Their digest names the cache's folder.
Compiled code takes in the functions and constants that it uses, so all of those must stand in such files.
"""

import atexit
import hashlib
import os
import pickle
import shutil
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite.binding import ffi
from numba.core import caching, compiler, serialize
from platformdirs import user_cache_dir

_Function = TypeVar("_Function", bound=Callable[..., Any])

MOST_FOLDERS = 4
"""Several installations may share the cache, so the folders that were used last are kept."""
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit`, cached and without the GIL."""
    options = {"nogil": True, "error_model": "numpy", **options}

    def compile_lazily(function: _Function) -> _Function:
        compiled: _Function = numba.njit(**options)(function)
        if function.__module__ in SOURCES:
            vars(compiled)["_cache"] = _Cache(f"{function.__module__}.{function.__qualname__}")
        return compiled

    return compile_lazily


# For code that allocates nothing. Without numba's runtime, passing an array counts no references.
entry = kernel(_nrt=False, no_cfunc_wrapper=True)
called = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
"""Python can call an `entry`. Only other kernels can call the rest, which makes them quicker to compile."""


@atexit.register
def _hold_the_compiler() -> None:
    """A thread that is still within LLVM while the process takes that down would crash it."""
    ffi.lib._lock._lock.acquire(timeout=60)


def _find_sources() -> dict[str, Path]:
    """By module. In a checkout, the folders beside this one also hold tests and tools."""
    root = Path(__file__).parent.parent
    folders = [path for path in root.iterdir() if path.name.isidentifier() and path.is_dir()]
    packages = [folder for folder in folders if find_spec(f"queuecraft.{folder.name}")]
    return {
        ".".join(("queuecraft", *path.relative_to(root).with_suffix("").parts)): path
        for path in sorted(path for package in packages for path in package.rglob("[!.]*.py"))
        if b"network.compiled" in _contents(path)
    }


def _contents(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _digest() -> str:
    versions = f"{sys.version} {numba.__version__} {np.__version__}".encode()
    return hashlib.sha256(b"\0".join([versions, *map(_contents, SOURCES.values())])).hexdigest()[:16]


SOURCES = _find_sources()
_DIGEST = _digest()
FOLDER = Path(
    os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("queuecraft", appauthor=False),
    f"queuecraft-{_DIGEST}",
)


class _Cache(caching.NullCache):
    """One file, with a checksum, for each signature of a function. A file that fails it is compiled anew.

    numba's own cache misses a change to a callee in another file, raises on a full disk or a damaged file,
    and can be left by a failed write with a new index that points to old code.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        stored = _contents(self._path(signature, context.codegen()))
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum or _is_updated():
            return None
        with suppress(OSError):
            os.utime(FOLDER)
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        # Dynamic globals are addresses in this process.
        if result.library.has_dynamic_globals or _is_updated():
            return
        payload = serialize.dumps(result._reduce())
        unfinished = FOLDER / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):
            if not FOLDER.is_dir():
                _remove_stale_folders()
                FOLDER.mkdir(parents=True, exist_ok=True)
            try:
                unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
                unfinished.replace(self._path(signature, result.codegen))
            finally:
                unfinished.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        """The processor is part of the name, since machines may share a home folder."""
        key = f"{self._name} {signature} {codegen.magic_tuple()}"
        return FOLDER / f"{self._name.rpartition('.')[2]}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def _is_updated() -> bool:
    """Whether the sources have changed under this process, which may then hold parts of two versions."""
    return _digest() != _DIGEST


def _remove_stale_folders() -> None:
    folders = sorted(FOLDER.parent.glob("queuecraft-" + "[0-9a-f]" * len(_DIGEST)), key=os.path.getmtime)
    for folder in folders[: 1 - MOST_FOLDERS]:
        shutil.rmtree(folder, ignore_errors=True)
