"""Short cuts through Numba's front end, for the plain code that kernels are made of.

Numba tries every template of an operator each time that it meets one, and copies an array's whole
description to the stack for each entry that is read. Here an answer is remembered, and an entry
or a turn of a loop costs a few instructions. The arithmetic is Numba's own, and so is all that is
not plain.
"""

import functools
import operator
from collections import Counter, defaultdict
from typing import Any

from llvmlite.ir import IntType
from numba import types
from numba.core import cgutils, config, ir
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes
from numba.np.arrayobj import load_item, store_item

MANY_BLOCKS = 14  # a few loops; LLVM's time grows faster than the size of a function
MANY_ARGUMENTS = 150  # machine words, as a whole `Run` has: such a call is worth removing

_SCALAR = (types.Integer, types.Float, types.Boolean)
_TURN = types.Pair(types.int64, types.boolean)  # a loop's next index, and whether there is one
_WORD = IntType(64)


class _Typing:
    """Numba's typing context, with a memory."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._calls: dict[Any, tuple[Any, Any]] = {}
        self.resolve_setitem = functools.cache(context.resolve_setitem)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        kind = self._context._lookup_global(function) or function
        if keywords or not isinstance(kind, types.Function | types.Dispatcher):
            return self._context.resolve_function_type(function, args, keywords)
        key = kind, tuple(args)
        if key not in self._calls:
            signature = self._context.resolve_function_type(function, args, keywords)
            if signature is None:
                return None
            self._calls[key] = signature, getattr(kind, "_impl_keys", {}).get(signature.args)
        signature, implementation = self._calls[key]
        if implementation is not None:  # a user's function may since have chosen one with fastmath
            kind._impl_keys[signature.args] = implementation
        return signature


_typing = functools.cache(_Typing)


class _Lower(Lower):
    """Without Numba's runtime there is nothing to release, so most variables need no memory."""

    def init(self) -> None:
        super().init()
        self._values: dict[str, Any] = dict.fromkeys(_known_before_use(self.blocks))
        self._unit_ranges: set[str] = set()

    def setup_function(self, description: Any) -> None:
        """Keep a large function out of line: a call costs nothing beside it."""
        super().setup_function(description)
        is_large = len(self.blocks) > MANY_BLOCKS and len(self.function.args) < MANY_ARGUMENTS
        if is_large and not description.inline:
            self.function.attributes.add("noinline")

    def _alloca_var(self, name: str, kind: Any) -> None:
        if name not in self._values and name not in self.varmap:
            self.varmap[name] = self.alloca(name, kind)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._values:
            self._values[name] = value
        else:
            self._alloca_var(name, self.typeof(name))
            self.builder.store(value, self.varmap[name])

    def loadvar(self, name: str) -> Any:
        if name in self._values:
            return self._values[name]
        self._alloca_var(name, self.typeof(name))
        return self.builder.load(self.varmap[name])

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Del):
            return
        if isinstance(inst, ir.SetItem | ir.StaticSetItem):
            index = inst.index if isinstance(inst, ir.SetItem) else inst.index_var
            kind = self.typeof(inst.target.name)
            if self._depth(kind, index) == getattr(kind, "ndim", 0):
                given = self.fndesc.calltypes[inst].args[2]
                value = self._load_as(inst.value, given)
                value = self.context.cast(self.builder, value, given, kind.dtype)
                pointer = self._locate(inst.target, index)[0]
                store_item(self.context, self.builder, kind, value, pointer)
                return
        super().lower_inst(inst)

    def lower_assign(self, kind: Any, inst: Any) -> Any:
        if isinstance(kind, types.Dispatcher):  # its address would keep the code out of the cache
            return self.context.get_dummy_value()
        if kind == types.range_state64_type and self._makes_unit_range(inst):
            self._unit_ranges.add(inst.target.name)
            ends = [self._load_as(end, types.int64) for end in inst.value.args]
            start, stop = [_WORD(0), *ends][-2:]
            return self._struct(kind, start=start, stop=stop, step=_WORD(1))
        return super().lower_assign(kind, inst)

    def lower_expr(self, result: Any, expr: Any) -> Any:
        if expr.op in ("getitem", "static_getitem"):
            index = expr.index if expr.op == "getitem" else expr.index_var
            kind = self.typeof(expr.value.name)
            if self._depth(kind, index):
                found = self.fndesc.calltypes[expr].return_type
                pointer, shape, strides = self._locate(expr.value, index)
                if shape:
                    value = self._view(found, pointer, shape, strides)
                else:
                    value = load_item(self.context, self.builder, kind, pointer)
                return self.context.cast(self.builder, value, found, result)
        if expr.op == "getattr" and expr.attr == "size" and result == types.intp:
            kind = self.typeof(expr.value.name)
            if type(kind) is types.Array:
                return self._field(expr.value, "nitems")
        if expr.op in ("getiter", "iternext", "pair_first", "pair_second"):
            kind = self.typeof(expr.value.name)
            if expr.op == "getiter" and expr.value.name in self._unit_ranges:
                return self._begin_loop(result, expr.value)
            if expr.op == "iternext" and kind == types.range_iter64_type and result == _TURN:
                return self._next_turn(expr.value)
            if kind == _TURN:
                name = expr.op.removeprefix("pair_")
                value = self._field(expr.value, name)
                return self.context.cast(self.builder, value, getattr(kind, f"{name}_type"), result)
        return super().lower_expr(result, expr)

    def lower_binop(self, result: Any, expr: Any, function: Any) -> Any:
        kinds = self.fndesc.calltypes[expr].args
        if function in (operator.pow, operator.ipow) or not all(
            isinstance(kind, _SCALAR) for kind in kinds
        ):
            return super().lower_binop(result, expr, function)
        typing = _typing(self.context.typing_context)
        function = typing.resolve_value_type(function)
        generate = self.context.get_function(
            function, typing.resolve_function_type(function, kinds, {})
        )
        value = generate(self.builder, tuple(map(self._load_as, (expr.lhs, expr.rhs), kinds)))
        found = self.fndesc.calltypes[expr].return_type
        return self.context.cast(self.builder, value, found, result)

    def _load_as(self, variable: Any, kind: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)

    def _depth(self, kind: Any, index: Any) -> int | None:
        """Return the number of indices, if they are signed integers into an array."""
        if type(kind) is not types.Array or index is None:
            return None
        parts = _parts(self.typeof(index.name))
        plain = all(isinstance(part, types.Integer) and part.signed for part in parts)
        return len(parts) if plain and parts else None

    def _field(self, variable: Any, name: str) -> Any:
        model = self.context.data_model_manager[self.typeof(variable.name)]
        return model.get(self.builder, self.loadvar(variable.name), name)

    def _locate(self, array: Any, index: Any) -> tuple[Any, list[Any], list[Any]]:
        """Return the address of an entry or a row, and the shape and strides that are left."""
        context, builder, kind = self.context, self.builder, self.typeof(array.name)
        value, index_kind = self.loadvar(index.name), self.typeof(index.name)
        values = [value]
        if isinstance(index_kind, types.BaseTuple):
            values = cgutils.unpack_tuple(builder, value, len(index_kind))
        shape = cgutils.unpack_tuple(builder, self._field(array, "shape"), kind.ndim)
        strides = []
        if kind.layout == "A" or len(values) < kind.ndim:
            strides = cgutils.unpack_tuple(builder, self._field(array, "strides"), kind.ndim)
        indices = [shape[0].type(0)] * kind.ndim
        for axis, part in enumerate(_parts(index_kind)):
            i = indices[axis] = context.cast(builder, values[axis], part, types.intp)
            if getattr(part, "literal_value", -1) < 0:
                negative = builder.icmp_signed("<", i, i.type(0))
                indices[axis] = builder.select(negative, builder.add(i, shape[axis]), i)
        data = self._field(array, "data")
        pointer = cgutils.get_item_pointer2(
            context, builder, data, shape, strides, kind.layout, indices
        )
        return pointer, shape[len(values) :], strides[len(values) :]

    def _view(self, kind: Any, data: Any, shape: list[Any], strides: list[Any]) -> Any:
        context, builder = self.context, self.builder
        return self._struct(
            kind,
            nitems=functools.reduce(functools.partial(builder.mul, flags=["nsw"]), shape),
            itemsize=shape[0].type(context.get_abi_sizeof(context.get_data_type(kind.dtype))),
            data=data,
            shape=cgutils.pack_array(builder, shape),
            strides=cgutils.pack_array(builder, strides),
        )

    def _struct(self, kind: Any, **fields: Any) -> Any:
        model = self.context.data_model_manager[kind]
        struct = model.get_value_type()(None)
        for name, value in fields.items():
            struct = model.set(self.builder, struct, value, name)
        return struct

    def _makes_unit_range(self, inst: Any) -> bool:
        call = inst.value
        return (
            inst.target.name in self._values
            and getattr(call, "op", None) == "call"
            and getattr(self.typeof(call.func.name), "typing_key", None) is range
            and len(call.args) < 3
            and call.vararg is None
        )

    def _begin_loop(self, kind: Any, span: Any) -> Any:
        builder, start, stop = self.builder, self._field(span, "start"), self._field(span, "stop")
        index, count = (cgutils.alloca_once(builder, _WORD) for _ in range(2))
        length = builder.sub(stop, start)
        builder.store(start, index)
        builder.store(
            builder.select(builder.icmp_signed(">", length, _WORD(0)), length, _WORD(0)), count
        )
        return self._struct(kind, iter=index, stop=stop, step=_WORD(1), count=count)

    def _next_turn(self, loop: Any) -> Any:
        builder = self.builder
        index, count, step = (self._field(loop, name) for name in ("iter", "count", "step"))
        i, left = builder.load(index), builder.load(count)
        valid = builder.icmp_signed(">", left, _WORD(0))
        with builder.if_then(valid):
            builder.store(builder.sub(left, _WORD(1), flags=["nsw"]), count)
            builder.store(builder.add(i, step, flags=["nsw"]), index)
        return self._struct(_TURN, first=i, second=valid)


def _parts(index: Any) -> tuple[Any, ...]:
    return tuple(index) if isinstance(index, types.BaseTuple) else (index,)


def _known_before_use(blocks: dict[int, Any]) -> list[str]:
    """Return the variables that are set in one place, which is passed and lowered before use."""
    places = [
        (assignment.target.name, label)
        for label, block in blocks.items()
        for assignment in block.find_insts(ir.Assign)
    ]
    counts = Counter(name for name, _ in places)
    uses = defaultdict(list)
    for label, names in compute_use_defs(blocks).usemap.items():
        for name in names:
            uses[name].append(label)
    dominators = compute_cfg_from_blocks(blocks).dominators()
    return [
        name
        for name, label in places
        if counts[name] == 1
        and all(label < use and label in dominators.get(use, ()) for use in uses[name])
    ]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "conictr_lowering"
    lowering_class = _Lower


class PlainCompiler(Compiler):
    """Numba's pipeline with the short cuts, unless it is asked for checks or for debugging."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        state = self.state
        if config.BOUNDSCHECK or state.flags.boundscheck or state.flags.debuginfo:
            return [pipeline]
        state.typingctx = _typing(state.typingctx)
        idle = {NopythonRewrites}  # it fuses expressions of whole arrays, which would allocate
        if not any(hasattr(constant, "co_code") for constant in state.func_id.code.co_consts):
            idle.add(InlineClosureLikes)
        pipeline.passes = [
            (_Lowering if step is NativeLowering else step, text)
            for step, text in pipeline.passes
            if step not in idle
        ]
        pipeline.finalize()
        return [pipeline]
