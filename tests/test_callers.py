"""Real libraries that call a minimizer, each checked against its own default or a known answer."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import conictr
from conictr.solver import Solver
from tests.modes import Recorded, rosenbrock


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
def test_dual_annealing_keeps_to_its_box(jac):
    fun, box = Recorded(wells), [(-2.5, 5.0), (-4.0, 5.0)]
    local = {"method": conictr.method, "jac": jac, "bounds": box}
    result = scipy.optimize.dual_annealing(fun, box, maxiter=30, minimizer_kwargs=local, seed=0)
    assert_allclose(result.x, [-2.5, -2.903534], rtol=1e-5)
    assert np.all((np.array(fun.points) >= [-2.5, -4]) & (np.array(fun.points) <= 5))


@pytest.mark.parametrize(
    ("client", "name"),
    [
        ("statsmodels, GLM", "Gamma, scotland"),
        ("statsmodels, state space", "ARMA(2,1), sunspots"),
        ("statsmodels, state space", "Local level, nile"),
        ("scipy.stats.fit", "gamma, strikes"),
        ("lifelines", "Weibull, waltons"),
        ("lifelines", "Weibull AFT, rossi"),
        ("iminuit", "t, engel"),
    ],
)
@pytest.mark.filterwarnings("ignore")  # the clients' own
def test_a_recipe_runs_conictr_and_ends_as_low_as_the_default(client, name, monkeypatch):
    fit = pytest.importorskip("benchmarks.clients.fits").FITS[client][name]
    results, result = [], Solver.result
    monkeypatch.setattr(Solver, "result", lambda self: results.append(result(self)) or results[-1])
    default = fit(ours=False)
    assert not results
    assert fit(ours=True).value <= default.value + 1e-6
    assert results[-1].success


def test_iminuit_keeps_limits_and_fixed_parameters():
    iminuit = pytest.importorskip("iminuit")
    minuit = iminuit.Minuit(lambda a, b, c: (a + 1) ** 2 + (b - a - c) ** 2, a=1, b=0, c=2)
    minuit.limits["a"], minuit.fixed["c"] = (0, None), True
    assert_allclose(minuit.scipy(method=conictr.method).values, [0, 2, 2], atol=1e-5)


def test_the_benchmark_of_the_clients_shows_a_loss(capsys):
    pytest.importorskip("benchmarks.clients.__main__").main(["--clients", "lmfit"])
    *_, fits, lower, higher, ratio, _ = capsys.readouterr().out.split("|")
    assert [int(fits), int(lower), int(higher)] == [1, 0, 0]
    assert float(ratio) > 1.0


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


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-3), ("float64", 1e-5)])
def test_pytorch_gradients(dtype, tolerance):
    torch = pytest.importorskip("torch")

    def paired(x):
        x = torch.tensor(x, dtype=getattr(torch, dtype), requires_grad=True)
        loss = (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()
        loss.backward()
        return loss.item(), x.grad.numpy()

    result = conictr.minimize(paired, [-1.2, 1, 0.5], jac=True)
    assert result.success, result.message
    assert_allclose(result.x, 1, atol=tolerance)
