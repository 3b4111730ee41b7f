"""A kernel is compiled once that pays, and not before."""

import itertools
import pickle
import sys

import numpy as np
import pytest
from scipy.optimize import rosen

import conictr
from benchmarks.paper import generator
from conictr._jit import interpreted, kernel, step_kernel, switch
from conictr.models import krylov, pairs
from tests.forms import package_kernels
from tests.jit.processes import python
from tests.runs import MODES, X0

TICK = 0.01
SOLVE = """
import sys, conictr
from conictr._jit import switch
from scipy.optimize import rosen, rosen_der
"""


@pytest.fixture
def clock(monkeypatch):
    """A new process that has Numba, and in which each look at the clock takes one tick."""
    ticks = itertools.count(0.0, TICK)
    for module in (switch, interpreted):
        monkeypatch.setattr(module, "perf_counter", lambda: next(ticks))
    monkeypatch.setattr(switch, "_spent", 0.0)
    with switch.forced(switch.AUTO):
        yield


def double(x: float) -> float:
    return 2.0 * x


def cubic(A):
    n = len(A)
    for k in range(n):
        for i in range(n):
            for j in range(n):
                A[i, j] += k


@pytest.mark.usefixtures("clock")
def test_a_busy_kernel_is_compiled_for_good_and_a_rare_one_is_not(monkeypatch):
    monkeypatch.setattr(switch, "PER_BYTE", 5 * TICK / len(double.__code__.co_code))
    busy, rare = kernel(double), kernel(double)
    while not busy.compiled:
        assert busy(1.5) == 3.0
    assert busy.spent == pytest.approx(switch.COLD_START, abs=2 * TICK)
    assert [rare(x=1.5) for _ in range(4)] == [3.0] * 4
    assert not rare.compiled
    assert [rare(1.5) for _ in range(4)] == [3.0] * 4
    assert rare.compiled


@pytest.mark.usefixtures("clock")
def test_a_call_that_takes_too_long_is_undone_and_repeated_compiled():
    function, A = kernel(cubic), np.ones((40, 40))
    function(A)
    assert function.compiled
    assert 0.0 < function.spent < 1.1 * switch.COLD_START
    np.testing.assert_array_equal(A, 1 + sum(range(40)))


@pytest.mark.usefixtures("clock")
def test_once_numba_has_started_a_kernel_pays_only_for_itself():
    first, second = kernel(lambda arrays: arrays[0].size), kernel(double)
    first((np.empty(switch.LARGE),))
    assert [second(1.5) for _ in range(3)] == [3.0] * 3
    assert second.compiled


@pytest.mark.usefixtures("clock")
def test_a_large_problem_is_compiled_at_once():
    function = kernel(lambda arrays: arrays[0].size)
    assert function((np.empty(switch.LARGE),)) == switch.LARGE
    assert (function.compiled, function.spent) == (True, 0.0)


def test_nothing_stands_between_a_compiled_kernel_and_its_callers():
    with switch.forced(switch.COMPILED):
        wrapper = pairs.descent
        assert pickle.loads(pickle.dumps(wrapper)) is wrapper
        wrapper(np.ones((2, 1, 1)), np.ones((1, 1)), *np.ones((4, 1)), np.ones((2, 1)))
        assert pairs.descent is krylov.descent is wrapper.dispatcher
        with switch.forced(switch.PYTHON):
            assert pairs.descent is krylov.descent is wrapper


def test_a_step_kernel_takes_its_numbers_as_annotated_and_kernels_still_call_it():
    inner = step_kernel(double)
    outer = kernel(lambda x: inner(x) + 1.0)
    with switch.forced(switch.COMPILED):
        assert [inner(1), inner(0.75), inner(np.float32(0.25))] == [2.0, 1.5, 0.5]
        assert outer(0.75) == 2.5


def test_a_tracer_sees_the_lines_of_a_kernel():
    lines, previous = set(), sys.gettrace()

    def trace(frame, event, arg):
        if event == "line" and frame.f_code.co_name == "cubic":
            lines.add((frame.f_code.co_filename, frame.f_lineno - cubic.__code__.co_firstlineno))
        return trace

    with switch.forced(switch.PYTHON):
        sys.settrace(trace)
        try:
            kernel(cubic)(np.ones((1, 1)))
        finally:
            sys.settrace(previous)
    assert lines == {(__file__, line) for line in range(1, 6)}


def test_after_precompile_no_mode_runs_a_kernel_as_python(monkeypatch):
    for each in package_kernels():
        monkeypatch.setattr(each, "compiled", False)
    python_forms = set()

    def interpret(self, python, args):
        python_forms.add(self.name)
        return self.dispatcher(*args)

    with switch.forced(switch.AUTO):
        conictr.precompile(terms=True)
        monkeypatch.setattr(switch.Kernel, "_interpret", interpret)
        for mode in MODES.values():
            conictr.minimize(rosen, X0, **mode)
            conictr.minimize(rosen, X0, bounds=[(-1.5, 0.9)] * 3, **mode)
        conictr.minimize(rosen, np.tile(X0, 10), **MODES["auto"])
        conictr.curve_fit(lambda t, a, k: a * np.exp(-k * t), [0, 1, 2, 3], [5, 3, 2, 1])
    assert python_forms == set()


def test_precompile_has_the_subproblem_solvers_ready_on_request(monkeypatch):
    monkeypatch.setattr("conictr._precompile._problems", tuple)
    for each in package_kernels():
        monkeypatch.setattr(each, "compiled", False)
    A, c, a = generator.instance(100, 0.1, 1.0, seed=0)
    with switch.forced(switch.AUTO):
        conictr.precompile(subproblem=True)
        monkeypatch.setattr(switch.Kernel, "_interpret", lambda self, *_: pytest.fail(self.name))
        for matrix in (A, A.toarray()):
            assert conictr.solve_ctrs(matrix, c, a).success
            assert conictr.solve_ctrs(matrix, c, a, method="dinkelbach").success
            assert conictr.solve_etrs(matrix, c).success


def test_a_small_run_is_silent_and_does_not_import_numba():
    code = """
switch.perf_counter = lambda: 0.0  # however slow this machine is
print(conictr.minimize(rosen, [-1.2, 1], jac=rosen_der).success, "numba" in sys.modules)
"""
    assert python(SOLVE + code) == ("True False", "")


def test_nothing_is_compiled_if_numba_is_disabled():
    code = """
import numba
conictr.precompile()
many = conictr.minimize_many(numba.njit(lambda x: (x[0] - 1) ** 2), [[0.0], [3.0]])
print(many.success.all(), many.compiled, any(kernel.compiled for kernel in switch.KERNELS))
"""
    assert python(SOLVE + code, NUMBA_DISABLE_JIT=1) == ("True False False", "")


def test_an_unknown_form_is_refused(monkeypatch):
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    monkeypatch.setenv("CONICTR_KERNELS", "fast")
    with pytest.raises(ValueError, match=r"CONICTR_KERNELS must be .* not 'fast'"):
        switch._form_from_environment()
