"""Pack a function so that a new interpreter computes with it what this one does.

Pickle sends a function as its name. cloudpickle also sends those that have no importable name:
lambdas, closures, and the functions of a script or a notebook. Neither sends what has been assigned
to a module's variables since its import, or the settings of libraries. Those are added here.
"""

import contextlib
import importlib
import os
import pickle
import sys
import warnings
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from conictr.objective.reach import globals_of, is_users, reached


class Parcel(NamedTuple):
    """A function and its surroundings. Each part is pickled alone, so that each may fail alone."""

    function: bytes
    variables: dict[tuple[str, str], bytes]  # by module and name
    filters: list[bytes]  # of warnings
    float_errors: dict[str, Any]


def dumps(thing: Any) -> bytes:
    """Pickle, with code that cannot be imported. `pickle.loads` reads it."""
    try:
        cloudpickle = importlib.import_module("cloudpickle")
    except ImportError:
        cloudpickle = importlib.import_module("numba.cloudpickle")
    return cloudpickle.dumps(thing)


def environment() -> dict[str, str]:
    """Return the environment for the new interpreter. JAX reads its precision there, at import."""
    jax = sys.modules.get("jax")
    precision = {} if jax is None else {"JAX_ENABLE_X64": str(int(jax.config.jax_enable_x64))}
    return os.environ | precision


def pack(function: Any) -> Parcel:
    """Pack a function, with the variables of the user's modules that it leads to."""
    variables = {
        (module, name): value
        for thing in reached(function)
        if isinstance(thing, FunctionType)
        for module, name, value in globals_of(thing)
        if module != "__main__" and module in sys.modules and is_users(module)
    }
    # One that does not pickle, such as a lock or a loaded library, is left to the module's import.
    pickled = {key: data for key, value in variables.items() if (data := _if_possible(value))}
    # A library's own class of warning would make every worker import that library.
    general = (entry for entry in warnings.filters if _is_general(entry[2]))
    filters = [data for entry in general if (data := _if_possible(entry))]
    modes = {kind: mode for kind, mode in np.geterr().items() if mode not in ("call", "log")}
    return Parcel(dumps(function), pickled, filters, modes)


def unpack(parcel: Parcel) -> Any:
    """Set up this interpreter as the one that packed, and return the function."""
    for (name, variable), data in parcel.variables.items():
        space = vars(importlib.import_module(name))
        # What the import has made alike stays, because other objects may refer to it.
        if variable not in space or _if_possible(space[variable]) != data:
            with contextlib.suppress(Exception):
                space[variable] = pickle.loads(data)
    function = pickle.loads(parcel.function)
    warnings.resetwarnings()
    warnings.filters.extend(map(pickle.loads, parcel.filters))  # type: ignore[attr-defined]
    np.seterr(**parcel.float_errors)
    return function


def _is_general(category: Any) -> bool:
    package = getattr(category, "__module__", "builtins").partition(".")[0]
    return package in ("builtins", "numpy", "scipy", "numba")


def _if_possible(thing: Any) -> bytes | None:
    try:
        return dumps(thing)
    except Exception:  # an object's own methods decide what pickling it raises
        return None
