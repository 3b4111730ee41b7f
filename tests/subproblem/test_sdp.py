import os
import signal
import sys
import threading

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from benchmarks.paper import degenerate, generator, oracle
from conictr.subproblem import sdp, solve_ctrs

from .certificates import assert_feasible, assert_global


@pytest.mark.parametrize("seed", range(50))
def test_answer_is_global(seed):
    A, c, a, beta = degenerate.instance(seed)
    result = solve_ctrs(A, c, a, beta, method="sdp")
    assert_global(result, oracle.ctrs_value(A, c, a, beta), A, c, a, beta, 1e-4)


@pytest.mark.parametrize("a", [[0.0, 0.0, 0.0], [0.0, 0.5, 0.0], [0.0, 2.0, 0.0]])
def test_relaxation_of_higher_rank_still_gives_a_minimizer(a):
    A, c, a = np.diag([-1.0, 1.0, 2.0]), np.zeros(3), np.array(a)  # x and its mirror image tie
    result = solve_ctrs(A, c, a, method="sdp")
    assert_global(result, oracle.ctrs_value(A, c, a, 0.1), A, c, a, 0.1, 1e-4)


def test_first_order_solver_handles_an_instance_of_the_paper():
    data = generator.instance(sdp.INTERIOR_POINT_ORDER + 5, 0.1, 1.0, seed=0)
    result = solve_ctrs(*data, method="sdp")
    assert result.success
    assert_allclose(result.fun, solve_ctrs(*data).fun, rtol=1e-6)


def test_solver_that_stops_early_is_reported_and_x_is_feasible(monkeypatch):
    monkeypatch.setitem(sdp.FIRST_ORDER, "max_iters", 2)
    A, c, a, _ = degenerate.instance(0, "indefinite", "random", sdp.INTERIOR_POINT_ORDER + 1)
    result = solve_ctrs(A, c, a, method="sdp")
    assert not result.success
    assert_feasible(result, a, 0.9)


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r"conictr\[sdp\]"):
        solve_ctrs([[1.0]], [1.0], [0.5], method="sdp")


def test_large_problem_is_refused():
    n = sdp.MAX_ORDER + 1
    with pytest.raises(ValueError, match=f"n <= {sdp.MAX_ORDER}"):
        solve_ctrs(scipy.sparse.eye_array(n), np.ones(n), np.ones(n), method="sdp")


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_while_the_solver_iterates_is_raised(monkeypatch):
    def interrupted(data, cones, **options):
        monkeypatch.undo()
        endless = scs.SCS(data, cones, **options | {"eps_abs": 0, "eps_rel": 0, "max_iters": 10**6})
        timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
        timer.start()
        try:
            return endless.solve()
        finally:
            timer.cancel()

    scs = pytest.importorskip("scs")
    monkeypatch.setattr(scs, "solve", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve_ctrs(*generator.instance(30, 0.1, 1.0, seed=0), method="sdp")
    finally:
        signal.signal(signal.SIGINT, before)
