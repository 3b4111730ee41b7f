"""Vector operations for compiled code, as loops that the compiler vectorizes."""

from conictr._jit import Array, jitable, vectorized


@vectorized
def dot(x: Array, y: Array) -> float:
    """Return x'y."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@jitable
def axpy(factor: float, x: Array, y: Array) -> None:
    """Add factor·x to y."""
    for i in range(x.size):
        y[i] += factor * x[i]


@jitable
def assign(factor: float, x: Array, y: Array) -> None:
    """Set y to factor·x."""
    for i in range(x.size):
        y[i] = factor * x[i]


@jitable
def fill(value: float, y: Array) -> None:
    """Set every entry of y to value."""
    for i in range(y.size):
        y[i] = value
