"""Operations on sixteen list entries, or 512 bits, at once.

They are portable LLVM, which becomes vector instructions where the processor has them. The tests
read sixteen entries whatever the list's length, so the pool ends in slack.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
VECTOR_WORDS = 8
_WORD, _LONG = ir.IntType(32), ir.IntType(64)
_WORDS, _BITS = ir.VectorType(_WORD, LANES), ir.VectorType(_LONG, VECTOR_WORDS)


def _spread(builder: Any, value: Any) -> Any:
    lanes = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(lanes, value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.Constant(_WORDS, None))


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _neighbours(builder: Any, pool: Any, position: Any) -> Any:
    address = builder.bitcast(builder.gep(pool, [position]), _WORDS.as_pointer())
    return builder.lshr(builder.load(address, align=4), _spread(builder, _WORD(2)))


def _as_mask(builder: Any, truths: Any, count: Any) -> Any:
    lanes = ir.Constant(_WORDS, list(range(LANES)))
    inside = builder.icmp_signed("<", lanes, _spread(builder, builder.trunc(count, _WORD)))
    return builder.zext(builder.bitcast(builder.and_(truths, inside), ir.IntType(LANES)), _LONG)


@intrinsic
def lanes_equal(typing_context: Any, pool: Any, position: Any, count: Any, node: Any) -> Any:
    """A mask of the first `count` entries from `position` that are `node`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pool, position, count, node = arguments
        found = _neighbours(builder, _data(context, builder, signature.args[0], pool), position)
        wanted = _spread(builder, builder.trunc(node, _WORD))
        return _as_mask(builder, builder.icmp_unsigned("==", found, wanted), count)

    return numba.int64(pool, numba.int64, numba.int64, numba.int64), generate


@intrinsic
def lanes_stamped(
    typing_context: Any, pool: Any, position: Any, count: Any, table: Any, low_bits: Any, stamp: Any
) -> Any:
    """A mask of the first `count` entries that have `table[neighbour & low_bits] == stamp`.

    `table` is of bytes. They are loaded one by one, since many processors gather more slowly.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pool, position, count, table, low_bits, stamp = arguments
        entries = builder.gep(_data(context, builder, signature.args[0], pool), [position])
        base, byte = _data(context, builder, signature.args[3], table), ir.IntType(8)
        stamps = ir.Constant(ir.VectorType(byte, LANES), None)
        for lane in range(LANES):
            entry = builder.zext(builder.load(builder.gep(entries, [_LONG(lane)])), _LONG)
            slot = builder.and_(builder.lshr(entry, _LONG(2)), low_bits)
            found = builder.load(builder.gep(base, [slot]))
            stamps = builder.insert_element(stamps, found, _WORD(lane))
        wanted = _spread(builder, builder.trunc(stamp, byte))
        return _as_mask(builder, builder.icmp_unsigned("==", stamps, wanted), count)

    number = numba.int64
    return number(pool, number, number, table, number, number), generate


@intrinsic
def first_lane(typing_context: Any, mask: Any) -> Any:
    """The lowest bit set in a mask that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return numba.int64(numba.int64), generate


@intrinsic
def shared_bits(typing_context: Any, words: Any, first: Any, second: Any, length: Any) -> Any:
    """Count the bits that two runs of words share. Their length is a multiple of VECTOR_WORDS."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words, first, second, length = arguments
        data, module = _data(context, builder, signature.args[0], words), builder.module
        count = cgutils.get_or_insert_function(
            module, ir.FunctionType(_BITS, [_BITS]), f"llvm.ctpop.v{VECTOR_WORDS}i64"
        )
        total = cgutils.get_or_insert_function(
            module, ir.FunctionType(_LONG, [_BITS]), f"llvm.vector.reduce.add.v{VECTOR_WORDS}i64"
        )
        sums = cgutils.alloca_once_value(builder, ir.Constant(_BITS, None))
        with cgutils.for_range_slice(builder, _LONG(0), length, _LONG(VECTOR_WORDS)) as (word, _):
            places = (builder.gep(data, [builder.add(at, word)]) for at in (first, second))
            runs = (builder.load(builder.bitcast(at, _BITS.as_pointer()), align=8) for at in places)
            found = builder.call(count, [builder.and_(*runs)])
            builder.store(builder.add(builder.load(sums), found), sums)
        return builder.call(total, [builder.load(sums)])

    return numba.int64(words, numba.int64, numba.int64, numba.int64), generate
