"""Machine code for the two things that LLVM must not rearrange: sums and powers."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from conictr._jit.power import power
from conictr._jit.sums import LANES, fold

_DOUBLE = ir.DoubleType()
_ROW = ir.VectorType(_DOUBLE, LANES)
_lane = ir.IntType(32)


def _register(function: Any, result: Callable[..., Any], generate: Callable[..., Any]) -> None:
    """Compile calls to a function in line. `result` gives its type, or None to refuse."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            args = [types.unliteral(arg) for arg in args]
            kind = None if keywords else result(*args)
            return None if kind is None else kind(*args)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(generate)


class _Value:
    """A float or a row of lanes, whose arithmetic emits instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _emit(self, instruction: str, other: "_Value") -> "_Value":
        return _Value(self.builder, getattr(self.builder, instruction)(self.value, other.value))

    __add__ = functools.partialmethod(_emit, "fadd")
    __sub__ = functools.partialmethod(_emit, "fsub")
    __mul__ = functools.partialmethod(_emit, "fmul")
    __truediv__ = functools.partialmethod(_emit, "fdiv")


class _Vector:
    """A one-dimensional array to load from."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._context, self._builder, self._kind = context, builder, kind
        self.array = context.make_array(kind)(context, builder, value)

    def _pointer(self, i: Any) -> Any:
        return cgutils.get_item_pointer(self._context, self._builder, self._kind, self.array, [i])

    def entry(self, i: Any) -> Any:
        entry = self._context.unpack_value(self._builder, self._kind.dtype, self._pointer(i), 1)
        return self._context.cast(self._builder, entry, self._kind.dtype, types.float64)

    def row(self, i: Any) -> Any:
        builder = self._builder
        if self._kind.is_contig and self._kind.dtype == types.float64:
            return builder.load(builder.bitcast(self._pointer(i), _ROW.as_pointer()), align=1)
        row = _ROW(None)
        for k in range(LANES):
            row = builder.insert_element(row, self.entry(builder.add(i, i.type(k))), _lane(k))
        return row


def register_sum(function: Any, term: Callable[..., Any]) -> None:
    """Compile a function as the sum of a formula over vectors, in the order that `sums` states."""
    sample = term(*[1.0] * term.__code__.co_argcount)
    several = isinstance(sample, tuple)
    count = len(sample) if several else 1

    def result(*args: Any) -> Any:
        if not all(isinstance(arg, types.Array) and arg.ndim == 1 for arg in args):
            return None
        return types.UniTuple(types.float64, count) if several else types.float64

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = [
            _Vector(context, builder, *arg) for arg in zip(signature.args, args, strict=True)
        ]
        size = vectors[0].array.nitems
        whole = builder.and_(size, size.type(-LANES))

        def add_terms(slots: list[Any], start: Any, end: Any, step: int, load: Any) -> None:
            with cgutils.for_range_slice(builder, start, end, size.type(step)) as (i, _):
                terms = term(*[_Value(builder, load(vector, i)) for vector in vectors])
                for slot, new in zip(slots, terms if several else [terms], strict=True):
                    builder.store(builder.fadd(builder.load(slot), new.value), slot)

        totals = [cgutils.alloca_once_value(builder, _DOUBLE(0.0)) for _ in range(count)]
        with builder.if_then(builder.icmp_signed(">", whole, size.type(0))):
            rows = [cgutils.alloca_once_value(builder, _ROW(None)) for _ in range(count)]
            add_terms(rows, size.type(0), whole, LANES, _Vector.row)
            for row, total in zip(map(builder.load, rows), totals, strict=True):
                lanes = [builder.extract_element(row, _lane(k)) for k in range(LANES)]
                builder.store(fold([_Value(builder, lane) for lane in lanes]).value, total)
        add_terms(totals, whole, size, 1, _Vector.entry)
        values = [builder.load(total) for total in totals]
        return context.make_tuple(builder, signature.return_type, values) if several else values[0]

    _register(function, result, generate)


def _type_of_power(base: Any, exponent: Any) -> Any:
    if not all(isinstance(arg, types.Integer | types.Float) for arg in (base, exponent)):
        return None
    whole = isinstance(base, types.Integer) and isinstance(exponent, types.Integer)
    return types.int64 if whole else types.float64


def _generate_power(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.return_type
    whole_exponent = isinstance(signature.args[1], types.Integer)
    kinds = kind, types.int64 if whole_exponent else kind
    args = [context.cast(builder, *arg) for arg in zip(args, signature.args, kinds, strict=True)]
    if kind == types.int64:
        return context.get_function(operator.pow, kind(*kinds))(builder, args)
    if whole_exponent:
        return _by_squaring(builder, *args)
    prototype = ir.FunctionType(_DOUBLE, [_DOUBLE, _DOUBLE])
    function = cgutils.insert_pure_function(builder.module, prototype, "pow")
    function.attributes.add("nobuiltin")  # or LLVM would know it, and put others in its place
    return builder.call(function, args)


def _by_squaring(builder: Any, base: Any, exponent: Any) -> Any:
    """Numba's own version raises on a negative power of zero, whatever the error model."""
    zero, one = exponent.type(0), exponent.type(1)
    negative = builder.icmp_signed("<", exponent, zero)
    bits = builder.select(negative, builder.neg(exponent), exponent)
    count = builder.sub(exponent.type(exponent.type.width), builder.ctlz(bits, cgutils.false_bit))
    result, square = (cgutils.alloca_once_value(builder, x) for x in (_DOUBLE(1.0), base))
    with cgutils.for_range(builder, count) as loop:
        factor = builder.load(square)
        bit = builder.icmp_unsigned("!=", builder.and_(builder.lshr(bits, loop.index), one), zero)
        with builder.if_then(bit):
            builder.store(builder.fmul(builder.load(result), factor), result)
        builder.store(builder.fmul(factor, factor), square)
    product = builder.load(result)
    return builder.select(negative, builder.fdiv(_DOUBLE(1.0), product), product)


_register(power, _type_of_power, _generate_power)
