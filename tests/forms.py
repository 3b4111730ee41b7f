"""Run every call of a kernel in both forms, and compare all that the two leave behind."""

import contextlib
import functools
import importlib
import math
import pkgutil

import numpy as np

import conictr
from conictr._jit import interpreted, switch

FIRST_TYPES = {}


def package_kernels():
    """Return the kernels of every module, imported by now or not."""
    for module in pkgutil.walk_packages(conictr.__path__, "conictr."):
        with contextlib.suppress(ImportError):  # of an extra
            importlib.import_module(module.name)
    return [kernel for kernel in switch.KERNELS if kernel.name.startswith("conictr.")]


def bits(value):
    """Return what two equal results share: their types and bits, but for those of a NaN."""
    if isinstance(value, tuple):
        return type(value), [bits(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: bits(value[name]) for name in value.dtype.names}
    if isinstance(value, np.ndarray):
        return (
            np.where(np.isnan(value), np.nan, value) if value.dtype == float else value
        ).tobytes()
    return type(value), value.hex() if isinstance(value, float) else value


def check_types(kernel, args):
    """A step kernel never looks at its arrays' types, so they must be those of its first call."""
    types = [
        (arg.dtype, arg.ndim, arg.flags.c_contiguous, arg.flags.writeable)
        for arg in args
        if isinstance(arg, np.ndarray)
    ]
    assert types == FIRST_TYPES.setdefault(kernel, types), f"{kernel} is given other arrays"


def call_both(kernel, *args):
    """Call a kernel as Python, undo that, and call it compiled."""
    if not kernel.checked:
        check_types(kernel, args)
    arrays = []
    unboxed = [interpreted.unbox(arg, arrays) for arg in args]
    arrays = [array for array in arrays if array.flags.writeable]
    before = [array.copy() for array in arrays]
    expected = kernel.python.run(unboxed, math.inf)
    after = [array.copy() for array in arrays]
    for array, copy in zip(arrays, before, strict=True):
        array[...] = copy
    result = kernel.dispatcher(*args)
    assert bits(result) == bits(expected), f"{kernel} returns {result!r}, as Python {expected!r}"
    for array, copy in zip(arrays, after, strict=True):
        same = array.tobytes() == copy.tobytes() or bits(array) == bits(copy)
        assert same, f"{kernel} writes\n{array!r}\nand as Python\n{copy!r}"
    return result


@contextlib.contextmanager
def both_forms():
    """Send every kernel through `call_both`. Yields the set of those that have been called."""
    called = set()

    def check(kernel, *args):
        called.add(kernel)
        return call_both(kernel, *args)

    kernels = [kernel for kernel in package_kernels() if kernel.python is not None]
    with switch.forced(switch.COMPILED):
        for kernel in kernels:
            kernel.target = functools.partial(check, kernel)
        yield called
