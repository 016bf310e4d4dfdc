"""A meta-analysis, as `meta.json` holds it, in words and tables."""

import textwrap
from collections.abc import Mapping
from typing import Any

from pipeline.interface.table import Table, columns, figure, interval, p_value, stars
from pipeline.store.meta import caveats_of_meta, left_out
from pipeline.words import nodes_in, printable

Json = Mapping[str, Any]
LEGEND = (
    "* p < 0.05, ** p < 0.01, *** p < 0.001. τ is the effect's standard deviation between "
    "networks, and I² the share of the estimates' variance that it makes. Whether the effect "
    "varies is tested by Cochran's Q. A new network's effect is in the last interval 95% of "
    "the time."
)
_MOST_PRINTED = 10


def title_of_meta(meta: Json) -> str:
    used = len(meta["fits"]) - len(left_out(meta))
    return f"{nodes_in(meta['network'])}; a random-effects meta-analysis of {used:,} fits"


def pooled_table(meta: Json) -> Table:
    header = ["term", "mean", "std. error", "95% interval", "", "τ", "I²", "varies: p"]
    rows = [
        [
            row["term"],
            *(figure(row[key], row["se"]) for key in ("estimate", "se")),
            interval(row),
            stars(row["p"]),
            figure(row["tau"], row["se"]),
            f"{row['i2']:.0%}",
            p_value(row["q_p"]),
            interval(row, "prediction_"),
        ]
        for row in meta["estimates"]
    ]
    return Table([*header, "a new network"], rows)


def failures_table(meta: Json) -> Table:
    rows = [[fit["network"], fit["reason"]] for fit in meta["fits"] if not fit["used"]]
    return Table(["left out", "why"], rows)


def format_meta(meta: Json) -> str:
    notes = [LEGEND, *(caveat.sentence for caveat in caveats_of_meta(meta))]
    notes += [f"{name}: {why}" for name, why in failures_table(meta).rows[:_MOST_PRINTED]]
    lines = (textwrap.fill(printable(note), 100, break_on_hyphens=False) for note in notes)
    table = columns(*pooled_table(meta), left=(0, 4))
    return "\n\n".join([title_of_meta(meta), table, "\n".join(lines)])
