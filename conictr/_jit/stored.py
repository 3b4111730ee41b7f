"""What Numba asks before it compiles, and tells afterwards. This leans on its private names."""

import functools
import logging
import pickle
import sys
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from conictr._jit import cache, interrupts

_log = logging.getLogger("conictr")


@functools.cache
def target() -> str:
    """Describe all that machine code depends on, besides the package's source."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = numba.config.BOUNDSCHECK, numba.config.OPT, numba.config.DEBUGINFO_DEFAULT
    return repr((versions, settings, cpu_target.target_context.codegen().magic_tuple()))


class Cache(NullCache):
    """The files of one kernel. Numba calls this under its own lock."""

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        interrupts.admit()  # between two functions, the compiler can be left
        context.refresh()
        try:
            if content := cache.read(self._name, target(), str(signature)):
                stored, parts = pickle.loads(content)
                if stored == signature:
                    return self._rebuild(context, parts)
        except Exception:
            _log.debug("The cached kernel %s does not load.", self._name, exc_info=True)
        announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if parts := self._reduce(result):
                content = serialize.dumps((signature, parts))
                cache.write(self._name, target(), str(signature), content)
        except Exception:
            _log.debug("The kernel %s cannot be cached.", self._name, exc_info=True)
        interrupts.admit()

    def _reduce(self, result: Any) -> Any:
        # Addresses hold in this process alone.
        return None if result.library.has_dynamic_globals else result._reduce()

    def _rebuild(self, context: Any, parts: Any) -> Any:
        return CompileResult._rebuild(context, *parts)


@functools.cache
def announce() -> None:
    """Say, once, that the compiler is at work."""
    _log.warning(
        "conictr is compiling its kernels, which can take a minute or two in all. They are kept "
        "for later runs, and conictr.precompile() does this ahead of time."
    )
