"""Vector operations for kernels: loops that the compiler vectorizes, and their twins in NumPy.

`x` sets the length, and `y` may be longer.
"""

from conictr._jit import Array, elementwise, summed


@summed
def dot(x: Array, y: Array) -> Array:
    """Return x'y."""
    return x * y


def _axpy(factor: float, x: Array, y: Array) -> None:
    y[: x.size] += factor * x


@elementwise(_axpy)
def axpy(factor: float, x: Array, y: Array) -> None:
    """Add factor·x to y."""
    for i in range(x.size):
        y[i] += factor * x[i]


def _assign(factor: float, x: Array, y: Array) -> None:
    y[: x.size] = factor * x


@elementwise(_assign)
def assign(factor: float, x: Array, y: Array) -> None:
    """Set y to factor·x."""
    for i in range(x.size):
        y[i] = factor * x[i]


def _fill(value: float, y: Array) -> None:
    y.fill(value)


@elementwise(_fill)
def fill(value: float, y: Array) -> None:
    """Set every entry of y to value."""
    for i in range(y.size):
        y[i] = value
