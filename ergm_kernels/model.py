"""A model as the kernels see it: rows of data in three forms, each adding to one term.

- A dyad row is a function of the two ends' attributes, perhaps only on mutual pairs.
- A degree row looks up a table by the degree of one end.
- A partner row looks up a table by shared-partner counts, over all pairs or over ties.

The few terms that fit none of these have a special row, which names a kernel of their own.
`ergm_kernels.terms` builds these from named terms. The rows of each form are in their terms' order.

A graph may hold several networks. A term may then have a weight in each, and in a series it may be
counted on a layer, such as the union with the wave before, in place of the sampled graph.
"""

from typing import NamedTuple

import numpy as np

OUT, IN, BOTH = 1, 2, 3  # a tie's direction bits; of two modes, the first and the second

# What a dyad row computes from the sender's value u and the receiver's value v.
ONE, SENDER, RECEIVER, PRODUCT, MATCH, MISMATCH, DISTANCE = range(7)
# Rarer ones. u′ and v′ are of the row's second column.
SUM, SIGN, EXCESS, SHORTFALL = range(7, 11)  # u + v; and sign, max(·, 0) and max(−·, 0) of u − v
SELF, BOTH_MATCH, CROSS, CROSS_EITHER_WAY = range(11, 15)  # [i = j]; CROSS is u v′
GREAT_CIRCLE, LOG_GREAT_CIRCLE, EUCLIDEAN = range(15, 18)
JACCARD, COVARIATE = range(18, 20)  # here a node's value is the number of its list
MINUS_TWO, AT_DISTANCE = range(20, 22)  # the latter is [|u − v| = u′]
# The product of `second` rows of `factor_rows`, from the place `column` on. Only a factor takes
# the later operations, which read its number x.
FACTORED = 22
CONSTANT, TABLED, WITHIN = range(23, 26)  # x; tables[x + u + v′]; [|u − v| ≤ x]
EXCESS_POWER, SHORTFALL_POWER = range(26, 28)  # (u − v)ˣ and (v − u)ˣ, where those are positive
# These are no factors. PLUS begins another product, to be added; TURNED exchanges the two ends.
PLUS, TURNED = range(28, 30)
# TEST plus some of these bits ends a sum. Unless that is so placed beside x, the whole row is 0.
TEST, BELOW, AT, ABOVE = 32, 1, 2, 4
_READS = [(name, "u4") for name in ("term", "op", "column", "second", "third")]
DYAD_ROW = np.dtype([*_READS, ("mutual_only", "u4")])
FACTOR_ROW = np.dtype([*_READS, ("number", "f8")])
LIST_ITEM = np.dtype([("key", "i8"), ("value", "f8")])

# A table is `tables[first : last + 1]`, and keeps its last value beyond its end.
TABLE = np.dtype([("first", "u4"), ("last", "u4")])

# The row reads the sender's out-degree or the receiver's in-degree. It may count only when
# that node's degree in the other direction is zero, or only when it is not.
ALWAYS, IF_OTHER_ZERO, IF_OTHER_POSITIVE = range(3)
DEGREE_ROW = np.dtype([("term", "u4"), ("at_receiver", "u4"), ("gate", "u4"), ("step", TABLE)])

# Adding i→j raises four families of counts by one. For a neighbour v:
PATHS_TO_J = 0  # v→i: two-paths from v to j
SENDERS_WITH_J = 1  # i→v: nodes that send to both v and j
PATHS_FROM_I = 2  # j→v: two-paths from i to v
RECEIVERS_WITH_I = 3  # v→j: nodes that receive from both v and i
OWN = 4  # not a family: whether a common neighbour is a partner of the new arc itself

PAIR_ROW = np.dtype(
    [
        ("term", "i8"),
        ("step", TABLE),
        ("least_step", "f8"),
        ("greatest_step", "f8"),
        ("weight", "f8", (4,)),  # by family
    ]
)
TIE_ROW = np.dtype(
    [
        ("term", "i8"),
        ("step", TABLE),
        ("value", TABLE),
        ("least_step", "f8"),
        ("greatest_step", "f8"),
        # By a common neighbour's direction bits (i's << 2 | j's), then by family or OWN.
        ("weight", "f8", (16, 5)),
    ]
)

# The kernels of ergm_kernels.counting.special.
LOOP_TIES, THREE_PATHS, LONE_TIES, CYCLE_POWER, MIXED_TRIADS, MIXED_TIES = range(6)
LONE_MARK, LONE_MARK_PATHS, PATH_SUM, PATH_POWER, TIE_POWER = range(6, 11)
TRIADS, CYCLES, WEIGHTED_PATH_SUM = range(11, 14)
# Those of ergm_kernels.counting.neighbourhoods and ergm_kernels.counting.filtered.
WEIGHTED_TRIANGLES, NEIGHBOUR_RANGE, WEIGHTED_DEGREE = range(14, 17)
FILTERED_PARTNERS, LIKE_NEIGHBOURS = range(17, 19)
# From here on, the change depends on the reverse arc.
LIKE_NEIGHBOURS_EITHER_WAY, FILTERED_DEGREE = range(19, 21)
MUTUAL_PARTNERS_OF_ARCS, MUTUAL_PARTNERS_OF_PAIRS, MUTUAL_PARTNERS_OF_MUTUALS = range(21, 24)
TRANSITIVE, CYCLIC = 1, 2  # the bits of the number of WEIGHTED_TRIANGLES
# `modes` has OUT for the first mode's nodes, and IN for the second's.
SPECIAL_ROW = np.dtype([*_READS, ("kind", "u2"), ("modes", "u2"), ("number", "f8")])
# From WEIGHTED_DEGREE on, a row's number is its place among these.
SPECIAL_TABLES = np.dtype([("term", "i8"), ("step", TABLE), ("value", TABLE)])

# The layers. A graph keeps the lists of those from EARLIER on, as far as its model needs them.
SAMPLED, EARLIER, UNION, INTERSECTION, DIFFERENCE = range(-1, 4)
DEPENDENT_ROWS = ("degree_rows", "pair_rows", "tie_rows", "special_rows")
ROWS = ("dyad_rows", *DEPENDENT_ROWS)


class Model(NamedTuple):
    dyad_rows: np.ndarray
    degree_rows: np.ndarray
    pair_rows: np.ndarray
    tie_rows: np.ndarray
    special_rows: np.ndarray
    tables: np.ndarray  # float64
    attributes: np.ndarray  # (nodes, columns) float64; NaN is missing
    list_starts: np.ndarray  # int64: list k is list_items[list_starts[k] : list_starts[k + 1]]
    list_items: np.ndarray  # sorted by key within a list
    when_empty: np.ndarray  # (terms,) the statistics where no layer has an arc
    factor_rows: np.ndarray = np.zeros(0, FACTOR_ROW)
    special_tables: np.ndarray = np.zeros(0, SPECIAL_TABLES)
    # Empty for one network.
    networks: np.ndarray = np.zeros(0, np.int32)  # by node
    sizes: np.ndarray = np.zeros(0, np.int64)  # by network
    each_when_empty: np.ndarray = np.zeros((0, 0))  # by network and term
    # Empty unless some term has weights or a layer.
    weights: np.ndarray = np.zeros((0, 0))  # by network and term
    layers: np.ndarray = np.zeros(0, np.int64)  # by term
    earlier: np.ndarray = np.zeros(0, np.int64)  # see `earlier_keys`
