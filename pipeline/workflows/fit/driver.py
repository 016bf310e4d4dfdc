"""A fit from start to verdict.

Import nothing slow at the top of this file: local workers start while the driver imports the rest.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.config.load import Config
from pipeline.preprocess.model.declared import terms_of
from pipeline.store.folder import RunFolder
from pipeline.store.heartbeat import beating
from pipeline.store.layout import RUN
from pipeline.workflows.reporter import Reporter

if TYPE_CHECKING:
    from pipeline.preprocess.graph import NetworkSource

_BYTES_A_TIE = 10


def run_fit(
    config: Config,
    out: Path,
    reporter: Reporter,
    *,
    fresh: bool = False,
    client: Any = None,
    source: "NetworkSource | None" = None,
    ties_in_source: int = 0,
    show_result: Callable[[dict[str, Any]], None] = lambda result: None,
) -> dict[str, Any]:
    """Fit, or go on fitting, in the folder `out`. Returns the contents of result.json.

    `show_result` gets them first, before the report is drawn.
    """
    terms_of(config)  # a mistyped term is reported before anything is started
    from pipeline.cluster.cluster import open_cluster

    folder, preload = RunFolder(out), ["pipeline.chains.segment"]
    sizes = [f.stat().st_size if f.is_file() else math.inf for f in config.network.data_files]
    ties = ties_in_source + sum(sizes) / _BYTES_A_TIE
    data = config.network.data_files if source is None else None
    with (
        folder.locked([*RUN, *folder.report_files()], data),
        beating(folder.heartbeat) as heartbeat,
    ):
        with open_cluster(
            config.cluster, folder.cluster, reporter.say, client, preload=preload, ties=ties
        ) as cluster:
            from pipeline.workflows.fit.in_folder import FolderFit, stored_result
            from pipeline.workflows.fit.set_up import set_up

            heartbeat.dashboard = cluster.dashboard
            with reporter.watching(cluster, heartbeat, str(folder.root)) as show:
                record, start, memory = set_up(config, source, folder, cluster, reporter, fresh)
                if folder.read_state().migrated_stages is None:
                    run = FolderFit(folder, record, start, config.estimation, reporter)
                    fit = run.sample(cluster, memory, heartbeat, show)
                else:
                    run = None
            if run is None:
                result = stored_result(folder, record, config.estimation, cluster, reporter)
            else:
                added = run.follow_up(fit, cluster)
        result = run.write_results(fit, **added) if run else result
        for warning in result["warnings"][len(record.warnings) :]:
            reporter.warn(warning)
        show_result(result)
        reporter.write_report(folder.root)
    return result
