"""The Python form computes what compiled code does, on the numbers where the two could part."""

import itertools
import math
import weakref
from fractions import Fraction

import numpy as np
import pytest

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import jitable, kernel, summed, switch
from conictr.reasons import Reason
from tests.forms import call_both

SIZES = [0.0, 5e-324, 1e-200, 0.3, 0.5, 1.0, 2.0, 3.0, 710.0, 1e200, 1.7e308, math.inf]
EDGES = [*SIZES, *(-size for size in SIZES), math.nan]
RANDOM = np.random.default_rng(0).lognormal(0.0, 2.0, (3000, 2)).tolist()
QUARTER = 0.25


@jitable
def powers(x, y):
    z = x
    z **= 3
    return x**2, z, x**-5, x**0.5, x**2.0, x**-1.0, x**y, QUARTER**y, 10.0**y, 3**2


@kernel
def operators(x, y):
    zero = 0.0
    quotients = x / y, 1.0 / zero, x % y, x // y, x % 1.0, float(int(x > y)) / float(0)
    extremes = max(x, y), min(x, y), max(x, y, 1.0), min(1, x), max(0, x) / max(0, y), abs(x)
    return quotients, extremes, powers(x, y), np.float32(x) != x, x or y


@kernel
def functions(x, y):
    mantissa, exponent = math.frexp(x)
    roots = math.sqrt(x), np.sqrt(x), math.hypot(x, y), math.copysign(x, min(0.0, y))
    logs = math.log(x), np.log(x), math.log10(x), math.log2(x), math.log1p(x), math.exp(x)
    others = np.exp(x), math.expm1(x), math.cos(x), math.tanh(x), math.atan2(x, y)
    small = max(-1e9, min(1e9, x))
    whole = int(small), round(small), math.floor(small), math.ceil(small), exponent
    return roots, logs, others, whole, mantissa, math.ldexp(y, exponent), math.isfinite(x)


@pytest.mark.parametrize("function", [operators, functions])
def test_scalar_arithmetic_is_the_same(function):
    for x, y in [*itertools.product(EDGES, EDGES), *RANDOM]:
        call_both(function, x, y)


@kernel
def tally(state, marks, flags, value: float) -> tuple[float, int, bool]:
    s = state[0]
    for i in range(marks.size):
        flags[i] &= marks[i] < 0
        s.size += flags[i]
        marks[i] = -marks[i]
    s.share, s.on = value / s.size, not s.on
    return (0 if s.on else s.share), Reason.CONVERGED.value, s.share > 1.0


def test_records_have_attributes_and_results_have_pythons_types():
    state = np.zeros(1, np.dtype([("on", "?"), ("size", "i8"), ("share", "f8")], align=True))
    marks, flags = np.array([1, -1, 0], np.int8), np.array([True, False, True])
    assert call_both(tally, state, marks, flags, 3.0) == (0.0, Reason.CONVERGED, True)
    assert state.tolist() == [(True, 0, math.inf)]
    assert call_both(tally, state, marks, ~flags, 3.0) == (3.0, Reason.CONVERGED, True)


@summed
def two_sums(x, y):
    return x / y - x, (x + y) * y


@kernel
def vector_operations(x, y, out):
    fill(0.1, out)
    assign(0.3, x, out)
    axpy(0.7, x, out)
    return dot(x, y), two_sums(x, y)


@pytest.mark.parametrize("second", [lambda y: y, lambda y: y[::2], lambda y: y > 0.0])
def test_sums_are_the_same_at_every_length_and_layout(second):
    rng = np.random.default_rng(1)
    for n in [*range(35), 4099, 70_001]:
        x, y = rng.normal(size=n) * rng.lognormal(0.0, 3.0, n), rng.normal(size=2 * n + 4)
        call_both(vector_operations, x, second(y), np.empty(n + 3))
    call_both(vector_operations, -np.zeros(16), second(np.ones(32)), np.empty(16))


def test_a_sum_is_within_its_error_bound():
    x, y = np.random.default_rng(2).normal(size=(2, 203))
    exact = sum(Fraction(a) * Fraction(b) for a, b in zip(x, y, strict=True))
    assert abs(dot(x, y) - exact) <= (203 // 8 + 7) * 2.0**-53 * np.abs(x * y).sum()


def test_a_vector_operation_called_from_python_does_not_warn():
    with np.errstate(all="raise"):
        assert dot(np.full(9, 1e300), np.full(9, 1e300)) == math.inf


def test_what_has_no_faithful_python_form_is_compiled_at_once():
    with switch.forced(switch.AUTO):
        for function, value in (kernel(lambda x: x**2), 9.0), (kernel(lambda x: math.gamma(x)), 2):
            assert function(3.0) == value
            assert function.compiled


def test_a_kernel_that_allocates_does_not_compile():
    import numba

    with pytest.raises(numba.NumbaError, match="NRT"):
        kernel(lambda n: np.empty(n).size).dispatcher(3)


def test_the_python_form_writes_records_in_place_and_keeps_none_alive():
    @kernel
    def count(state):
        state[0].calls += state.size
        state[0]["x"] = state[0].calls / 4

    kind = np.dtype([("calls", "i8"), ("x", "f8")])
    for make in (lambda: np.zeros(1, kind), lambda: np.zeros(2, kind)[1:]):
        state = make()
        with switch.forced(switch.PYTHON):
            count(state), count(state)
        assert state.tolist() == [(2, 0.5)]
        memory = weakref.ref(state if state.base is None else state.base)
        del state
        assert memory() is None
