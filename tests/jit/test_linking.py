"""The short way through Numba gives what its own way does, and does nothing twice."""

import math
import shutil
from typing import NamedTuple

import numba
import numpy as np
import pytest

from conictr._jit import compiler, jitable, kernel
from conictr.many.methods import with_methods
from tests.jit.processes import PACKAGE, python

pytestmark = pytest.mark.skipif(
    not (compiler.KNOWN and compiler.is_enabled()), reason="Numba compiles in its own way, or not"
)


def shuffle(cube, small, i):
    rows = cube[i]
    rows[-1, i] = cube[0, 1, -2] + cube[1, i][0] + rows[i].size + rows.size
    for j in range(len(small) - 1, -2, -1):
        if j > 0:
            seen = j  # set in one place, which not every path passes
        small[j] += seen
        rows[0, j] *= rows[1][1:][j - 1] - small[-1]
    return rows[0, 0] > 0.0, small[0]


@pytest.mark.parametrize(
    "layout", [np.copy, np.asfortranarray, lambda x: x.copy()[::-1, ::2]], ids=["C", "F", "strided"]
)
def test_entries_and_rows_are_found_as_numpy_finds_them(layout):
    cube = np.random.default_rng(0).normal(size=(3, 6, 4))
    compiled = kernel(shuffle).dispatcher
    for i in (1, -2):
        ours, numpys = ((layout(cube), np.arange(3, dtype=np.int8)) for _ in range(2))
        assert compiled(*ours, i) == shuffle(*numpys, i)
        np.testing.assert_equal(ours, numpys)


def test_a_callee_is_compiled_once_whatever_constants_it_gets():
    @jitable
    def scaled(x, factor, negate=False):
        return -x * factor if negate else x * factor

    @kernel
    def inner(x):
        return scaled(x, 2, True) + scaled(x, 3, negate=False)

    outer = kernel(lambda x: inner(x) + scaled(x, 4, False))
    assert (outer.dispatcher(1.0), inner.dispatcher(1.0)) == (5.0, 1.0)
    assert [len(compiler._callee(f).overloads) for f in (scaled, inner.function)] == [1, 1]


def test_a_function_that_numba_compiles_in_its_own_way_may_call_ours():
    add = jitable(lambda x: x + 1.0)
    twice = jitable(lambda x: add(add(x)))
    assert numba.njit(lambda x: np.full(2, twice(x) * add(x)))(1.0).tolist() == [6.0, 6.0]


SOURCE = """
import numpy as np
from conictr._jit import jitable, kernel
RECORD = np.dtype([("x", "f8")])
@jitable
def leaf(r): return max(r[0].x, 2.0)
@jitable
def branch(r): return 3.0 * leaf(r)
@kernel
def first(r): return branch(r)
@kernel
def second(r): return branch(r) + leaf(r)
"""
CALL = """
import numba
from conictr.tree import *
from conictr._jit import compiler
[numba.from_dtype(np.dtype([("y" * k, "f8")])) for k in range(1, {others})]
compiler.KNOWN = {known}
print({name}.dispatcher(np.zeros(1, RECORD)), len(compiler._callee(branch).stats.cache_hits))
"""


def test_another_process_builds_on_the_parts_in_the_cache(tmp_path):
    package = tmp_path / "conictr"
    shutil.copytree(PACKAGE / "_jit", package / "_jit", ignore=lambda *_: ["__pycache__"])
    shutil.copy(PACKAGE / "_version.py", package)
    (package / "__init__.py").touch()
    (package / "tree.py").write_text(SOURCE)

    def run(name, others, known=True):
        code = CALL.format(name=name, others=others, known=known)
        return python(code, tmp_path, NUMBA_CACHE_DIR=tmp_path / str(known))[0]

    assert run("first", 0) == "6.0 0"
    assert run("second", 5) == "8.0 1"  # other records come first, so this one has another name
    assert run("second", 0, known=False) == "8.0 0"


def test_loops_take_the_turns_that_python_takes():
    def digits(start, stop):
        total, last = 0, -9
        for last in range(start, stop):
            for j in range(last):
                total = 3 * total + j
        for j in range(stop, start, -2):
            total += j
        return total, last

    compiled = kernel(digits).dispatcher
    for ends in [(0, 0), (3, 1), (-2, 5), (4, 5), (-3, -1)]:
        assert compiled(*ends) == digits(*ends)


class Line(NamedTuple):
    slope: float

    def step(self, x, shift):
        return self.slope * x + shift

    def reset(self):
        return self.step(2, 0.5)


def test_a_kernel_calls_the_methods_of_a_component():
    compiled = kernel(lambda line: line.step(3.0, 1.0) + line.reset() + line.slope).dispatcher
    assert compiled(with_methods(Line(2.0))) == 13.5


def test_a_kernel_is_not_taken_for_its_copy_in_a_caller(monkeypatch):
    """The copy has lost its unused arguments, and the linker must not find it by its name."""
    monkeypatch.setattr("conictr._jit.frontend.MANY_BLOCKS", 0)

    @kernel
    def inner(unused, x, y):
        for _ in range(int(x)):
            y = math.sin(y) + math.cos(x * y) + math.tanh(x - y) + math.atan(y + x)
            y = math.exp(-y * y) + math.log(1.0 + y * y) + math.tan(y / x) + math.atan2(x, y)
        return y

    plain = inner.function
    outer = kernel(lambda x, y: inner(0.0, x, y) + inner(0.0, y, x))
    assert outer.dispatcher(5.0, 3.0) == pytest.approx(plain(0, 5.0, 3.0) + plain(0, 3.0, 5.0))
    assert inner.dispatcher(1.0, 5.0, 3.0) == pytest.approx(plain(1.0, 5.0, 3.0))
