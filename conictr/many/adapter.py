"""Give a compiled objective, whatever its arguments, the one C signature that the driver calls.

The arguments travel as the address of a tuple in Numba's own layout. So an adapter depends on
their types alone, and serves every later call with other data.
"""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError, TypingError
from numba.extending import intrinsic, overload

from conictr.many.batch import Batch, Rows
from conictr.many.driver import (
    FAILED,
    GAVE_GRADIENT,
    GAVE_VALUE,
    GRADIENT,
    REQUESTS,
    SIGNATURE,
    Call,
)

KEPT_ADAPTERS = 32  # each keeps its objective, and whatever that refers to, alive


class Adapter:
    """The C function for one objective and one type of arguments."""

    def __init__(self, fun: Any, jac: Any, paired: bool, terms: bool, kind: Any) -> None:
        forms = (
            (_paired_terms, _terms_only, _terms_apart) if terms else (_paired, _value_only, _apart)
        )
        evaluate = forms[0](fun) if paired else forms[1](fun) if jac is None else forms[2](fun, jac)

        def adapter(
            address: int, row: int, request: int, n: int, x: Any, value: Any, gradient: Any
        ) -> int:
            shared, own = _peek(address, kind)
            arguments = (numba.carray(x, n),) + shared + _entries(own, row)  # noqa: RUF005
            try:
                return evaluate(arguments, request, value, gradient, n)
            except Exception:
                return FAILED

        self._function = numba.cfunc(SIGNATURE)(adapter)
        self._separate_jac = jac is not None

    @contextmanager
    def bound(self, shared: tuple[Any, ...], own: tuple[Any, ...]) -> Iterator[Call]:
        """Lend a call with these arguments. With one each, threads share no reference counts."""
        address = _hold_or_release((shared, own), 0)
        try:
            yield Call(self._function.address, address, self._separate_jac)
        finally:
            _hold_or_release((shared, own), address)


def adapt(batch: Batch, rows: Rows) -> Adapter | None:
    """Return the adapter for a batch, or None if only Python can pass or read its types."""
    objective = batch.objective
    adapter, terms = None, batch.options.terms is not None
    if _can_hold(objective.args) and all(isinstance(a, np.ndarray) for a in rows.args):
        with suppress(ValueError, NumbaError):  # an argument has no Numba type
            kind = numba.typeof((objective.args, rows.args))
            adapter = _compiled(objective.fun, objective.jac, objective.paired, terms, kind)
    if adapter is None:
        _raise_if_uncompilable(batch, rows)
    return adapter


def _can_hold(argument: Any) -> bool:
    """Numba copies a list or a set in and out of each call, which a held one would miss."""
    if isinstance(argument, tuple):
        return all(map(_can_hold, argument))
    return not isinstance(argument, list | set)


@functools.lru_cache(KEPT_ADAPTERS)
def _compiled(fun: Any, jac: Any, paired: bool, terms: bool, kind: Any) -> Adapter | None:
    try:
        return Adapter(fun, jac, paired, terms, kind)
    except NumbaError:
        return None


def _raise_if_uncompilable(batch: Batch, rows: Rows) -> None:
    """Raise Numba's error once. Otherwise every row would wait for the compiler to fail again."""
    objective = batch.objective_of(rows, 0)
    for function in filter(None, (objective.fun, objective.jac)):
        try:
            function(rows.starts[0].copy(), *objective.args)
        except TypingError:
            raise
        except Exception:  # the first row's own, which it will report
            continue


def _value_only(fun: Any) -> Any:
    @numba.njit
    def evaluate(arguments: Any, request: int, value: Any, gradient: Any, n: int) -> int:
        value[0] = _real(fun(*arguments))
        return GAVE_VALUE

    return evaluate


def _paired(fun: Any) -> Any:
    @numba.njit
    def evaluate(arguments: Any, request: int, value: Any, gradient: Any, n: int) -> int:
        returned = fun(*arguments)
        value[0] = _real(returned[0])
        if math.isfinite(value[0]):
            return _deliver(returned[1], gradient, n, GAVE_GRADIENT)
        return GAVE_VALUE

    return evaluate


def _apart(fun: Any, jac: Any) -> Any:
    @numba.njit
    def evaluate(arguments: Any, request: int, value: Any, gradient: Any, n: int) -> int:
        if request == GRADIENT:
            return _deliver(jac(*arguments), gradient, n, GAVE_GRADIENT)
        value[0] = _real(fun(*arguments))
        return GAVE_VALUE

    return evaluate


def _terms_only(fun: Any) -> Any:
    @numba.njit
    def evaluate(arguments: Any, request: int, value: Any, gradient: Any, n: int) -> int:
        return _deliver(fun(*arguments), value, request // REQUESTS, GAVE_VALUE)

    return evaluate


def _paired_terms(fun: Any) -> Any:
    @numba.njit
    def evaluate(arguments: Any, request: int, value: Any, gradient: Any, n: int) -> int:
        returned, m = fun(*arguments), request // REQUESTS
        if _deliver(returned[0], value, m, GAVE_VALUE) == FAILED:
            return FAILED
        return _deliver_columns(returned[1], gradient, n, m)

    return evaluate


def _terms_apart(fun: Any, jac: Any) -> Any:
    @numba.njit
    def evaluate(arguments: Any, request: int, value: Any, gradient: Any, n: int) -> int:
        if request % REQUESTS == GRADIENT:
            return _deliver_columns(jac(*arguments), gradient, n, request // REQUESTS)
        return _deliver(fun(*arguments), value, request // REQUESTS, GAVE_VALUE)

    return evaluate


@numba.njit
def _deliver(returned: Any, address: Any, size: int, status: int) -> int:
    if len(returned) != size:
        return FAILED
    for i in range(size):
        address[i] = _real(returned[i])
    return status


@numba.njit
def _deliver_columns(returned: Any, address: Any, n: int, m: int) -> int:
    if returned.shape[0] != m or returned.shape[1] != n:
        return FAILED
    for i in range(n):
        for k in range(m):
            address[i * m + k] = _real(returned[k, i])
    return GAVE_GRADIENT


def _real(number: Any) -> float:
    """Return a real number as it is. Anything else fails to compile."""
    raise NotImplementedError


@overload(_real, strict=False)
def _compile_real(number: Any) -> Any:
    return (lambda number: number) if isinstance(number, types.Float | types.Integer) else None


def _entries(arrays: tuple[Any, ...], row: int) -> tuple[Any, ...]:
    """Return one entry of each array."""
    return tuple(array[row] for array in arrays)


@overload(_entries, strict=False)
def _compile_entries(arrays: Any, row: Any) -> Any:
    if len(arrays) == 0:
        return lambda arrays, row: ()
    return lambda arrays, row: (arrays[0][row],) + _entries(arrays[1:], row)  # noqa: RUF005


@numba.njit
def _hold_or_release(value: Any, address: int) -> int:
    """Keep a value at a new address, or let go of the one there. One function compiles faster."""
    return _release(address, value) if address else _hold(value)


@intrinsic
def _hold(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        layout = context.get_value_type(value)
        size = context.get_constant(types.intp, context.get_abi_sizeof(layout) + 1)  # never 0
        memory = context.nrt.allocate(builder, size)
        context.nrt.incref(builder, value, values[0])
        builder.store(values[0], builder.bitcast(memory, layout.as_pointer()))
        return builder.ptrtoint(memory, size.type)

    return types.intp(value), generate


@intrinsic
def _peek(typing_context: Any, address: Any, reference: Any) -> Any:
    kind = reference.instance_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = builder.load(builder.inttoptr(values[0], context.get_value_type(kind).as_pointer()))
        context.nrt.incref(builder, kind, held)
        return held

    return kind(types.intp, reference), generate


@intrinsic
def _release(typing_context: Any, address: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = builder.inttoptr(values[0], context.get_value_type(like).as_pointer())
        context.nrt.decref(builder, like, builder.load(memory))
        context.nrt.free(builder, builder.bitcast(memory, context.get_value_type(types.voidptr)))
        return context.get_constant(types.intp, 0)

    return types.intp(types.intp, like), generate
