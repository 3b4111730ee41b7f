"""What a function depends on, as far as its code and its data show without running it."""

import functools
import gc
import os
import sys
import sysconfig
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
_INSTALLED = {"site-packages", "dist-packages"}
_HOLDERS = (tuple, list, set, frozenset, dict, functools.partial, MethodType)
# These packages wrap a function in an object that adds only compiled code or a cache.
_WRAPPERS = ("numba", "jax", "jaxlib", "functools")


class Global(NamedTuple):
    """A variable of a module."""

    module: str
    name: str
    value: Any


def is_users(module: str | None) -> bool:
    """Say whether a module is the user's own: a script, a notebook, or a file not installed."""
    if module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    if file is None:
        return module not in sys.builtin_module_names
    installed = file.startswith(_STANDARD_LIBRARY) or not _INSTALLED.isdisjoint(file.split(os.sep))
    return not installed and module.partition(".")[0] != "conictr"


def globals_of(function: FunctionType) -> list[Global]:
    """Return the globals that a function names, also as attributes of the user's modules.

    Of a library's globals, only the data count. Its functions would lead through all of it.
    """
    names, found = sorted(_names(function.__code__)), []
    spaces = [function.__globals__]
    holders = [*enclosed(function), *map(function.__globals__.get, names)]
    for held in holders:  # which grows
        own = isinstance(held, ModuleType) and is_users(held.__name__)
        if own and not any(vars(held) is space for space in spaces):
            spaces.append(vars(held))
            holders += map(vars(held).get, names)
    for space in spaces:
        module = space.get("__name__", "__main__")
        named = [Global(module, name, space[name]) for name in names if name in space]
        found += named if is_users(module) else [g for g in named if not callable(g.value)]
    return found


def enclosed(function: FunctionType) -> list[Any]:
    """Return what a function carries with it: its closure, defaults and attributes."""
    cells = gc.get_referents(*function.__closure__ or ())  # an empty cell gives nothing
    return [*cells, function.__defaults__, function.__kwdefaults__, vars(function)]


def members(kind: type) -> dict[str, Any]:
    """Return the methods and the data of a class, without Python's bookkeeping."""
    return {
        name: value
        for name, value in vars(kind).items()
        if callable(value) or not name.startswith(("__", "_abc_"))
    }


def wrapped(thing: Any) -> Any:
    """Return the function inside a compiler's wrapper, a cache or a descriptor, or else None."""
    if isinstance(thing, staticmethod | classmethod):
        return thing.__func__
    if isinstance(thing, property):
        return thing.fget
    if isinstance(thing, functools.cached_property):
        return thing.func
    if str(type(thing).__module__).partition(".")[0] in _WRAPPERS:
        return None if isinstance(thing, _HOLDERS) else getattr(thing, "__wrapped__", None)
    return None


def reached(root: Any) -> Iterator[Any]:
    """Yield, once each, the objects that `root` leads to. A library's objects are not opened."""
    seen, pending = {}, [root]
    while pending:
        thing = pending.pop()
        if type(thing) in (float, int, str) or id(thing) in seen:
            continue
        seen[id(thing)] = thing  # kept, so that no other object takes its id
        yield thing
        if isinstance(thing, FunctionType):
            pending += [*enclosed(thing), *(named.value for named in globals_of(thing))]
        elif isinstance(thing, type):
            if is_users(thing.__module__):
                pending += [*thing.__bases__, *members(thing).values()]
        elif (inner := wrapped(thing)) is not None:
            pending.append(inner)
        elif isinstance(thing, _HOLDERS) or _is_open(str(type(thing).__module__)):
            pending += gc.get_referents(thing)


def _is_open(module: str) -> bool:
    """The objects of this package are opened too, since they hold the user's functions."""
    return module.startswith("conictr.") or module == "types" or is_users(module)


def _names(code: CodeType) -> set[str]:
    """Comprehensions, lambdas and inner functions have code of their own."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
