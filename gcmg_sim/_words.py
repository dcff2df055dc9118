"""Operations on 64 agents at once, in portable LLVM vectors. Bit j of a word is agent j.

Offsets count the elements of a C-contiguous array, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _at(context: Any, builder: Any, kind: Any, array: Any, offset: Any, lanes: int = 64) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _spread(builder: Any, scalar: Any, lanes: int = 64) -> Any:
    one = builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, _I32(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_I32, lanes)([0] * lanes))


def _flags(builder: Any, word: Any) -> Any:
    return builder.bitcast(word, ir.VectorType(ir.IntType(1), word.type.width))


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def pay(_: Any, scores: Any, at: Any, decay: Any, cost: Any, agent: Any, bids: Any, A: Any) -> Any:
    """Y ← decay·Y - a·A - cost, with a = ±1 from `bids`. Returns the word of Y ≥ 0.

    The scores start at `at`, and the decays and costs at `agent`.
    """
    lanes = 16  # More at once would not fit in the registers.

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        gain, loss = (_spread(builder, x, lanes) for x in (builder.fneg(args[6]), args[6]))
        word = _I64(0)
        for first in range(0, 64, lanes):
            y, keep, fee = (
                _at(
                    context,
                    builder,
                    signature.args[k],
                    args[k],
                    builder.add(start, _I64(first)),
                    lanes,
                )
                for k, start in ((0, args[1]), (2, args[4]), (3, args[4]))
            )
            bits = ir.VectorType(_I64, lanes)([63 - first - j for j in range(lanes)])
            tops = builder.shl(_spread(builder, args[5], lanes), bits)
            buys = builder.icmp_signed("<", tops, tops.type(None))
            new = builder.fmul(builder.load(keep, align=8), builder.load(y, align=8))
            new = builder.fadd(new, builder.select(buys, gain, loss))
            new = builder.fsub(new, builder.load(fee, align=8))
            builder.store(new, y, align=8)
            part = builder.bitcast(
                builder.fcmp_ordered(">=", new, new.type(None)), ir.IntType(lanes)
            )
            word = builder.or_(word, builder.shl(builder.zext(part, _I64), _I64(first)))
        return word

    offset = types.intp
    return types.uint64(scores, offset, decay, cost, offset, types.uint64, types.float64), emit


@intrinsic
def exceeds(_: Any, left: Any, left_at: Any, right: Any, right_at: Any) -> Any:
    """The word of left > right."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sides = (_at(context, builder, signature.args[k], args[k], args[k + 1]) for k in (0, 2))
        values = (builder.load(side, align=8) for side in sides)
        return builder.bitcast(builder.fcmp_ordered(">", *values), _I64)

    return types.uint64(left, types.intp, right, types.intp), emit


@intrinsic
def count_ones(_: Any, counters: Any, at: Any, word: Any) -> Any:
    """Add each bit of the word to its own counter."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _at(context, builder, signature.args[0], args[0], args[1])
        old = builder.load(address, align=1)
        ones = builder.zext(_flags(builder, args[2]), old.type)
        builder.store(builder.add(old, ones), address, align=1)

    return types.void(counters, types.intp, types.uint64), emit


@intrinsic
def sum_where(_: Any, out: Any, words: Any, weights: Any) -> Any:
    """out[j] = the sum of the int32 `weights[k]` over the k at which `words[k]` has bit j."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = ir.VectorType(_I32, 32)
        words, weights = (
            context.make_array(signature.args[k])(context, builder, args[k]) for k in (1, 2)
        )
        halves = builder.bitcast(words.data, _I32.as_pointer())
        for half in (0, 1):
            running = cgutils.alloca_once_value(builder, lanes(None))
            with cgutils.for_range(builder, words.nitems) as loop:
                index = builder.add(builder.shl(loop.index, _I64(1)), _I64(half))
                word = _spread(builder, builder.load(builder.gep(halves, [index])), 32)
                tops = builder.shl(word, lanes([31 - j for j in range(32)]))
                mask = builder.ashr(tops, lanes([31] * 32))
                weight = _spread(builder, builder.load(builder.gep(weights.data, [loop.index])), 32)
                builder.store(
                    builder.add(builder.load(running), builder.and_(mask, weight)), running
                )
            address = _at(context, builder, signature.args[0], args[0], _I64(32 * half), 32)
            builder.store(builder.load(running), address, align=4)

    return types.void(out, words, weights), emit
