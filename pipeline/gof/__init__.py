"""Goodness of fit: networks simulated from a fit, against the observed one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from pipeline.output.console import Messages


def run_gof(
    folder: Path,
    messages: Messages,
    *,
    changes: Mapping[str, Any] | Sequence[str] = (),
    fresh: bool = False,
    client: Any = None,
) -> pd.DataFrame:
    """Simulate, or go on simulating, from the fit in `folder`. Returns the rows of gof.csv.

    `changes` are to [gof] and [cluster]: as for `--set`, or by section, or by dotted key.
    """
    # Not at the top, since the workers import this package too.
    import pandas as pd

    from pipeline.gof.driver import COLUMNS, assess_fit

    gof = assess_fit(folder, messages, changes=changes, fresh=fresh, client=client)
    messages.say(" ".join([gof["conclusion"], *gof["notes"]]))
    table = pd.DataFrame(gof["rows"], columns=COLUMNS)
    return table.astype(dict.fromkeys(COLUMNS[2:-2], float))
