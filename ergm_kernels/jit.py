"""The project's numba options, and a disk cache that cannot go stale.

numba checks only the file of the function it caches, so it would run old code after a callee in
another file changed. Here the cache folder is named after a hash of every source beside the
function, and of those that shape the compiler. A kernel must therefore call only kernels of its
own folder.
"""

import hashlib
import inspect
import os
import warnings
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

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel int() keeps a narrow or unsigned type, so these convert. To mypy they give an int.
int64 = cast(Callable[[Any], int], np.int64)
uint64 = cast(Callable[[Any], int], np.uint64)

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER_OPTIONS = _OPTIONS
_QUICK_CACHE: Any = None
_SHAPING = ("jit.py", "compiler.py", "references.py")

try:
    from ergm_kernels.compiler import INNER_OPTIONS, Compiler, QuickCache

    _OPTIONS["pipeline_class"] = Compiler
    _INNER_OPTIONS, _QUICK_CACHE = _OPTIONS | INNER_OPTIONS, QuickCache
except (ImportError, AttributeError, TypeError) as error:
    warnings.warn(
        f"numba {numba.__version__} lacks an interface that ergm-pipeline uses for speed "
        f"({error}). Results are the same, but come more slowly.",
        stacklevel=1,
    )


def source_hash(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in [*map(Path(__file__).with_name, _SHAPING), *sorted(folder.glob("*.py"))]:
        digest.update(path.name.encode() + b"\0" + path.read_bytes() + b"\0")
    return digest.hexdigest()[:20]


@cache
def _cache_folder(source_folder: Path) -> Path | None:
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("ergm-pipeline")
    folder = Path(root) / source_hash(source_folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(function, **_OPTIONS)
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    if folder is not None and not numba.config.DISABLE_JIT:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            if _QUICK_CACHE:
                dispatcher._cache = _QUICK_CACHE(function)
            else:
                dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call (Python would crash) and that never allocates."""
    return cast(Function, numba.njit(function, **_INNER_OPTIONS))


def inline(function: Function) -> Function:
    """As `inner`, and copied into each caller: for the hot path."""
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
