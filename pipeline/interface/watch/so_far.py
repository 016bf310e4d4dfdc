"""What the traces say of a fit that has not ended."""

import time
from typing import Any

from pipeline.arrays import load_record
from pipeline.chains.schedule import chain_name
from pipeline.config.estimation import EstimationSettings
from pipeline.files import DamagedFileError
from pipeline.preprocess.model.start import Start
from pipeline.reduce import planner
from pipeline.store.fit_state import FitState, wanted_chains
from pipeline.store.folder import RunFolder
from pipeline.store.heartbeat import Heartbeat
from pipeline.store.records import RunRecord, SavedState
from pipeline.store.stores import FolderStore

_READINGS = 3


def read_so_far(
    folder: RunFolder, record: RunRecord, driver: Heartbeat | None, result: dict[str, Any] | None
) -> tuple[SavedState, dict[str, Any] | None]:
    """Returns the state with each chain's latest draw, and `result` or the estimates so far."""
    settings = EstimationSettings(**record.config.get("estimation", {}))
    if state := _read_state(folder, record, settings, patient=driver is not None):
        state.saved.latest = state.all_latest()
        return state.saved, result or _so_far(state, record, driver)
    saved, n_chains = folder.read_state(), planner.chain_count(settings, record.network["edges"])
    saved.latest = dict.fromkeys(wanted_chains(saved.schedule, settings, n_chains))
    return saved, result


def _read_state(
    folder: RunFolder, record: RunRecord, settings: EstimationSettings, patient: bool
) -> FitState | None:
    """Read the fit's state, or return None if `work` has been deleted to save space."""
    try:
        start = load_record(folder.prepared, "start", Start)
    except DamagedFileError:
        return None
    if len(start.theta) != len(record.labels):  # --fresh has just put another model here
        return None
    state = FitState(FolderStore(folder, record), record.labels, start, settings)
    for _ in range(_READINGS - 1):
        # A trace that the driver is writing afresh looks damaged for a moment.
        if patient and state.damaged:
            time.sleep(0.3)
            state = FitState(FolderStore(folder, record), record.labels, start, settings)
    return state


def _so_far(state: FitState, record: RunRecord, driver: Heartbeat | None) -> dict[str, Any]:
    lost = driver.failed if driver else []
    state.failed = {c: "it kept failing" for c in state.chains if chain_name(c) in lost}
    fit = planner.interim(state.drawn())
    return state.result(record, fit.unfinished("The run has not finished."))
