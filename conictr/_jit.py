"""How this package compiles: lazily, cached on disk, and with no allocation.

Compiled code runs without Numba's runtime. An allocation is then a compile error, and no time
goes to reference counts. So a function works in the arrays it is given and returns no array.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_DIGEST = _source_digest()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Other compiled code may call it too."""
    # Numba watches only the kernel's own file, so a caller would outlive a change to a callee.
    # The cache files are named after the function: the digest retires them all on any change.
    function.__qualname__ += f"_{_DIGEST}"
    compile_: Any = numba.njit
    try:
        return cast(Function, compile_(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, compile_(nogil=True, **_OPTIONS)(function))


def jitable(function: Function) -> Function:
    """Let compiled code call a function. Called from Python, it stays plain Python."""
    register_jitable(fastmath=False, **_OPTIONS)(function)
    return function


def vectorized(function: Function) -> Function:
    """Like `jitable`, for a loop whose sums may be reordered. Tests for NaN stay intact."""
    register_jitable(fastmath={"reassoc", "contract"}, **_OPTIONS)(function)
    return function
