"""The Python form of a kernel: its own code, among globals that behave as compiled code does.

A *twin* of a function has its bytecode, file and line numbers, so a debugger and coverage follow
it. Its floats are NumPy scalars, its records have attributes, its `math` is that of `ieee`, and it
calls the twins of its callees. Like Numba, it reads its globals once.
"""

import builtins
import functools
import math
import threading
import typing
import weakref
from collections.abc import Callable
from time import perf_counter
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from conictr._jit import ieee, power

SOURCES: dict[Any, Any] = {}  # the function behind each kernel and jitable
TWINS: dict[Any, Any] = dict(ieee.TWINS)  # those that are written by hand


class NoPythonForm(Exception):
    """A kernel uses something that only compiled code can run, or can round as it does."""


class Overrun(Exception):
    """A call has passed its deadline, and has left its arrays half written."""


class PythonForm:
    """A kernel, ready to run as Python."""

    def __init__(self, function: Any) -> None:
        twins = _Twins()
        self._twin = twins.of_function(function)
        self._box = _boxer(function.__annotations__.get("return"))
        self.length = sum(len(source.__code__.co_code) for source in twins.made)
        self.loops = twins.loops

    def run(self, args: list[Any], deadline: float) -> Any:
        """Call the kernel with arguments from `unbox`, until a time by `perf_counter`."""
        _clock.deadline = deadline
        with np.errstate(all="ignore"):
            return self._box(self._twin(*args))


def unbox(value: Any, arrays: list[Any]) -> Any:
    """Return a value as a twin needs it, and add the arrays in it to a list."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return value if value.dtype.names is None else _records(value)
    if isinstance(value, float):
        return np.float64(value)
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [unbox(item, arrays) for item in value])
    if isinstance(value, np.void):
        return unbox(np.frombuffer(value.data, value.dtype), arrays)[0]
    return value


def _boxer(annotation: Any) -> Callable[[Any], Any]:
    """Return what turns a result into Python's own types.

    The annotation decides, since Numba gives one type to a result that is 0 here and 0.5 there.
    """
    if annotation in (float, int, bool):
        return annotation
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is tuple and ... not in parts:
        boxers = [_boxer(part) for part in parts]
        return lambda result: tuple([box(x) for box, x in zip(boxers, result, strict=True)])
    return _box


def _box(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_box, value))
    return value.item() if isinstance(value, np.number | np.bool_) else value


class _Record:
    """A record whose fields are attributes. NumPy's own takes four times as long to find one."""

    __slots__ = ("_fields",)

    def __init__(self, array: Any) -> None:
        self._fields = {name: array[name] for name in array.dtype.names}

    def __getitem__(self, name: str) -> Any:
        return self._fields[name][0]

    def __setitem__(self, name: str, value: Any) -> None:
        self._fields[name][0] = value


@functools.cache
def _record_class(names: tuple[str, ...]) -> type:
    def attribute(name: str) -> property:
        def store(self: _Record, value: Any) -> None:
            self._fields[name][0] = value

        return property(lambda self: self._fields[name][0], store)

    return type("Record", (_Record,), {"__slots__": (), **{n: attribute(n) for n in names}})


class _Records(tuple[_Record, ...]):
    size = property(len)


_known: dict[int, tuple[_Records, Any]] = {}  # by the `id` of their array, for as long as it lives


def _records(array: Any) -> _Records:
    """Return the records of an array, which read and write its memory."""
    if known := _known.get(key := id(array)):
        return known[0]
    kind = _record_class(array.dtype.names)
    records = _Records(kind(array[i:]) for i in range(array.size))
    if type(array.base) is np.ndarray:  # or they would keep the array itself alive
        _known[key] = records, weakref.ref(array, functools.partial(_known.pop, key))
    return records


_clock = threading.local()


def _range(*args: int) -> range:
    """Every loop begins here, so this is where a long call is stopped."""
    if perf_counter() > _clock.deadline:
        raise Overrun
    return range(*args)


TWINS[range] = _range


class _Twins:
    """The twins of one kernel and of all that it calls."""

    def __init__(self) -> None:
        self.made: dict[Any, FunctionType] = {}
        self.loops = 0  # over vectors, which a compiler inlines in each function that names one

    def of_function(self, function: Any) -> FunctionType:
        if function in self.made:
            return self.made[function]
        code, scope = function.__code__, dict(function.__globals__)
        names = _names(code)
        cells = tuple(CellType() for _ in code.co_freevars)
        defaults = unbox(function.__defaults__, [])
        twin = self.made[function] = FunctionType(_retyped(code), scope, None, defaults, cells)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self._of(original.cell_contents, names)
        for name in names:
            if name in scope or name in vars(builtins):
                scope[name] = self._of(scope.get(name, vars(builtins).get(name)), names)
        return twin

    def _of(self, value: Any, names: set[str]) -> Any:
        if isinstance(value, ModuleType):
            members = vars(value)
            used = names & members.keys()
            return SimpleNamespace(**{n: self._of(members[n], names - {n}) for n in used})
        if not callable(value):
            return unbox(value, [])
        if value in SOURCES:
            return self.of_function(SOURCES[value])
        if value in TWINS:
            self.loops += hasattr(value, "__wrapped__")
            return TWINS[value]
        if type(value).__module__.startswith("numba.") or getattr(value, "__self__", 0) is math:
            raise NoPythonForm(f"{value!r} has no twin")
        return value


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _retyped(code: CodeType) -> CodeType:
    """Return code whose float literals are NumPy scalars."""
    if power.occurs_in(code):
        raise NoPythonForm(f"`**` could not be rewritten in {code.co_qualname}")
    constants = (_retyped(c) if isinstance(c, CodeType) else unbox(c, []) for c in code.co_consts)
    return code.replace(co_consts=tuple(constants))
