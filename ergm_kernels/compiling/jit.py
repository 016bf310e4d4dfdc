"""The decorators that compile the kernels, with the project's numba options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ergm_kernels.compiling.cache import KernelCache
from ergm_kernels.compiling.compiler import INNER_OPTIONS, Compiler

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


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(function, **_OPTIONS)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call (Python would crash) and that never allocates."""
    # Unless told, numba would inline it too if an `inline` function happened to call it first.
    return cast(Function, numba.njit(function, forceinline=False, **_INNER_OPTIONS))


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
