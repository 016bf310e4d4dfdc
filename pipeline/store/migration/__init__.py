"""The one step from formats 1 and 2 to the present one. No other code knows of the past.

Every result and trace is kept. The plan is not: a finished fit stands as it is, and any further
work is planned afresh. Each part may be repeated, and `run.json` changes last, so after a crash the
step is simply taken again.
"""

from contextlib import suppress

from pipeline.files import json_text, write_text
from pipeline.store.migration.chains import migrate_chains, readable_network, set_traces_aside
from pipeline.store.migration.recognition import recognise_files
from pipeline.store.migration.records import converted, older_keys
from pipeline.store.own_files import OwnFiles
from pipeline.store.result import estimates_text

__all__ = ["converted", "migrate", "readable_network", "recognise_files", "set_traces_aside"]


def migrate(files: OwnFiles) -> None:
    """Rewrite the folder in the present format. The caller holds its lock."""
    root = files.root
    names = [f"work/{kind}/batch.json" for kind in ("simulate", "study")]
    if record := older_keys(root / "run.json"):
        migrate_chains(files, record["labels"])
        names += ["result.json", "state.json", "run.json"]  # each is made with help of the later
    for name in names:
        # A damaged file stays as it is, for its reader to name.
        with suppress(ValueError, KeyError, TypeError):
            if not (keys := older_keys(root / name)):
                continue
            text = json_text(keys := converted(root / name, keys))
            if name != "result.json":
                write_text(root / name, text, files.audience, durable=True)
            elif files.is_ours(name):
                if files.is_ours("estimates.csv"):
                    files.write("estimates.csv", estimates_text(keys))
                files.write(name, text)
