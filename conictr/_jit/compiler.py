"""The compiled form of a kernel. `switch.compiler` imports this, and with it Numba."""

import functools
import inspect
import logging
import pickle
import sys
from collections.abc import Callable
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.typing.templates import infer_global
from numba.extending import overload

from conictr._jit import cache
from conictr._jit import lowering as lowering

# `fastmath` is spelt out, since a callee would otherwise inherit it from a user's function.
OPTIONS = {"error_model": "numpy", "fastmath": False, "_nrt": False, "no_cfunc_wrapper": True}
# The releases of Numba whose internals `frontend` and `linking` are written for. Any other compiles
# in its own way, which takes several times as long and gives the same results.
KNOWN = (0, 60) <= numba.version_info.short <= (0, 68)

if KNOWN:
    from conictr._jit import linking

_log = logging.getLogger("conictr")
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
    compiled._cache = _Cache(name)
    return compiled


def unchecked(dispatcher: Any, args: tuple[Any, ...]) -> Any:
    """Return a kernel's machine code for arrays like these, to be called without a look at types.

    Numbers take the types that they are annotated with, and the code converts them at each call.
    """
    if not KNOWN:
        return dispatcher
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


@functools.cache
def target() -> str:
    """Describe all that machine code depends on, besides the package's source."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = numba.config.BOUNDSCHECK, numba.config.OPT, numba.config.DEBUGINFO_DEFAULT
    return repr((versions, settings, cpu_target.target_context.codegen().magic_tuple()))


class _Cache(NullCache):
    """Numba asks this before it compiles a kernel and tells it afterwards, under its own lock."""

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            if content := cache.read(self._name, target(), str(signature)):
                stored, parts = pickle.loads(content)
                if stored == signature:
                    return self._rebuild(context, parts)
        except Exception:
            _log.debug("The cached kernel %s does not load.", self._name, exc_info=True)
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if parts := self._reduce(result):
                content = serialize.dumps((signature, parts))
                cache.write(self._name, target(), str(signature), content)
        except Exception:
            _log.debug("The kernel %s cannot be cached.", self._name, exc_info=True)

    def _reduce(self, result: Any) -> Any:
        # Addresses hold in this process alone.
        return None if result.library.has_dynamic_globals else result._reduce()

    def _rebuild(self, context: Any, parts: Any) -> Any:
        return CompileResult._rebuild(context, *parts)


class _PartCache(_Cache):
    """The same for the code of one function, before it is linked."""

    def _reduce(self, result: Any) -> Any:
        return result.library.origin and linking.reduce_part(result)

    def _rebuild(self, context: Any, parts: Any) -> Any:
        return linking.rebuild_part(context, _callee, *parts)


@functools.cache
def _announce() -> None:
    _log.warning(
        "conictr is compiling its kernels, which can take a minute or two in all. They are kept "
        "for later runs, and conictr.precompile() does this ahead of time."
    )
