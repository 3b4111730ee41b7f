"""The compiled form of a kernel. `switch.compiler` imports this, and with it Numba."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

from conictr._jit import cache
from conictr._jit import lowering as lowering

# `fastmath` is spelt out, since a callee would otherwise inherit it from a user's function.
OPTIONS = {"error_model": "numpy", "fastmath": False, "_nrt": False, "no_cfunc_wrapper": True}
# The releases of Numba whose internals `frontend` and `linking` are written for. Any other compiles
# in its own way, which takes several times as long and gives the same results.
KNOWN = (0, 60) <= numba.version_info.short <= (0, 68)

try:
    from conictr._jit import stored
except Exception:  # this release has moved a private name, and must do without the cache
    CACHED = KNOWN = False
else:
    CACHED = True

if KNOWN:
    from numba.core.typing.templates import infer_global

    from conictr._jit import linking

    class _PartCache(stored.Cache):
        """The files for the code of one function, before it is linked."""

        def _reduce(self, result: Any) -> Any:
            return result.library.origin and linking.reduce_part(result)

        def _rebuild(self, context: Any, parts: Any) -> Any:
            return linking.rebuild_part(context, _callee, *parts)


_callees: dict[Callable[..., Any], Any] = {}


def is_enabled() -> bool:
    """Say whether Numba compiles at all."""
    return not numba.config.DISABLE_JIT


def register(function: Callable[..., Any], source: Callable[..., Any]) -> None:
    """Have compiled code run `source` where it calls `function`."""
    if KNOWN:
        infer_global(function, _callee(source)._numba_type_)
    else:
        overload(function, jit_options=OPTIONS, strict=False)(lambda *args, **keywords: source)


def _callee(source: Callable[..., Any]) -> Any:
    """Return a function's one callee. Were a thread to make a second, their symbols would clash."""
    if source not in _callees:
        callee = linking.Callee(source, OPTIONS)
        callee._cache = _PartCache(f"{source.__module__}.{source.__qualname__}.part")
        _callees.setdefault(source, callee)
    return _callees[source]


def dispatcher(function: Callable[..., Any], name: str) -> Any:
    """Return a function that compiles, or loads from the cache, at its first call."""
    if KNOWN and is_enabled():
        compiled = linking.Entry(_callee(function))
    else:
        compiled = numba.njit(nogil=True, **OPTIONS)(function)
    if CACHED:
        compiled._cache = stored.Cache(name)
    return compiled


def is_cached(name: str) -> bool:
    """Say whether the cache holds a kernel for this Numba and this processor."""
    return CACHED and cache.holds(name, stored.target())


def checked(dispatcher: Any, args: tuple[Any, ...]) -> Any:
    """Return a kernel's dispatcher, once it has machine code for these arguments."""
    if is_enabled():
        dispatcher.compile(tuple(map(numba.typeof, args)))
    return dispatcher


def unchecked(dispatcher: Any, args: tuple[Any, ...]) -> Any:
    """Return a kernel's machine code for arrays like these, to be called without a look at types.

    Numbers take the types that they are annotated with, and the code converts them at each call.
    """
    if not KNOWN:
        return checked(dispatcher, args)
    parameters = inspect.signature(dispatcher.py_func).parameters.values()
    kinds = (parameter.annotation for parameter in parameters)
    samples = (k() if k in (float, int, bool) else arg for k, arg in zip(kinds, args, strict=True))
    return _entry_point(dispatcher, tuple(map(numba.typeof, samples)))


@functools.cache
def _entry_point(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    # A built-in function could not tell compiled callers what it stands for.
    call = functools.partial(dispatcher.compile(signature))
    vars(call)["_numba_type_"] = dispatcher._numba_type_
    return functools.update_wrapper(call, dispatcher.py_func)
