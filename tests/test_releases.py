"""What earlier releases stored opens whole, and goes on."""

import pickle
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning, rosen, rosen_der

import conictr
from conictr import Optimizer, Reason, minimize
from tests.data import format_1, release_0_1, release_0_2
from tests.data.release_0_1 import TOLD, X0
from tests.runs import Counted, finish, tell

RUNS = format_1.OPTIONS | release_0_1.RUNS

pytestmark = pytest.mark.filterwarnings("ignore:Unknown solver options")


def from_other_code(release="0.1.0"):
    return pytest.warns(OptimizeWarning, match=f"{release}, whose internals differ")


def unpickled(name):
    return pickle.loads(release_0_1.pickled(name).read_bytes())


def assert_is_a_minimizer(result):
    assert result.success
    assert_allclose(rosen_der(result.x), 0, atol=1e-4)


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_of_each_mode_goes_on_from_its_iterate(name, tmp_path):
    path = shutil.copy(release_0_1.checkpoint(name), tmp_path)
    with np.load(path, allow_pickle=False) as file:
        saved = dict(file)
    assert saved["fun"] == pytest.approx(rosen(saved["x"]))
    second = {key: RUNS[name][key] for key in RUNS[name].keys() & {"hess", "hessp"}}
    with from_other_code():
        loaded = Optimizer.load(path, **second).result()
    for key in ("x", "fun", "jac", "nit", "nfev", "njev"):
        assert_array_equal(loaded[key], saved[key])
    if "hess_inv" in saved:
        assert_allclose(loaded.hess_inv, saved["hess_inv"], rtol=1e-6)

    fun = Counted()
    with from_other_code():
        result = minimize(fun, X0, checkpoint=path, **RUNS[name])
    assert_is_a_minimizer(result)
    assert result.nfev == saved["nfev"] + len(fun.points) - 1  # one value compares the objectives
    assert not any(np.array_equal(x, X0) for x in fun.points)


@pytest.mark.parametrize("name", ["asked", "optimizer", "optimizer_differences"])
def test_an_optimizer_takes_the_point_that_it_had_asked_for(name):
    with from_other_code():
        saved = release_0_1.checkpoint(name)
        optimizer = Optimizer.load(saved) if name == "asked" else unpickled(name)
    mode = "differences" if name.endswith("differences") else "auto"
    tell(optimizer, optimizer._asked, mode)
    assert optimizer.result().nfev == TOLD + 1
    assert_is_a_minimizer(finish(optimizer, mode))


def test_a_pickled_optimizer_keeps_its_options_and_its_history():
    with from_other_code():
        optimizer = unpickled("optimizer")
    options = optimizer._options
    assert (options.radius_rule[0], options.safeguard[0]) == release_0_1.COMPONENTS[::4]
    assert options.maxfun == 900
    result = finish(pickle.loads(pickle.dumps(optimizer)))
    assert_array_equal(result.history["nit"], np.arange(result.nit + 1))


@pytest.mark.parametrize("name", ["dense", "limited"])
def test_a_pickled_result_warm_starts_a_run(name):
    result = unpickled(name)
    assert result.reason is Reason.CONVERGED
    assert result.fun == rosen(result.x)
    inverse = result.hess_inv @ np.eye(4)
    assert np.linalg.eigvalsh(inverse).min() > 0
    assert_allclose(result.hess_inv.todense() if name == "limited" else inverse, inverse, 1e-6)
    assert_is_a_minimizer(minimize(rosen, result.x + 0.1, jac=rosen_der, hess_inv0=result.hess_inv))


def test_a_pickled_batch_keeps_its_rows_and_errors():
    many = unpickled("many")
    assert many.success.tolist() == [True, True, False]
    assert "too far" in many[2].message
    assert_is_a_minimizer(many.best)


def test_a_pickled_subproblem_result_is_what_the_solver_gives():
    old, new = unpickled("subproblem"), conictr.solve_ctrs(*release_0_1.SUBPROBLEM)
    assert_allclose([*old.x, old.fun], [*new.x, new.fun])
    assert (old.method, old.plane_active) == ("dinkelbach", new.plane_active)
    assert old.history.shape == (old.nit, 2)


def test_pickled_components_and_methods_drive_runs():
    *components, method, shgo_method = unpickled("components")
    assert tuple(components) == release_0_1.COMPONENTS
    for component in components:
        role = "radius_rule" if hasattr(component, "update") else "safeguard"
        assert_is_a_minimizer(method(rosen, X0, jac=rosen_der, **{role: component}))
    assert_is_a_minimizer(shgo_method(rosen, [0.0, 0.0], bounds=[(-2, 2)] * 2))


@pytest.mark.parametrize("suffix", ["pickle", "npz"])
@pytest.mark.parametrize("name", release_0_2.SURVEYS)
def test_an_optimizer_that_was_stored_in_mid_check_finishes(name, suffix):
    path, (fun, jac, x0, options) = release_0_2.stored(name, suffix), release_0_2.SURVEYS[name]
    with from_other_code("0.2.0"):
        optimizer = Optimizer.load(path) if suffix == "npz" else pickle.loads(path.read_bytes())
    optimizer.tell(fun(optimizer._asked), jac and jac(optimizer._asked))
    result, fresh = release_0_2.drive(optimizer, name), minimize(fun, x0, jac=jac, **options)
    assert result.success
    assert result.fun == pytest.approx(fresh.fun, rel=1e-6, abs=1e-9)
    if "measure_hessian" in options:
        assert_allclose(result.hess_inv, fresh.hess_inv, rtol=1e-3)


def test_a_finished_run_keeps_its_verdict_and_its_measured_hessian(tmp_path):
    call = {"jac": rosen_der, "bounds": release_0_2.BOX, "measure_hessian": True}
    path = shutil.copy(release_0_2.stored("finished", "npz"), tmp_path)
    with from_other_code("0.2.0"):
        result = minimize(rosen, release_0_2.X0, **call, checkpoint=path)
    dense, limited, many = pickle.loads(release_0_2.stored("results").read_bytes())
    assert result.success
    assert_array_equal(result.x, dense.x)
    for measured in result, many[1]:
        assert_allclose(np.asarray(measured.hess_inv), dense.hess_inv, rtol=1e-3)
    assert limited.hess_inv.todense().shape == (3, 3)
