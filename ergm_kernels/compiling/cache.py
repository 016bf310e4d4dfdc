"""A disk cache of machine code that cannot go stale.

numba's own checks only the file of the function that it caches, so it would run old code after a
callee in another file changed. It also imports all that compiling needs before it loads anything,
and two processes that save different signatures of a function at once may take the same file.

Here the key covers the whole package, less `terms/`, which no kernel imports. A kernel outside the
package may also call those of its own file.
"""

import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from platformdirs import user_cache_path


def _digest(parts: Iterable[Any]) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:20]


@cache
def _digest_of_file(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _folder() -> Path:
    package = Path(__file__).parents[1]
    sources = sorted(set(package.rglob("*.py")) - set(package.glob("terms/*.py")))
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("ergm-pipeline")
    return Path(root).absolute() / _digest(map(_digest_of_file, sources))


FOLDER = _folder()


class KernelCache(NullCache):
    """One file for each signature of a kernel. Where none can be written, nothing is kept."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._source = _digest_of_file(Path(inspect.getfile(function)))

    def _path(self, signature: Any, context: Any) -> Path:
        platform = sys.version, numba.__version__, context.codegen().magic_tuple()
        return FOLDER / f"{self._name}-{_digest([self._source, *map(str, signature), platform])}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            stored = pickle.loads(self._path(signature, context).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *stored)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        assert not compiled.library.has_dynamic_globals, "it holds addresses of this process"
        partial = FOLDER / uuid4().hex
        with suppress(OSError):
            FOLDER.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(dumps(compiled._reduce()))
            partial.replace(self._path(signature, compiled.target_context))
