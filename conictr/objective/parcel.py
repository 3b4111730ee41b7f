"""Pack a function so that another interpreter computes with it what this one does.

Pickle sends a function as its name. cloudpickle also sends those that have no importable name:
lambdas, closures, and the functions of a script or a notebook. Neither sends what has been assigned
to a module, a class or a function since its import, or the settings of libraries. Those are added
here, and taken back when the call is over, since the interpreter goes on to serve others.
"""

import contextlib
import functools
import importlib
import os
import pickle
import sys
import warnings
from collections.abc import Iterator
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from conictr.objective.reach import globals_of, is_users, members, reached

Address = tuple[str, str]  # a module, and the dotted name of something in it
_ABSENT = object()


class Parcel(NamedTuple):
    """A function and its surroundings. Each part is pickled alone, so that each may fail alone."""

    function: bytes
    variables: dict[Address, bytes | None]  # None for one that does not pickle
    filters: list[bytes]  # of warnings
    float_errors: dict[str, Any]
    threads: dict[str, int]  # the limit of each library of BLAS or OpenMP, by its file
    folder: str
    path: list[str]
    argv: list[str]


def dumps(thing: Any) -> bytes:
    """Pickle, with code that cannot be imported. `pickle.loads` reads it."""
    import cloudpickle  # which comes with loky, and which few runs need

    return cloudpickle.dumps(thing)


def environment() -> dict[str, str]:
    """Return the environment for a new interpreter. JAX reads its precision there, at import."""
    jax = sys.modules.get("jax")
    precision = {} if jax is None else {"JAX_ENABLE_X64": str(int(jax.config.jax_enable_x64))}
    return os.environ | precision


def editions() -> dict[str, Any]:
    """Return, for each of the user's modules, what changes if it is edited or loaded again."""
    found = {}
    for name in filter(_is_importable, list(sys.modules)):
        with contextlib.suppress(AttributeError, KeyError, OSError, TypeError):
            spec = sys.modules[name].__spec__
            found[name] = id(spec), spec, os.stat(spec.origin).st_mtime_ns  # type: ignore
    return found


def pack(function: Any) -> Parcel:
    """Pack a function, with the variables of the user's modules that it leads to."""
    # One that does not pickle, such as a lock or a loaded library, is left to the module's import.
    variables = {key: _if_possible(value) for key, value in dict(_variables(function)).items()}
    # A library's own class of warning would make every worker import that library.
    general = (entry for entry in warnings.filters if _is_general(entry[2]))
    return Parcel(
        function=dumps(function),
        variables=variables,
        filters=[data for entry in general if (data := _if_possible(entry))],
        float_errors={kind: how for kind, how in np.geterr().items() if how not in ("call", "log")},
        threads={library.filepath: library.num_threads for library in _threaded_libraries()},
        folder=os.getcwd(),
        path=[str(folder) for folder in sys.path],
        argv=sys.argv,
    )


@contextlib.contextmanager
def unpacked(parcel: Parcel) -> Iterator[Any]:
    """Set up this interpreter as the one that packed, and lend the function."""
    os.chdir(parcel.folder)
    sys.path[:], sys.argv[:] = parcel.path, parcel.argv
    importlib.invalidate_caches()
    with contextlib.ExitStack() as undo:
        undo.enter_context(warnings.catch_warnings())
        for address, data in parcel.variables.items():
            _assign(address, data, undo)
        function = pickle.loads(parcel.function)
        undo.callback(_clear_caches, function)
        warnings.resetwarnings()
        warnings.filters.extend(map(pickle.loads, parcel.filters))  # type: ignore[attr-defined]
        undo.enter_context(np.errstate(**parcel.float_errors))
        for library in _threaded_libraries():
            if limit := parcel.threads.get(library.filepath):
                library.set_num_threads(limit)
        yield function


def _variables(function: Any) -> Iterator[tuple[Address, Any]]:
    """Yield what an import would set back: globals, and attributes of classes and functions."""
    for thing in reached(function):
        if isinstance(thing, FunctionType):
            named = globals_of(thing)
            yield from (((g.module, g.name), g.value) for g in named if _is_importable(g.module))
        if isinstance(thing, type | FunctionType) and _is_found_by_name(thing):
            own = members(thing) if isinstance(thing, type) else _attributes(thing)
            for name, value in own.items():
                yield (thing.__module__, f"{thing.__qualname__}.{name}"), value


def _attributes(function: FunctionType) -> dict[str, Any]:
    defaults = {name: getattr(function, name) for name in ("__defaults__", "__kwdefaults__")}
    return vars(function) | {name: value for name, value in defaults.items() if value}


def _is_importable(module: str) -> bool:
    """Say whether a module is the user's, and one whose contents are pickled by their names."""
    return module not in ("__main__", "__mp_main__") and module in sys.modules and is_users(module)


def _is_found_by_name(thing: Any) -> bool:
    with contextlib.suppress(AttributeError):
        module, names = thing.__module__, thing.__qualname__.split(".")
        return _is_importable(module) and _find(module, names) is thing
    return False


def _find(module: str, names: list[str]) -> Any:
    return functools.reduce(getattr, names, importlib.import_module(module))


def _assign(address: Address, data: bytes | None, undo: contextlib.ExitStack) -> None:
    """Give a variable its value until `undo` closes. Then it is as before, whoever has set it."""
    module, (*owners, name) = address[0], address[1].split(".")
    importlib.import_module(module)  # whose failure is the only one that counts
    with contextlib.suppress(Exception):  # the comparison of values shows if the variable matters
        owner = _find(module, owners)
        special = isinstance(owner, FunctionType) and name.endswith("defaults__")
        before = getattr(owner, name) if special else vars(owner).get(name, _ABSENT)
        undo.callback(_put_back, owner, name, before)
        # What the import has made alike stays, because other objects may refer to it.
        if data is not None and (before is _ABSENT or _if_possible(before) != data):
            setattr(owner, name, pickle.loads(data))


def _put_back(owner: Any, name: str, before: Any) -> None:
    with contextlib.suppress(AttributeError, TypeError):  # such as a member of an enumeration
        if before is _ABSENT:
            delattr(owner, name)
        else:
            setattr(owner, name, before)


def _clear_caches(function: Any) -> None:
    """What `functools.cache` holds may have come from the variables of this call."""
    for thing in reached(function):
        cached = type(thing).__module__ == "functools" and hasattr(thing, "cache_clear")
        if cached and is_users(thing.__module__):
            thing.cache_clear()


def _threaded_libraries() -> list[Any]:
    """Without threadpoolctl, limits are set by the environment, which a worker inherits."""
    try:
        import threadpoolctl
    except ImportError:
        return []
    with warnings.catch_warnings(action="ignore"):  # of libraries that it finds side by side
        return threadpoolctl.ThreadpoolController().lib_controllers


def _is_general(category: Any) -> bool:
    package = getattr(category, "__module__", "builtins").partition(".")[0]
    return package in ("builtins", "numpy", "scipy", "numba")


def _if_possible(thing: Any) -> bytes | None:
    try:
        return dumps(thing)
    except Exception:  # an object's own methods decide what pickling it raises
        return None
