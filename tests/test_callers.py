"""Real libraries that call a minimizer, each checked against its own default or a known answer."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import conictr
from tests.modes import Recorded, rosenbrock

BOX = [(-4.0, 5.0), (-4.0, 5.0)]


def wells(x):
    """Styblinski and Tang's function: four minima, the least at −2.903534 in each variable."""
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2


def wells_gradient(x):
    return 2 * x**3 - 16 * x + 2.5


gradients = pytest.mark.parametrize("jac", [None, wells_gradient])


@gradients
def test_basinhopping_loses_no_local_run(jac):
    local = {"method": conictr.method, "jac": jac}
    result = scipy.optimize.basinhopping(
        wells, [3, 3], 40, stepsize=5, minimizer_kwargs=local, seed=0
    )
    assert result.minimization_failures == 0
    assert_allclose(result.x, -2.903534, rtol=1e-5)


@gradients
def test_dual_annealing(jac):
    local = {"method": conictr.method, "jac": jac}
    result = scipy.optimize.dual_annealing(wells, BOX, maxiter=30, minimizer_kwargs=local, seed=0)
    assert_allclose(result.x, -2.903534, rtol=1e-5)


@gradients
def test_shgo_finds_every_minimum(jac):
    local = {"method": conictr.shgo_method, "jac": jac}
    result = scipy.optimize.shgo(wells, BOX, n=64, sampling_method="sobol", minimizer_kwargs=local)
    assert_allclose(result.x, -2.903534, rtol=1e-5)
    assert len(np.unique(result.xl.round(3), axis=0)) == 4


def test_shgo_keeps_to_its_box():
    fun, local = Recorded(wells), {"method": conictr.shgo_method}
    result = scipy.optimize.shgo(
        fun, [(-2, 0), (-4, 0)], sampling_method="sobol", minimizer_kwargs=local
    )
    assert_allclose(result.x, [-2, -2.903534], rtol=1e-5)
    assert np.all(np.array(fun.points) >= [-2, -4])


@pytest.mark.parametrize("family", ["Logit", "Poisson", "NegativeBinomial"])
def test_statsmodels(family):
    discrete = pytest.importorskip("statsmodels.discrete.discrete_model")
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(300), rng.standard_normal((300, 2)) * [1, 50]])
    counts = rng.poisson(np.exp(design @ [0.2, 0.5, 0.01]) * rng.gamma(3, 1 / 3, 300))
    model = getattr(discrete, family)(
        np.minimum(counts, 1) if family == "Logit" else counts, design
    )
    fit = model.fit(method="minimize", min_method=conictr.method, disp=False)
    assert fit.mle_retvals["converged"]
    assert np.abs(model.score(fit.params) * fit.bse).max() < 1e-3


def test_lmfit_runs_conictr_and_no_other_solver():
    lmfit = pytest.importorskip("lmfit")
    t = np.linspace(0, 5, 60)
    data = 3 * np.exp(-t / 1.5) + 0.01 * np.random.default_rng(0).standard_normal(t.size)
    start = lmfit.create_params(height=1, lifetime={"value": 1, "min": 0})
    fitter = lmfit.Minimizer(lambda p: p["height"] * np.exp(-t / p["lifetime"]) - data, start)
    fit = fitter.scalar_minimize(method=conictr.method)
    assert fit.reason.status == 0
    assert fit.chisqr == pytest.approx(fitter.leastsq(start).chisqr, rel=1e-8)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-3), ("float64", 1e-5)])
def test_jax_gradients(dtype, tolerance):
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    design, labels = rng.standard_normal((200, 8)), rng.choice([-1, 1], 200)
    signed = design * labels[:, None]

    def likelihood(w, numpy=jax.numpy):
        return numpy.logaddexp(0, -(signed.astype(w.dtype) @ w)).sum()

    fit = scipy.optimize.minimize(likelihood, np.zeros(8), args=(np,), jac="3-point").x
    for fun, x0, expected in [(rosenbrock, [-1.2, 1, 0.5], 1), (likelihood, np.zeros(8), fit)]:
        paired = jax.jit(jax.value_and_grad(fun))
        result = conictr.minimize(lambda x, f=paired: f(x.astype(dtype)), x0, jac=True)
        assert result.success, result.message
        assert_allclose(result.x, expected, atol=tolerance)
