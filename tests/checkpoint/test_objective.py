"""An interrupted run notices another objective, wherever the change lies."""

import dataclasses
import functools
import os
import subprocess
import sys
import threading
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import rosen, rosen_der
from scipy.sparse import csr_array

from conictr import minimize
from conictr.checkpoint.objective import fingerprint
from conictr.objective.gateway import Objective

X0 = [-1.2, 1.0]


def mark(fun, *args):
    return fingerprint(Objective(fun, None, args))


def defined(source, **names):
    """Return the `fun` of a script."""
    namespace = {"__name__": "__main__", **names}
    exec(source, namespace)
    return namespace["fun"]


def interrupt(fun, path, *args, **options):
    def stop(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        minimize(fun, X0, args, callback=stop, checkpoint=path, **options)


@dataclasses.dataclass(slots=True)
class Record:
    data: float


class Forgetful:
    def __init__(self, data):
        self.data = data

    def __getstate__(self):
        return {}


def module_with(data):
    module = ModuleType("settings")
    module.data = data
    return module


HOLDERS = {
    "frame": lambda v: pd.DataFrame({"y": [1.0, v], "label": ["a", "b"]}),
    "series": lambda v: pd.Series([1.0, 2.0], index=[0.0, v]),
    "sparse": lambda v: csr_array([[0.0, v]]),
    "jax": lambda v: pytest.importorskip("jax.numpy").array([v]),
    "mask": lambda v: np.ma.masked_equal([1.0, 2.0], v),
    "shape": lambda v: np.zeros(4).reshape(int(v), -1),
    "objects": lambda v: np.array([v, None]),
    "set": lambda v: {v, "a"},
    "namespace": lambda v: SimpleNamespace(data=v),
    "slots": Record,
    "partial state": Forgetful,
    "partial": lambda v: functools.partial(max, v),
}


@pytest.mark.parametrize("holder", HOLDERS.values(), ids=HOLDERS)
def test_data_of_any_kind_is_in_the_fingerprint(holder):
    def marks(v):
        data = holder(v)
        named = defined("def fun(x): return [data for _ in x]", data=data)
        return mark(rosen, data), mark(lambda x: data), mark(named)

    assert marks(1.0) == marks(1.0)
    assert not set(marks(1.0)) & set(marks(2.0))


@pytest.mark.parametrize(
    "source",
    [
        "def fun(x): return sum([t ** {} for t in x])",
        "def fun(x): return sum(map(lambda t: t ** {}, x))",
        "def fun(x, power={}): return x ** power",
        "power = {}\ndef fun(x): return x ** power",
        "def inner(x): return x ** {}\ndef fun(x): return inner(x)",
        "@cache\ndef inner(): return {}\ndef fun(x): return inner()",
        "@njit\ndef inner(): return {}\n@njit\ndef fun(x): return inner()",
        "class A:\n    def __call__(self, x): return {}\nclass B(A): pass\nfun = B()",
        "class A:\n    p = property(lambda self: {})\n    def f(self, x): pass\nfun = A().f",
        "settings = module_with({})\ndef fun(x): return settings.data",
    ],
)
def test_code_at_any_depth_is_in_the_fingerprint(source):
    names = {"cache": functools.cache, "njit": numba.njit, "module_with": module_with}
    first, same, other = (mark(defined(source.format(k), **names)) for k in (2, 2, 4))
    assert first == same != other


def test_what_cannot_be_read_counts_as_changed():
    lock = threading.Lock()
    assert mark(rosen, lock) != mark(rosen, lock)


def test_a_script_has_the_same_fingerprint_in_every_process():
    script = (
        "import numpy as np, scipy.optimize, conictr.checkpoint.objective as o\n"
        "data = np.ones(3)\n"
        "def fun(x): return scipy.optimize.rosen(x - data) + ('a' in {'a', 'b', 'c', 'd'})\n"
        "print(o.fingerprint(o.Objective(fun, None, ())))"
    )
    command, root = [sys.executable, "-c", script], Path(__file__).parents[2]
    environments = (os.environ | {"PYTHONHASHSEED": seed} for seed in "12")
    assert len({subprocess.check_output(command, cwd=root, env=e) for e in environments}) == 1


def test_other_data_in_a_dict_that_holds_itself_is_refused(tmp_path):
    def fun(x, data):
        return rosen(x - data["self"]["table"].to_numpy())

    data = {"table": pd.Series([0.0, 0.0])}
    data["self"] = data
    interrupt(fun, tmp_path / "run.npz", data)
    data["table"][0] = 0.5
    with pytest.raises(ValueError, match="another problem"):
        minimize(fun, X0, (data,), checkpoint=tmp_path / "run.npz")


@pytest.mark.parametrize("fail_at", [2, 3, 9])
def test_an_objective_that_logs_costs_one_more_value(fail_at, tmp_path):
    log, path = [], tmp_path / "run.npz"

    def fun(x):
        log.append(x)
        if len(log) == fail_at:
            raise KeyboardInterrupt
        return rosen(x) - rosen(X0)

    with pytest.raises(KeyboardInterrupt):
        minimize(fun, X0, checkpoint=path)
    result = minimize(fun, X0, checkpoint=path)
    assert len(log) == result.nfev + 2  # the one that was lost, and the check


@pytest.mark.parametrize("seed", range(5))
def test_a_random_objective_resumes_but_not_on_other_data(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "run.npz"

    def fun(x, offset):
        return rosen(x) + offset + rng.normal(0.0, 1e-2)

    options = {"jac": lambda x, offset: rosen_der(x), "maxiter": 5}
    interrupt(fun, path, 0.0, **options)
    with pytest.raises(ValueError, match="another problem"):
        minimize(fun, X0, (1.0,), checkpoint=path, **options)
    assert minimize(fun, X0, (0.0,), checkpoint=path, **options).nit > 1
