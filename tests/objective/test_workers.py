"""Processes: any objective runs, with this process's values, and none outlives its call."""

import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy.optimize import OptimizeWarning

from conictr import minimize
from conictr.objective import parcel
from conictr.objective.gateway import Objective
from conictr.objective.processes import Unfit
from conictr.objective.workers import in_parallel, require_same

POINTS = [np.array([1.0, 2.0]), np.array([3.0, 4.0])]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
PATIENCE = 120  # seconds, after which a test has hung


@pytest.fixture(autouse=True)
def nothing_is_left():
    def children():
        return set(psutil.Process().children())

    before = children(), set(threading.enumerate())
    yield
    assert children() <= before[0]
    assert set(threading.enumerate()) <= before[1]


def on_processes(fun, *args):
    return in_parallel(2, Objective(fun, None, args).evaluate_both)


def test_a_closure_runs_elsewhere_and_its_arguments_are_sent_once(tmp_path, monkeypatch):
    class Counted:
        def __reduce__(self):
            sent.append(self)
            return float, (3.0,)

        def __float__(self):
            return 3.0

    (tmp_path / "set_up_later.py").write_text("scale = None\ndef f(x): return scale * x[0]")
    monkeypatch.syspath_prepend(tmp_path)
    model, sent, here = importlib.import_module("set_up_later"), [], os.getpid()
    model.scale = 10.0

    def fun(x, shift):
        if x[0] < 0.0:
            raise KeyError("negative")
        if x[0] == 0.0:
            os._exit(7)
        return model.f(x) + float(shift) + (x[0] == 3.0 and os.getpid() == here)

    with on_processes(fun, Counted()) as parallel:
        assert not sent  # nothing starts until it is needed
        for _ in range(3):
            assert [value for value, _ in parallel(POINTS)] == [13.0, 33.0]
        assert len(sent) == 1
        with pytest.raises(KeyError, match="negative") as caught:
            list(parallel([-POINTS[0]]))
        assert ", in fun" in caught.value.__notes__[0]
        with pytest.raises(BrokenProcessPool, match="`workers` died with exit code 7"):
            list(parallel([0.0 * POINTS[0]]))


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


def test_a_random_value_need_only_agree_within_its_scatter():
    rng = np.random.default_rng(0)
    require_same(1.0, lambda: rng.normal(1.0, 1e-6))
    with pytest.raises(Unfit):
        require_same(2.0, lambda: rng.normal(1.0, 1e-6))


def test_numbas_cloudpickle_serves_if_there_is_no_other(monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    assert pickle.loads(parcel.dumps(lambda x: x + 1))(1) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    ("call", "ending"),
    [("minimize_many(fun, [[1.0]] * 9", "SIGINT"), ("minimize(fun, [0.0, 0.0]", "SIGKILL")],
)
def test_workers_in_mid_evaluation_end_with_their_caller(call, ending):
    script = (
        "import os, signal, time, conictr\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def fun(x):\n"
        "    if x.any():\n"
        "        os.write(1, b'busy\\n')\n"
        "        time.sleep(3600)\n"
        "    return 0.0\n"
        f"conictr.{call}, workers=2)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], env=ENVIRONMENT, **pipes) as caller:
        try:
            assert [caller.stdout.readline() for _ in range(2)] == [b"busy\n"] * 2
            caller.send_signal(getattr(signal, ending))
            errors = caller.communicate(timeout=PATIENCE)[1]  # the workers hold these pipes too
        finally:
            caller.kill()
    assert errors.count(b"KeyboardInterrupt") == (ending == "SIGINT")
