"""numba's compiler with a cache that works from any install. Import this, never numba itself."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

from platformdirs import user_cache_dir

# numba reads this on import. The package's own folder may be read-only, or move between starts.
os.environ.setdefault("NUMBA_CACHE_DIR", os.path.join(user_cache_dir("queuecraft", appauthor=False), "numba"))

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit`, without the GIL. Kernels that call each other share a file, or the cache goes stale."""
    options = {"nogil": True, "error_model": "numpy", **options}

    def compile_lazily(function: _Function) -> _Function:
        try:
            compiled: _Function = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No folder is writable, so compile on every start.
            compiled = numba.njit(**options)(function)
        return compiled

    return compile_lazily
