"""The project's numba options, and a disk cache that cannot go stale.

numba checks only the file of the function it caches, so it would run old code after a callee in
another file changed. Here the cache folder is named after a hash of the whole package, less
`terms/`, which no kernel imports. A kernel outside the package may call those of its own file too.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from platformdirs import user_cache_path

from ergm_kernels.compiling.compiler import INNER_OPTIONS, Compiler, QuickCache

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel int() keeps a narrow or unsigned type, so these convert. To mypy they give an int.
int64 = cast(Callable[[Any], int], np.int64)
uint64 = cast(Callable[[Any], int], np.uint64)

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": Compiler,
}
_INNER_OPTIONS = _OPTIONS | INNER_OPTIONS


def _source_hash() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(set(package.rglob("*.py")) - set(package.glob("terms/*.py"))):
        digest.update(path.name.encode() + b"\0" + path.read_bytes() + b"\0")
    return digest.hexdigest()[:20]


@cache
def _cache_folder() -> Path | None:
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("ergm-pipeline")
    folder = Path(root) / _source_hash()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(function, **_OPTIONS)
    folder = _cache_folder()
    if folder is not None and not numba.config.DISABLE_JIT:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = QuickCache(function)
        finally:
            numba.config.CACHE_DIR = usual
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call (Python would crash) and that never allocates."""
    return cast(Function, numba.njit(function, **_INNER_OPTIONS))


def inline(function: Function) -> Function:
    """Compile an `inner` function of the hot path, which is copied into each caller."""
    return cast(Function, numba.njit(function, forceinline=True, **_INNER_OPTIONS))


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array.flat[index]` into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, word(0), word(3), word(1)])  # read, keep close, data
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate
