"""Writing a run's results: at its end, or when it is stopped after a fit has settled."""

from concurrent.futures import Future
from typing import Any

import numpy as np

from pipeline.inference import planner
from pipeline.inference.evidence import Fit
from pipeline.output.console import Messages
from pipeline.output.result import write_result
from pipeline.report import report_or_warn
from pipeline.run.ledger import Ledger


def write_results(
    ledger: Ledger, fit: Fit, counting: Future[np.ndarray] | None, messages: Messages
) -> dict[str, Any]:
    """Returns the contents of result.json."""
    folder = ledger.folder
    if counting:
        if not counting.done():
            messages.say("Still counting the observed statistics.")
        ledger.record.observed = counting.result().tolist()
        folder.write_record(ledger.record)
    result = ledger.result(fit)
    folder.discard_results_unlike(result)
    ledger.store.write_views(ledger.evidence().behind(fit), fit)
    write_result(folder.root, result)
    report_or_warn(folder.root, messages)
    return result


def keep_settled_fit(
    ledger: Ledger, counting: Future[np.ndarray] | None, messages: Messages
) -> None:
    if not ledger.state.plan.folds:
        return
    # The interrupt may have fallen in the middle of a change, so only what was saved counts.
    saved = Ledger(ledger.folder, ledger.record, ledger.start, ledger.settings)
    fit = planner.interim(saved.evidence())
    if fit.verdict != "not_converged":
        write_results(saved, fit.unfinished("The run was stopped."), counting, messages)
        messages.say(f"The fit on {fit.n_folds:,} folds had settled; it is in {saved.folder.root}")
