"""A term's rows, for the ties that meet a condition."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ergm_kernels import model as ops
from ergm_kernels.terms.forms import Dyad, Filtered, Row, Special, product

_TURNED = Dyad(ops.TURNED)


def condition(rows: Sequence[Dyad], sides: int, bound: float = 0.0) -> Dyad:
    """1 where the rows' sum is on one of the `sides` of the bound: BELOW, AT or ABOVE it."""
    summands = [one for row in rows for one in (Dyad(ops.PLUS), row)][1:]
    return product(*summands, Dyad(ops.TEST + sides, number=bound))


def filtered(row: Row, only: Dyad, two_mode: bool, either_way: bool) -> Iterator[Row]:
    """Give the rows that count `row` on the ties that meet the condition `only`.

    `two_mode` says that those ties all run from one set of nodes to another, and `either_way` that
    the network may name the ends of such a tie in either order.
    """
    assert not isinstance(row, Special)
    if isinstance(row, Filtered):
        yield Filtered(row.row, product(only, row.only), two_mode or row.two_mode)
    elif not isinstance(row, Dyad):
        yield Filtered(row, only, two_mode)
    elif row.mutual_only:
        yield replace(product(only, _TURNED, only, _TURNED, row), mutual_only=True)
    elif either_way:
        ordered = product(only, *map(_in_order, row.factors or (row,)))
        yield from (ordered, product(_TURNED, ordered))
    else:
        yield product(only, row)


def _in_order(factor: Dyad) -> Dyad:
    """Keep a cell of a mixing table from counting both ways, as it would in this network."""
    if factor.op != ops.CROSS:
        return factor
    sender, receiver = factor.reads[:2]
    return product(Dyad(ops.SENDER, reads=(sender,)), Dyad(ops.RECEIVER, reads=(receiver,)))
