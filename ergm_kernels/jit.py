"""The project's numba options, and a disk cache that cannot go stale.

numba checks only the file of the function it caches, so it would run old code after a callee in
another file changed. Here the cache folder is named after a hash of every source beside the
function, and of this file. A kernel must therefore call only kernels of its own folder.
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

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def _private_options() -> dict[str, Any]:
    """Options for inner functions that rest on numba's private interfaces. No result changes."""
    from numba.core.compiler import CompilerBase, DefaultPassBuilder
    from numba.core.compiler_machinery import register_pass
    from numba.core.cpu import CPUTargetOptions
    from numba.core.lowering import Lower
    from numba.core.typed_passes import NativeLowering

    class PlainLoopsLower(Lower):
        def pre_lower(self) -> None:
            usual_pre_lower(self)
            # Most of our loops run a few times. Unrolled or vectorised, they only mispredict more.
            self.function.attributes.add("optsize")

    @register_pass(mutates_CFG=True, analysis_only=False)
    class PlainLoopsLowering(NativeLowering):
        _name = "ergm_plain_loops_lowering"
        lowering_class = PlainLoopsLower

    class PlainLoopsCompiler(CompilerBase):
        def define_pipelines(self) -> list[Any]:
            passes = usual_passes(self.state)
            passes.passes = [
                (PlainLoopsLowering if step is NativeLowering else step, what)
                for step, what in passes.passes
            ]
            passes.finalize()
            return [passes]

    # Looked up now, so that a missing one is found here and not in the middle of a compilation.
    usual_pre_lower, usual_passes = Lower.pre_lower, DefaultPassBuilder.define_nopython_pipeline
    # Without `_nrt`, every array in a NamedTuple is reference-counted on every call. The wrappers,
    # which only a call from Python needs, are most of the compile time.
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    for name in options:
        getattr(CPUTargetOptions, name)
    return options | {"pipeline_class": PlainLoopsCompiler}


try:
    _INNER_OPTIONS = _OPTIONS | _private_options()
except (ImportError, AttributeError, TypeError) as error:
    _INNER_OPTIONS = dict(_OPTIONS)
    warnings.warn(
        f"numba {numba.__version__} lacks an interface that ergm-pipeline uses for speed "
        f"({error}). Results are the same, but come more slowly.",
        stacklevel=1,
    )


def source_hash(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in [Path(__file__), *sorted(folder.glob("*.py"))]:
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
    dispatcher = numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    if folder is not None and not numba.config.DISABLE_JIT:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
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
