"""Operations on 64 agents at once, in LLVM vectors. Bit j of a word is agent j.

Offsets count the elements of a C-contiguous array, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from eo_solver._kernels.jit import targets_avx2
from eo_solver._kernels.simd import address_in, pick, repeat

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_ROW = ir.VectorType(ir.DoubleType(), 8)


def _signs(builder: Any, byte: Any) -> Any:
    """Eight float64, from a table: -1 for each set bit, and +1 for each clear one."""
    if "signs" not in builder.module.globals:
        rows = [_ROW([1.0 - 2 * (n >> j & 1) for j in range(8)]) for n in range(256)]
        cgutils.global_constant(builder.module, "signs", ir.ArrayType(_ROW, 256)(rows))
    index = [_I32(0), builder.zext(byte, _I64)]
    return builder.load(builder.gep(builder.module.globals["signs"], index))


def _sign_bits(context: Any, builder: Any, vectors: Any) -> Any:
    """The 32 sign bits of eight vectors of four float64."""
    if targets_avx2(context):
        # Saturating packs keep the signs, and leave them in an order that one shuffle mends.
        for name, bits in (("packssdw", 32), ("packssdw", 32), ("packsswb", 16)):
            wide, narrow = (ir.VectorType(ir.IntType(b), 256 // b) for b in (bits, bits // 2))
            kind = ir.FunctionType(narrow, [wide, wide])
            pack = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.avx2.{name}")
            vectors = [builder.bitcast(each, wide) for each in vectors]
            vectors = [builder.call(pack, vectors[k : k + 2]) for k in range(0, len(vectors), 2)]
        in_order = [16 * (j % 4 // 2) + 2 * (j // 4) + j % 2 for j in range(32)]
        signs = pick(builder, vectors[0], in_order)
    else:
        for lanes in (8, 16, 32):
            pairs = (vectors[k : k + 2] for k in range(0, len(vectors), 2))
            vectors = [pick(builder, low, range(lanes), high) for low, high in pairs]
        signs = builder.bitcast(vectors[0], ir.VectorType(_I64, 32))
    return builder.bitcast(builder.icmp_signed("<", signs, signs.type(None)), _I32)


@intrinsic
def pay(_: Any, scores: Any, k: Any, bids: Any, at: Any, terms: Any, w: Any, A: Any) -> Any:
    """Y ← decay·Y + bonus - a·A for word k, with a = ±1 from bids[at]. Returns the word of Y ≥ 0.

    `terms` is (decay, bonus): numbers, or arrays that are read at word w. No bonus may be -0.0:
    then no Y is, and its sign bit answers the question.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def eight(kind: Any, array: Any, word: Any, byte: int) -> Any:
            offset = builder.add(builder.mul(word, _I64(64)), _I64(8 * byte))
            return address_in(context, builder, kind, (array, offset), _ROW)

        def term(which: int, byte: int) -> Any:
            value = builder.extract_value(args[4], which)
            if isinstance(terms[which], types.Array):
                return builder.load(eight(terms[which], value, args[5], byte), align=8)
            return repeat(builder, value, 8)

        bid_bytes = address_in(context, builder, bids, args[2:4], _I8)
        payoff = repeat(builder, args[6], 8)
        # This multiply-add rounds once on every processor, so the result is the same on all.
        kind = ir.FunctionType(payoff.type, [payoff.type] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, "llvm.fma.v8f64")
        negative = _I64(0)
        for half in (0, 1):
            updated = []
            for byte in range(4 * half, 4 * half + 4):
                signs = _signs(builder, builder.load(builder.gep(bid_bytes, [_I32(byte)])))
                y = eight(scores, args[0], args[1], byte)
                new = builder.call(fused, [term(0, byte), builder.load(y, align=8), term(1, byte)])
                new = builder.call(fused, [signs, payoff, new])
                builder.store(new, y, align=8)
                updated += [pick(builder, new, range(j, j + 4)) for j in (0, 4)]
            part = builder.zext(_sign_bits(context, builder, updated), _I64)
            negative = builder.or_(negative, builder.shl(part, _I64(32 * half)))
        return builder.not_(negative)

    offset = types.intp
    return types.uint64(scores, offset, bids, offset, terms, offset, types.float64), emit


@intrinsic
def exceeds(_: Any, left: Any, right: Any) -> Any:
    """The word of left > right, for two vectors of 64 floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(">", *args), _I64)

    return types.uint64(left, right), emit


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
                word = repeat(builder, builder.load(builder.gep(halves, [index])), 32)
                tops = builder.shl(word, lanes([31 - j for j in range(32)]))
                mask = builder.ashr(tops, lanes([31] * 32))
                weight = repeat(builder, builder.load(builder.gep(weights.data, [loop.index])), 32)
                builder.store(
                    builder.add(builder.load(running), builder.and_(mask, weight)), running
                )
            address = address_in(context, builder, out, (args[0], _I64(32 * half)), lanes)
            builder.store(builder.load(running), address, align=4)

    return types.void(out, words, weights), emit
