"""Processes: any objective runs, with this process's values, and none outlives its caller."""

import importlib
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import numpy as np
import psutil
import pytest
import threadpoolctl
from numpy.testing import assert_array_equal
from scipy.optimize import OptimizeWarning, basinhopping

import conictr
from conictr import minimize, minimize_many
from conictr.objective import processes
from conictr.objective.gateway import Objective
from conictr.objective.serving import Unfit
from conictr.objective.workers import in_parallel, require_same

POINTS = [np.array([1.0, 2.0]), np.array([3.0, 4.0])]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
PATIENCE = 120  # seconds, after which a test has hung


@pytest.fixture(autouse=True)
def _one_environment(monkeypatch):
    """pytest names each test in the environment, for which the processes would start anew."""
    environment = processes.parcel.environment
    named = {"PYTEST_CURRENT_TEST": ""}
    monkeypatch.setattr(processes.parcel, "environment", lambda: environment() | named)


@pytest.fixture
def module(tmp_path, monkeypatch, request):
    """Write a module of the user's, and import it."""

    def write(source):
        (tmp_path / f"{name}.py").write_text(source)
        return importlib.import_module(name)

    name = request.node.originalname
    monkeypatch.syspath_prepend(tmp_path)
    return write


def on_processes(fun, *args):
    return in_parallel(2, Objective(fun, None, args).evaluate_both)


def values(fun, *args):
    with on_processes(fun, *args) as parallel:
        return [value for value, _ in parallel(POINTS)]


def in_a_worker(function):
    pool = processes.Pool(1, function)
    try:
        return pool.submit([()])[0].result(PATIENCE)
    finally:
        pool.close()


def test_a_closure_runs_elsewhere_and_its_arguments_are_sent_once(module, tmp_path):
    class Counted:
        def __reduce__(self):
            sent.append(self)
            return float, (3.0,)

        def __float__(self):
            return 3.0

    model, sent, here = module("scale = None\ndef f(x): return scale * x[0]"), [], os.getpid()
    model.scale = 10.0

    def fun(x, shift):
        (tmp_path / f"{os.getpid()}.pid").touch()
        if x[0] < 0.0:
            raise KeyError("negative")
        if x[0] == 0.0 and os.getpid() != here:
            os._exit(7)
        return model.f(x) + float(shift)

    with on_processes(fun, Counted()) as parallel:
        assert not sent  # nothing starts until it is needed
        for _ in range(3):
            assert [value for value, _ in parallel(POINTS)] == [13.0, 33.0]
        assert len(sent) == 1 < len(list(tmp_path.glob("*.pid")))
        with pytest.raises(KeyError, match="negative") as caught:
            list(parallel([-POINTS[0]]))
        assert caught.traceback[-1].name == "fun"
        with pytest.raises(BrokenProcessPool, match="`workers` died with exit code 7"):
            list(parallel([0.0 * POINTS[0]]))


MODEL = """
import functools
class Settings:
    weight, centre = 0.0, None
    class Inner: shift = 0.0
@functools.cache
def shift(): return Settings.Inner.shift
def f(x, power=1):
    return ((x - Settings.centre - shift()) ** 2).sum() + Settings.weight * f.gain * x[0] ** power
f.gain = 0.0
"""


def test_what_is_set_on_classes_and_functions_travels_and_no_later_call_sees_it(module):
    model = module(MODEL)
    for k in (1.0, 2.0):
        model.Settings.weight = model.Settings.centre = model.Settings.Inner.shift = k
        model.f.gain, model.f.__defaults__ = k, (2,)
        model.shift.cache_clear()
        alone, starts = minimize(model.f, [0.0, 0.0]), np.zeros((2, 2))
        assert_array_equal(minimize(model.f, [0.0, 0.0], workers=2).x, alone.x)
        assert_array_equal(minimize_many(model.f, starts, workers=2).x, [alone.x] * 2)
    name = model.__name__
    assert in_a_worker(lambda: sys.modules[name].Settings.centre) is None


def test_a_later_call_has_the_module_the_folder_and_the_environment_of_its_time(
    module, tmp_path, monkeypatch
):
    model = module("def f(x): return x[0]")
    assert values(model.f) == [1.0, 3.0]
    importlib.reload(module("def f(x): return 2.0 * x[0]"))
    assert values(model.f) == [2.0, 6.0]
    monkeypatch.chdir(tmp_path)
    assert in_a_worker(lambda: Path.cwd()) == tmp_path
    monkeypatch.setenv("SET_LATER", "1")
    assert in_a_worker(lambda: os.getenv("SET_LATER")) == "1"


def test_basinhopping_starts_its_processes_once(tmp_path):
    def fun(x):
        (tmp_path / str(os.getpid())).touch()
        return np.cos(3.0 * x).sum() + x @ x

    local = {"method": conictr.method, "options": {"workers": 2}}
    basinhopping(fun, [1.0, 1.0], niter=4, minimizer_kwargs=local, seed=0)
    assert 2 <= len(list(tmp_path.iterdir())) <= 3


def test_a_kept_process_follows_the_limit_on_threads():
    def limits():
        return {info["num_threads"] for info in threadpoolctl.threadpool_info()}

    for limit in (2, 1):
        with threadpoolctl.threadpool_limits(limit):
            assert in_a_worker(limits) == {limit}


def test_a_process_that_has_died_or_retired_while_idle_is_replaced(monkeypatch):
    first = psutil.Process(in_a_worker(lambda: os.getpid()))
    first.kill()
    monkeypatch.setattr(processes, "IDLE", 0.3)
    monkeypatch.setattr(processes, "_borrow", iter([processes._borrow(), None]).__next__)
    pool = processes.Pool(1, lambda: os.getpid())
    try:
        second = psutil.Process(pool.submit([()])[0].result(PATIENCE))
        while second.is_running():
            threading.Event().wait(0.05)
        assert pool.submit([()])[0].result(PATIENCE) not in (first.pid, second.pid)
    finally:
        pool.close(keep=False)


def test_a_script_with_no_guard_runs_once_though_it_has_used_jax(tmp_path):
    pytest.importorskip("jax")
    (script := tmp_path / "script.py").write_text(
        "import warnings, jax, conictr\n"
        "from scipy.optimize import OptimizeWarning\n"
        "warnings.simplefilter('error', OptimizeWarning)\n"
        "jax.config.update('jax_enable_x64', True)\n"
        "centre = jax.numpy.array([0.1, 0.2])\n"
        "fun = jax.jit(lambda x: ((x - centre) ** 2).sum())\n"
        "alone, shared = (conictr.minimize(fun, [1.0, 1.0], workers=k) for k in (1, 2))\n"
        "print((alone.x == shared.x).all())\n"
    )
    printed = subprocess.check_output([sys.executable, script], env=ENVIRONMENT, timeout=PATIENCE)
    assert printed.split() == [b"True"]


def test_an_objective_that_does_not_pickle_runs_here():
    def fun(x, lock):
        return (x - 1.0) @ (x - 1.0)

    with pytest.warns(OptimizeWarning, match="`workers` is ignored.*lock") as caught:
        result = minimize(fun, [0.0, 0.0], (threading.Lock(),), workers=2)
    assert len(caught) == 1
    assert result.x == pytest.approx(1.0)


def test_a_module_that_runs_at_its_import_is_not_run_again_by_workers(tmp_path, monkeypatch, capfd):
    (tmp_path / "runs_at_import.py").write_text(
        "import conictr\ndef f(x): return x @ x\n"
        "print(conictr.minimize(f, [1.0], workers=2).success)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(OptimizeWarning, match="`workers` is ignored.*when it is imported"):
        importlib.import_module("runs_at_import")
    assert capfd.readouterr().out.split() == ["True"]


def test_values_that_rest_on_hidden_state_are_never_taken_from_a_process(monkeypatch):
    monkeypatch.setattr(sys, "hidden_state", 5.0, raising=False)
    with (
        on_processes(lambda x: x[0] + getattr(sys, "hidden_state", 0.0)) as parallel,
        pytest.warns(OptimizeWarning, match="`workers` is ignored.*1.0 in a new process"),
    ):
        assert [value for value, _ in parallel(POINTS)] == [6.0, 8.0]


@pytest.mark.parametrize(
    ("there", "here"),
    [(lambda t: 0.0, lambda t: t * t), (lambda t: 0.0, lambda t: 9.0), (None, lambda t: t * t)],
    ids=["penalty", "wall", "raises"],
)
def test_hidden_state_that_shows_only_later_leaves_the_answer_as_without_workers(
    monkeypatch, tmp_path, there, here
):
    def fun(x):
        term = getattr(sys, "hidden_state", there)
        return (x[0] - 2.0) ** 2 + x[1] ** 2 + (0.0 if x[0] < 1.0 else term(x[0] - 1.0))

    monkeypatch.setattr(sys, "hidden_state", here, raising=False)
    alone = minimize(fun, [0.0, 1.0])
    with pytest.warns(OptimizeWarning, match="`workers` is ignored") as caught:
        shared = minimize(fun, [0.0, 1.0], workers=2, checkpoint=tmp_path / "run.npz")
    with pytest.warns(OptimizeWarning, match="`workers` is ignored"):
        many = minimize_many(fun, [[0.0, 1.0]], workers=2)
    assert (len(caught), shared.nfev, shared.reason) == (1, alone.nfev, alone.reason)
    assert_array_equal([shared.x, many.x[0]], [alone.x] * 2)


def test_a_random_value_need_only_agree_within_its_scatter():
    rng = np.random.default_rng(0)
    require_same((1.0, None), lambda: (rng.normal(1.0, 1e-6), None))
    with pytest.raises(Unfit):
        require_same((2.0, None), lambda: (rng.normal(1.0, 1e-6), None))


def test_terms_and_their_derivatives_are_compared_entry_by_entry():
    terms, matrix = np.array([1.0, np.nan, np.inf]), np.eye(3)
    require_same((terms * (1 + 1e-15), matrix), lambda: (list(terms), matrix))
    for other in (terms[::-1], matrix), (terms[:2], matrix), (terms, matrix[::-1]), (terms, None):
        with pytest.raises(Unfit):
            require_same(other, lambda: (terms, matrix))


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_a_caller_that_multiprocessing_has_started_does_not_wait_for_its_idle_workers():
    script = (
        "import multiprocessing, conictr\n"
        "def run(): print(conictr.minimize(lambda x: x @ x, [1.0, 1.0], workers=2).success)\n"
        "run()\n"
        "child = multiprocessing.get_context('fork').Process(target=run)\n"
        "child.start(), child.join(), run()"
    )
    command = [sys.executable, "-u", "-c", script]
    done = subprocess.run(command, env=ENVIRONMENT, timeout=PATIENCE, capture_output=True)
    assert done.stdout.split() == [b"True"] * 3


@pytest.mark.skipif(sys.platform != "linux", reason="needs signals")
@pytest.mark.parametrize(
    ("call", "send", "ending"),
    [
        ("minimize_many(fun, [[1.0]] * 9", "killpg", "SIGINT"),
        ("minimize(fun, [0.0, 0.0]", "killpg", "SIGTERM"),
        ("minimize(fun, [0.0, 0.0]", "kill", "SIGKILL"),
    ],
)
def test_workers_that_hold_the_gil_end_with_their_caller(call, send, ending):
    script = (
        "import ctypes, os, signal, conictr\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def fun(x):\n"
        "    if x.any():\n"
        "        os.write(1, b'busy\\n')\n"
        "        while True: ctypes.PyDLL(None).sleep(3600)\n"
        "    return 0.0\n"
        f"conictr.{call}, workers=2)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", script], env=ENVIRONMENT, **pipes) as caller:
        try:
            assert [caller.stdout.readline() for _ in range(2)] == [b"busy\n"] * 2
            getattr(os, send)(caller.pid, getattr(signal, ending))
            errors = caller.communicate(timeout=PATIENCE)[1]  # the workers hold these pipes too
        finally:
            caller.kill()
    assert errors.count(b"KeyboardInterrupt") == (ending == "SIGINT")
