"""Drawing networks from a model with known parameters."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def run_simulation(source: Any, out: Path, messages: Any, **options: Any) -> "pd.DataFrame":
    """See `pipeline.simulate.job.simulate`, which workers need not import."""
    from pipeline.simulate.job import simulate

    return simulate(source, out, messages, **options)
