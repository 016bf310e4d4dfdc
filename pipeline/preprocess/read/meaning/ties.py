"""From every row that may be a tie to those that are."""

from dataclasses import replace

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.meaning.no_alter import drop_gaps
from pipeline.preprocess.read.meaning.other_columns import question_columns
from pipeline.preprocess.read.meaning.relations import confirm_relation, select_rows
from pipeline.preprocess.read.meaning.weights import apply_weights
from pipeline.preprocess.read.meaning.yes_no_column import read_tie_column
from pipeline.preprocess.read.records import EdgeTable


def as_ties(edges: EdgeTable, settings: NetworkSettings, may_be_empty: bool = False) -> EdgeTable:
    """Keep the rows that are ties. Only one network of several may have none."""
    if len(edges.ends):
        edges = read_tie_column(drop_gaps(select_rows(edges, settings), settings), settings)
    if len(edges.ends):
        confirm_relation(edges, settings)
        question_columns(edges, settings)
        edges = apply_weights(edges, settings, may_be_empty)
        if not (len(edges.ends) or may_be_empty):
            raise InputError(f"{edges.places.name} holds no observed ties.")
    elif not may_be_empty:
        which = f" of the relation {edges.relation!r}" if edges.relation else ""
        raise InputError(f"{edges.places.name} holds no ties{which}.")
    return replace(edges, weights=None, tie_columns=())
