"""Fit exponential random graph models by Equilibrium Expectation.

Every worker imports this file, and so does `--help`: the slow names are imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pipeline.errors import ClusterError, InputError, NoEstimateError, PipelineError, StorageError
from pipeline.version import __version__ as __version__

if TYPE_CHECKING:
    from pipeline.interface.api.comparing import compare, compare_effects
    from pipeline.interface.api.fitting import fit
    from pipeline.interface.api.meta_analysis import MetaAnalysis, meta
    from pipeline.interface.api.result import Result, load
    from pipeline.interface.api.summarising import summary
    from pipeline.interface.api.tables import table

__all__ = [
    "ClusterError",
    "InputError",
    "MetaAnalysis",
    "NoEstimateError",
    "PipelineError",
    "Result",
    "StorageError",
    "compare",
    "compare_effects",
    "fit",
    "load",
    "meta",
    "summary",
    "table",
]

_MODULES = {"fit": "fitting", "load": "result", "Result": "result", "table": "tables"}
_MODULES |= dict.fromkeys(("compare", "compare_effects"), "comparing") | {"summary": "summarising"}
_MODULES |= dict.fromkeys(("meta", "MetaAnalysis"), "meta_analysis")

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"pipeline.interface.api.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
