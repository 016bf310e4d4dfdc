"""A fit from start to verdict: prepare, then rounds of chain segments, then reduce.

Import nothing slow at the top of this file: local workers start while the driver imports the rest.
"""

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.cluster import open_cluster
from pipeline.config.load import Config
from pipeline.model.declared import terms_of
from pipeline.output.console import Messages
from pipeline.store.folder import RunFolder
from pipeline.store.presence import present

if TYPE_CHECKING:
    from pipeline.run.prepare import NetworkSource

_MANY_ARCS = 100_000


def run_fit(
    config: Config,
    out: Path,
    messages: Messages,
    *,
    fresh: bool = False,
    client: Any = None,
    source: "NetworkSource | None" = None,
) -> dict[str, Any]:
    """Fit, or go on fitting, in the folder `out`. Returns the contents of result.json."""
    # A mistyped term is reported before anything is started.
    terms_of(config)
    folder = RunFolder(out)
    with folder.locked(), present(folder.presence) as presence:
        with open_cluster(
            config.cluster, folder.cluster, messages.say, client, preload=["pipeline.run.warm_up"]
        ) as cluster:
            from pipeline.run.finish import keep_settled_fit, write_results
            from pipeline.run.monitor import Monitor
            from pipeline.run.rounds import sample
            from pipeline.run.set_up import set_up

            monitor = Monitor(cluster, presence, str(folder.root), messages)
            ledger, memory, counting = set_up(config, source, folder, cluster, messages, fresh)
            if ledger.start.n_arcs > _MANY_ARCS:
                gc.collect()  # the network is now in the run folder; the workers need the memory
            try:
                fit = sample(ledger, cluster, memory, monitor, messages)
            except KeyboardInterrupt:
                cluster.release()
                keep_settled_fit(ledger, counting, messages)
                raise
        result = write_results(ledger, fit, counting, messages)
    for warning in result["warnings"][len(ledger.record.warnings) :]:
        messages.warn(warning)
    return result
