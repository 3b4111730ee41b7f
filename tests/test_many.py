"""Batches: every row gets the answer of `minimize`, wherever it is solved."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
import pytest
from numba.core.errors import TypingError
from scipy.optimize import OptimizeWarning, rosen, rosen_der, rosen_hess

import conictr
from benchmarks.memory import peak_bytes
from benchmarks.problems.fits import TIMES, peak_misfit, peaks
from conictr import Reason, minimize, minimize_many
from conictr.many import adapter

FIELDS = ("x", "fun", "jac", "nit", "nfev", "njev", "reason", "status", "success")


@numba.njit
def misfit(x, t, y):
    return peak_misfit(x, t, y)[0]


@numba.njit
def misfit_gradient(x, t, y):
    return peak_misfit(x, t, y)[1]


def troubled(x, fault):
    """A bowl about (2, 2) that overwrites x, and has one of several faults."""
    if fault == 1 and x[0] > 1.5:
        raise ValueError("too far")
    if fault == 3:
        return -x[0], np.array([-1.0, 0.0])
    x -= 2.0
    return np.nan if fault == 2 else (x * x).sum(), 2.0 * x[: 1 if fault == 4 else 2]


def bowl(x, centre):
    return ((x - centre) ** 2).sum()


def fatal(x, centre, marker):
    """Kills its own process at the centre 30: every time, or once if there is a marker to leave."""
    if centre == 30 and not (marker and marker.exists()):
        if marker:
            marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return bowl(x, centre)


def assert_rows_are_minimize(result, fun, starts, args=(), row_args=(), **options):
    assert len(result) == len(starts)
    for row, x0 in enumerate(starts):
        expected = minimize(fun, x0, (*args, *(values[row] for values in row_args)), **options)
        for name in FIELDS:
            np.testing.assert_array_equal(getattr(result, name)[row], expected[name], name)
            np.testing.assert_array_equal(result[row][name], expected[name], name)


@pytest.mark.parametrize(
    "options",
    [
        {"jac": True},
        {"jac": True, "model": "bfgs"},
        {"jac": True, "model": "l-bfgs", "radius_rule": "textbook", "safeguard": "adaptive"},
        {"jac": True, "model": "sr1", "safeguard": "fixed"},
        {"jac": misfit_gradient},
        {"jac": None},
        {"jac": "3-point", "gtol": 1e-3},
        {"jac": None, "maxfun": 13},
        {"jac": None, "maxfun": 0},
        {"jac": True, "maxiter": 3, "conic": False, "x_scale": [1, 2, 3, 4]},
        {"jac": True, "radius_rule": conictr.InterpolatingRadius(growth=3)},
    ],
    ids=lambda options: " ".join(f"{k}={getattr(v, '__name__', v)}" for k, v in options.items()),
)
def test_the_compiled_loop_gives_the_bits_of_minimize(options):
    starts, data = peaks(40)
    fun = peak_misfit if options["jac"] is True else misfit
    problem = {"args": (TIMES,), "row_args": (data,), **options}
    result = minimize_many(fun, starts, workers=2, **problem)
    assert result.compiled
    assert_rows_are_minimize(result, fun, starts, **problem)


def test_two_thousand_fits_converge_in_the_memory_of_their_results():
    starts, data = peaks(2000)

    def solve(count):
        rows = {"row_args": data[:count], "jac": True, "workers": 2}
        return minimize_many(peak_misfit, starts[:count], TIMES, **rows)

    assert solve(2000).success.all()
    each = (peak_bytes(lambda: solve(2000)) - peak_bytes(lambda: solve(1000))) / 1000
    assert each < 200  # the result has 14 numbers in a row


def test_new_data_compiles_nothing_and_leaks_nothing():
    starts, data = peaks(5)
    minimize_many(peak_misfit, starts, (TIMES,), row_args=(data,), jac=True)
    compilations, other = adapter._compiled.cache_info().misses, data + 1.0
    references = sys.getrefcount(other)
    minimize_many(peak_misfit, starts, (TIMES,), row_args=(other,), jac=True)
    assert adapter._compiled.cache_info().misses == compilations
    assert sys.getrefcount(other) == references


def test_a_second_process_loads_the_driver_from_the_cache():
    starts, data = peaks(1)
    minimize_many(peak_misfit, starts, (TIMES,), row_args=(data,), jac=True)
    script = (
        "import numba, conictr, conictr.many.driver as driver\n"
        "conictr.minimize_many(numba.njit(lambda x: (x[0] - 1) ** 2), [[0.0]])\n"
        "stats = driver.solve_rows.stats\n"
        "print(len(stats.cache_hits), len(stats.cache_misses))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"1", b"0"]


class Shift(NamedTuple):
    step: float  # also the name of a method that the driver compiles
    label: str


def test_compiled_objectives_take_any_numba_type():
    @numba.njit
    def fun(x, shift, weights, centre, scale=2):
        error = x[0] - centre - shift.step * len(shift.label)
        return scale * weights[0] * error**2, (2 * scale * weights[0] * error,)

    shared = Shift(0.5, "ab"), numba.typed.List([3.0])
    result = minimize_many(fun, np.zeros((3, 1)), shared, row_args=pd.Series([4, 5, 6]), jac=True)
    assert result.compiled
    assert result.x.ravel() == pytest.approx([5, 6, 7])


def test_what_cannot_run_compiled_runs_in_python():
    fun, starts = numba.njit(lambda x, centre: (x[0] - centre[0]) ** 2), np.zeros((2, 1))
    for problem in (
        {"row_args": ([np.ones(1), np.ones(2)],)},
        {"args": (np.ones(1),), "max_time": 1e3},
        {"args": (np.ones(1),), "hess": lambda x, centre: [[2.0]]},
    ):
        result = minimize_many(fun, starts, **problem)
        assert not result.compiled
        assert_rows_are_minimize(result, fun, starts, **problem)


def test_an_objective_that_does_not_compile_raises_once():
    with pytest.raises(TypingError, match="nonsense"):
        minimize_many(numba.njit(lambda x: x.nonsense), np.zeros((100, 1)))


@pytest.mark.parametrize("compiled", [False, True])
def test_a_row_that_fails_is_reported_and_the_others_are_kept(compiled):
    starts = np.zeros((7, 2))
    starts[5, 1] = np.nan
    fun, faults = numba.njit(troubled) if compiled else troubled, np.array([1, 0, 2, 3, 4, 0, 0])
    result = minimize_many(fun, starts, row_args=faults, jac=True)
    assert result.compiled == compiled
    assert [Reason(number).name for number in result.reason] == [
        *("RAISED", "CONVERGED", "NOT_FINITE_AT_START", "UNBOUNDED"),
        *("RAISED", "NOT_FINITE_AT_START", "CONVERGED"),
    ]
    assert result.x[[1, 6]] == pytest.approx(2.0)
    assert result.errors[0] == "ValueError: too far"
    assert result.fun[0] == bowl(result.x[0], 2.0)  # the best point before it raised
    assert "has shape (1,)" in result.message[4]
    assert result.best.index == 1  # not the unbounded row, which is lower
    assert "too far" in repr(result)


def test_ctrl_c_stops_the_threads_in_mid_problem(request):
    # A shell starts its background jobs with the signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))

    @numba.njit
    def endless(x, calls):
        calls[0] += 1
        return -float(calls[0]), np.array([1.0 - 2.0 * (calls[0] % 2)])

    calls, before = np.zeros(1, np.int64), threading.active_count()

    def interrupt():
        while calls[0] == 0:
            threading.Event().wait(0.01)
        signal.raise_signal(signal.SIGINT)

    helper = threading.Thread(target=interrupt, daemon=True)
    helper.start()
    with pytest.raises(KeyboardInterrupt):
        minimize_many(endless, np.zeros((100_000, 1)), calls, jac=True, maxiter=np.inf, workers=2)
    helper.join()
    assert threading.active_count() <= before


def test_a_multistart_in_python_finds_the_best_and_shows_progress(capsys):
    starts = np.random.default_rng(0).uniform(-2, 2, (6, 4))
    options = {"jac": rosen_der, "hess": rosen_hess}
    result = minimize_many(rosen, starts, progress=True, **options)
    assert_rows_are_minimize(result, rosen, starts, **options)
    assert result.best.fun == result.fun.min() == result[result.best.index].fun
    assert "6/6" in capsys.readouterr().err


@pytest.mark.parametrize("compiled", [False, True])
def test_every_row_keeps_to_the_box(compiled):
    def fun(x, centre):
        if not (0.0 <= x[0] <= 1.0 and x[1] == 2.0):
            raise ValueError("outside")
        return (x[0] - centre) ** 2 + x[1]

    fun, starts = numba.njit(fun) if compiled else fun, np.full((3, 2), 5.0)
    problem = {"row_args": (np.array([-1.0, 0.5, 3.0]),), "bounds": [(0, 1), (2, 2)]}
    result = minimize_many(fun, starts, **problem)
    assert result.compiled == compiled
    assert result.x[:, 0] == pytest.approx([0.0, 0.5, 1.0])
    assert_rows_are_minimize(result, fun, starts, **problem)
    assert (starts == 5.0).all()
    assert result.active_mask[:, 0].tolist() == [-1, 0, 1]
    assert result[2].active_mask[0] == 1


def test_no_rows_give_an_empty_result():
    result = minimize_many(misfit, np.zeros((0, 4)))
    assert (result.x.shape, result.success.shape, list(result)) == ((0, 4), (0,), [])


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"starts": [1.0, 2.0]}, ValueError, "`starts` must have shape"),
        ({"row_args": ([1, 2, 3],)}, ValueError, r"`row_args\[0\]` has 3 entries"),
        ({"row_args": (1.0,)}, TypeError, r"`row_args\[0\]` must be an array"),
        ({"checkpoint": "run.npz"}, ValueError, "`checkpoint` does not apply"),
        ({"bounds": np.ones((3, 2))}, ValueError, "`bounds` are for 3 variables"),
        ({"workers": 0}, ValueError, "`workers`"),
        ({"chunksize": 0}, ValueError, "`chunksize`"),
        ({"executor": ThreadPoolExecutor}, TypeError, "`executor`"),
        ({"hess": 3}, TypeError, "`hess`"),
    ],
)
def test_a_fault_of_the_whole_call_is_raised(change, error, cause):
    with pytest.raises(error, match=cause):
        minimize_many(rosen, **{"starts": np.zeros((2, 2)), **change})


def test_an_unknown_option_warns_once():
    with pytest.warns(OptimizeWarning, match="gtoll") as caught:
        minimize_many(rosen, np.ones((3, 2)), gtoll=1)
    assert [warning.filename for warning in caught] == [__file__]


def test_chunks_on_an_executor_come_back_in_order():
    starts, faults = np.random.default_rng(0).uniform(-1, 1, (11, 2)), np.arange(11) % 3
    expected = minimize_many(troubled, starts, row_args=faults, jac=True)
    with ThreadPoolExecutor(3) as pool:
        result = minimize_many(
            troubled, starts, row_args=faults, jac=True, executor=pool, chunksize=2
        )
    for name in (*FIELDS, "message"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))


def test_workers_are_processes_for_a_python_objective():
    here, calls_here = os.getpid(), []

    def fun(x, centre):
        calls_here.append(centre)
        if centre == 2 and os.getpid() != here:
            os._exit(1)
        return (x[0] - centre) ** 2

    result = minimize_many(fun, np.zeros((5, 1)), row_args=range(5), workers=2)
    assert result.x.ravel() == pytest.approx([0, 1, 0, 3, 4], abs=1e-6)
    assert result.fun[result.success] == pytest.approx([0] * 4, abs=1e-9)
    assert list(result.errors) == [2]
    assert sorted(calls_here) == [0, 1, 3, 4]  # to compare at each answer
    assert "`workers` died" in result.errors[2]


def test_a_batch_that_does_not_pickle_is_solved_here():
    with pytest.warns(OptimizeWarning, match="`workers` is ignored"):
        result = minimize_many(lambda x, lock: x @ x, [[1.0]], threading.Lock(), workers=2)
    assert result.success.all()


def test_an_executor_that_is_shut_down_in_mid_batch_keeps_the_finished_chunks():
    class Closing(ThreadPoolExecutor):
        def submit(self, function, rows):
            future = super().submit(function, rows)
            if rows.args[0][0] == 0:
                future.result()
            if rows.args[0][0] == 3:
                self.shutdown(wait=False, cancel_futures=True)
                closed.set()
            return future

    def fun(x, centre):
        assert centre == 0 or closed.wait(60)
        return bowl(x, centre)

    closed = threading.Event()
    with Closing(1) as pool:
        result = minimize_many(fun, np.zeros((5, 1)), row_args=range(5), executor=pool)
    assert result.success[0]
    assert "CancelledError" in result.errors[3]
    assert "after shutdown" in result.errors[4]


def test_an_executors_threads_leave_their_chunks_when_the_call_is_interrupted():
    def fun(x, row):
        if row == 0:
            raise KeyboardInterrupt
        begun.add(row)
        assert ended.wait(60)
        return x @ x

    begun, ended = set(), threading.Event()
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt):
            minimize_many(fun, np.ones((40, 1)), row_args=range(40), executor=pool, chunksize=10)
        ended.set()
    assert begun <= {10, 20}


def test_an_objective_with_threads_of_its_own_is_never_called_from_two():
    script = (
        "import numba, numpy as np, conictr, concurrent.futures as futures\n"
        "@numba.njit(parallel=True, nogil=True)\n"
        "def total(x, data):\n"
        "    result = 0.0\n"
        "    for i in numba.prange(data.size):\n"
        "        result += (x[0] - data[i]) ** 2\n"
        "    return result\n"
        "data, pool = np.ones(100_000), futures.ThreadPoolExecutor(4)\n"
        "fun = lambda x: total(x, data)\n"
        "print(conictr.minimize_many(fun, np.zeros((40, 1)), executor=pool).success.all())"
    )
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment).strip() == b"True"
    )


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_broken_pool_keeps_the_finished_chunks():
    starts, rows = np.zeros((40, 1)), (range(40), [None] * 40)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(Exception, match=r"pickle|local object"):
            minimize_many(lambda x: x @ x, starts[:1], executor=pool)
        result = minimize_many(fatal, starts, row_args=rows, executor=pool, chunksize=10)
    assert result.success.tolist() == [True] * 30 + [False] * 10
    assert "BrokenProcessPool" in result.message[30]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_dask_survives_a_worker_that_is_killed_in_mid_run(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker, (starts, data) = tmp_path / "killed", peaks(20)
    fits = {"args": (TIMES,), "row_args": (data,), "jac": True}
    expected = minimize_many(peak_misfit, starts, **fits)
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    )
    with cluster, distributed.Client(cluster) as client:
        rows = range(60), [marker] * 60
        result = minimize_many(
            fatal, np.zeros((60, 1)), row_args=rows, executor=client, chunksize=4
        )
        compiled = minimize_many(peak_misfit, starts, executor=client, chunksize=10, **fits)
        one, two, three = (client.submit(float, k) for k in (1, 2, 3))
        remote = minimize_many(
            lambda x, a, b, c: (x[0] - a - b["data"][0] - c) ** 2,
            np.zeros((2, 1)),
            args=(one, {"data": [two]}),
            row_args=[three, one],
            executor=client,
        )
    assert remote.x.ravel() == pytest.approx([6, 4])
    assert marker.exists()
    assert_rows_are_minimize(result, bowl, np.zeros((60, 1)), row_args=(range(60),))
    assert compiled.compiled
    np.testing.assert_array_equal(compiled.x, expected.x)
