"""Kernels: written once, run as Python at first, and compiled by Numba once that pays.

Both forms give the same bits, so a result does not depend on when the switch comes.
docs/first-call.md has the rules that a kernel must keep to.

    switch        which form runs, and when that changes
    interpreted   the Python form, with the arithmetic of compiled code
    ieee, power   that arithmetic
    sums          sums in a stated order
    compiler      the compiled form; it and the next four alone import Numba
    frontend      short cuts from Python to LLVM's code
    linking       each function compiled once, and machine code for kernels alone
    lowering      the code for sums and powers
    stored        Numba's side of the cache
    cache         compiled kernels on disk
    interrupts    Ctrl-C in an import or a compile

Compiled code runs without Numba's runtime. An allocation is then a compile error, and no time
goes to reference counts. So a function works in the arrays it is given and returns no array.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from conictr._jit import interpreted, power, sums, switch

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Mark a function that Python calls, and that is worth compiling. Kernels may call it too."""
    power.rewrite(function)
    return cast(Function, switch.Kernel(function))


def step_kernel(function: Function) -> Function:
    """Like `kernel`, for one that every step calls, and always with a run's own arrays.

    Finding the types of its arguments would cost Numba four times what the call does. So the first
    call fixes them, and later ones are not checked. They are given by position.
    """
    power.rewrite(function)
    return cast(Function, switch.Kernel(function, checked=False))


def jitable(function: Function) -> Function:
    """Let kernels call a function. Called from Python, it stays plain Python."""
    power.rewrite(function)
    interpreted.SOURCES[function] = function
    switch.declare(lambda compiler: compiler.register(function, function))
    return function


def elementwise(twin: Callable[..., Any]) -> Callable[[Function], Function]:
    """Like `jitable`, for a loop that Python leaves to a NumPy `twin` with the same roundings."""

    def decorate(loop: Function) -> Function:
        function = _stand_in(loop, twin)
        switch.declare(lambda compiler: compiler.register(function, loop))
        return cast(Function, function)

    return decorate


def summed(term: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a formula for one term into its sum over vectors, in the order that `sums` states.

    The formula may use +, −, * and / on its arguments, and may return a tuple of terms, which are
    summed in one pass. The first vector gives the number of terms.
    """
    function = _stand_in(term, sums.with_numpy(term))
    switch.declare(lambda compiler: compiler.lowering.register_sum(function, term))
    return function


def _stand_in(original: Callable[..., Any], twin: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def function(*args: Any) -> Any:
        with np.errstate(all="ignore"):
            return twin(*args)

    interpreted.TWINS[function] = twin
    return function
