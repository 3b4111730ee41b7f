"""Vector operations for kernels: loops that the compiler vectorizes, and their twins in NumPy.

`x` sets the length, and `y` may be longer.
"""

from conictr._jit import Array, elementwise, summed

Factors = tuple[float, float, float, float]


@summed
def dot(x: Array, y: Array) -> Array:
    """Return x'y."""
    return x * y


@summed
def four_dots(x: Array, r0: Array, r1: Array, r2: Array, r3: Array) -> tuple[Array, ...]:
    """Return the inner products of x with four rows, in one pass."""
    return r0 * x, r1 * x, r2 * x, r3 * x


def _axpy(factor: float, x: Array, y: Array) -> None:
    y[: x.size] += factor * x


@elementwise(_axpy)
def axpy(factor: float, x: Array, y: Array) -> None:
    """Add factor·x to y."""
    for i in range(x.size):
        y[i] += factor * x[i]


def _four_axpys(f: Factors, r0: Array, r1: Array, r2: Array, r3: Array, x: Array) -> None:
    x += f[0] * r0 + f[1] * r1 + f[2] * r2 + f[3] * r3


@elementwise(_four_axpys)
def four_axpys(f: Factors, r0: Array, r1: Array, r2: Array, r3: Array, x: Array) -> None:
    """Add to x four rows of its length, each times its factor, in one pass."""
    for i in range(x.size):
        x[i] += f[0] * r0[i] + f[1] * r1[i] + f[2] * r2[i] + f[3] * r3[i]


def _assign(factor: float, x: Array, y: Array) -> None:
    y[: x.size] = x if factor == 1.0 else factor * x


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
