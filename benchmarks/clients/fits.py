"""The fits, on public data that statsmodels, scikit-learn and lifelines ship.

Each is a function of `ours`: True to follow docs/recipes.md, and False to leave the client's
default. It returns an `Outcome`. A call is a distinct point at which the client's objective or a
derivative of it is evaluated, so differences count, and an exact Hessian is free to both sides.
"""

from functools import partial
from typing import NamedTuple
from unittest import mock

import iminuit
import lifelines
import lifelines.datasets
import lmfit
import numpy as np
import scipy.optimize
import scipy.stats
import sklearn.datasets
import statsmodels.api as sm
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from sklearn.preprocessing import scale

import conictr


class Outcome(NamedTuple):
    """What was minimized, a negative log-likelihood unless said otherwise, and its price."""

    value: float
    calls: int


class Points(set):
    """The distinct points at which some functions were called."""

    def watch(self, function):
        def watched(x, *args, **keywords):
            self.add(np.asarray(x).tobytes())
            return function(x, *args, **keywords)

        return watched

    def watch_methods(self, owner, *names):
        for name in names:
            setattr(owner, name, self.watch(getattr(owner, name)))


def table(name):
    return getattr(sm.datasets, name).load_pandas()


def column(name, title):
    return table(name).data[title].to_numpy(float)


# statsmodels


def by_values(fun, x0, args, jac, hess, **options):
    return conictr.method(fun, x0, args, **options)


RECIPE = {"method": "minimize", "min_method": conictr.method, "maxiter": 1000}
BY_VALUES = RECIPE | {"min_method": by_values}


def _statsmodels(model, recipe, ours):
    points = Points()
    points.watch_methods(model, "loglike", "score", "hessian")
    fit = model.fit(disp=False, **(recipe if ours else {}))
    # GLM's default works by weighted least squares, once at each point.
    calls = len(points) or fit.fit_history["iteration"] + 1
    return Outcome(-fit.llf, calls)


def regression(kind, data, recipe, ours, rows=None, **options):
    found = table(data)
    endog, exog = found.endog.to_numpy()[:rows], found.exog.to_numpy()[:rows]
    return _statsmodels(kind(endog, sm.add_constant(exog), **options), recipe, ours)


def series(kind, data, title, ours, **options):
    return _statsmodels(kind(column(data, title), **options), BY_VALUES, ours)


# scikit-learn


def _gaussian_process(kind, kernel, x, y, ours):
    points = Points()
    optimizer = conictr.adapters.gaussian_process if ours else "fmin_l_bfgs_b"

    def optimize(self, obj_func, *rest):
        return original(self, points.watch(obj_func), *rest)

    binary = sklearn.gaussian_process._gpc._BinaryGaussianProcessClassifierLaplace
    owner = kind if kind is GaussianProcessRegressor else binary
    original = owner._constrained_optimization
    with mock.patch.object(owner, "_constrained_optimization", optimize):
        fit = kind(kernel, optimizer=optimizer).fit(scale(x), y)
    return Outcome(-fit.log_marginal_likelihood_value_, len(points))


def process_regression(shape, ours, rows=150):
    x, y = sklearn.datasets.load_diabetes(return_X_y=True)
    kernel = ConstantKernel() * shape + WhiteKernel()
    return _gaussian_process(GaussianProcessRegressor, kernel, x[:rows], scale(y[:rows]), ours)


def process_of_time(data, title, ours):
    y = scale(column(data, title))
    kernel = ConstantKernel() * RBF() + WhiteKernel()
    return _gaussian_process(GaussianProcessRegressor, kernel, np.c_[: y.size], y, ours)


def process_classes(load, ours, every=3):
    x, y = load(return_X_y=True)
    kernel = ConstantKernel() * RBF()
    return _gaussian_process(GaussianProcessClassifier, kernel, x[::every], y[::every] == 1, ours)


# scipy.stats


def distribution(name, data, title, ours, **fixed):
    points, family, sample = Points(), getattr(scipy.stats, name), column(data, title)
    optimizer = conictr.adapters.fmin if ours else scipy.optimize.fmin
    found = family.fit(
        sample, optimizer=lambda f, x0, **rest: optimizer(points.watch(f), x0, **rest), **fixed
    )
    return Outcome(family.nnlf(found, sample), len(points))


def bounded_distribution(name, data, title, bounds, guess, ours):
    points = Points()
    optimizer = conictr.minimize if ours else partial(scipy.optimize.differential_evolution, seed=0)
    fit = scipy.stats.fit(
        getattr(scipy.stats, name),
        column(data, title),
        bounds,
        guess=guess,
        optimizer=lambda f, **rest: optimizer(points.watch(f), **rest),
    )
    return Outcome(fit.nllf(), len(points))


# lifelines, iminuit and lmfit


def _lifelines(fitter, ours, *data):
    points = Points()
    if ours:
        fitter._scipy_fit_method = conictr.method

    def minimize(fun, *args, **keywords):
        return scipy.optimize.minimize(points.watch(fun), *args, **keywords)

    with mock.patch.object(lifelines.fitters, "minimize", minimize):
        fitter.fit(*data)
    return Outcome(-fitter.log_likelihood_, len(points))


def survival(kind, ours):
    flies = lifelines.datasets.load_waltons()
    return _lifelines(kind(), ours, flies["T"], flies["E"])


def survival_regression(kind, ours):
    return _lifelines(kind(), ours, lifelines.datasets.load_rossi(), "week", "arrest")


def minuit(name, data, title, start, ours):
    points, family, sample = Points(), getattr(scipy.stats, name), column(data, title)
    fit = iminuit.Minuit(points.watch(lambda p: -family.logpdf(sample, *p).sum()), start)
    fit.errordef, fit.limits[-1] = fit.LIKELIHOOD, (1e-6, None)
    if ours:
        fit.scipy(method=conictr.method)
    else:
        fit.migrad()
    fit.hesse()
    return Outcome(fit.fval, len(points))


def engel_curve(ours):
    """A power law for spending on food. The value is the sum of squares."""
    points, income, food = Points(), column("engel", "income"), column("engel", "foodexp")
    residual = points.watch(lambda p: p[0] * income ** p[1] - food)
    start = lmfit.create_params(a=1, b=1)
    fitter = lmfit.Minimizer(lambda p: residual([p["a"].value, p["b"].value]), start)
    fit = fitter.scalar_minimize(method=conictr.method) if ours else fitter.minimize()
    return Outcome(fit.chisqr, len(points))


SARIMAX, COMPONENTS = sm.tsa.SARIMAX, sm.tsa.UnobservedComponents
GAMMA = sm.families.Gamma(sm.families.links.Log())
FITS = {
    "statsmodels, discrete": {
        "Logit, spector": partial(regression, sm.Logit, "spector", RECIPE),
        "Probit, spector": partial(regression, sm.Probit, "spector", RECIPE),
        "MNLogit, anes96": partial(regression, sm.MNLogit, "anes96", RECIPE),
        "Poisson, randhie": partial(regression, sm.Poisson, "randhie", RECIPE, rows=2000),
        "NegativeBinomial, randhie": partial(
            regression, sm.NegativeBinomial, "randhie", RECIPE, rows=2000
        ),
    },
    "statsmodels, GLM": {
        "Binomial, star98": partial(
            regression, sm.GLM, "star98", RECIPE, family=sm.families.Binomial()
        ),
        "Gamma, scotland": partial(regression, sm.GLM, "scotland", RECIPE, family=GAMMA),
    },
    "statsmodels, state space": {
        "ARIMA(1,1,1), nile": partial(series, SARIMAX, "nile", "volume", order=(1, 1, 1)),
        "ARMA(2,1), sunspots": partial(
            series, SARIMAX, "sunspots", "SUNACTIVITY", order=(2, 0, 1), trend="c"
        ),
        "Seasonal ARIMA, unemployment": partial(
            series, SARIMAX, "macrodata", "unemp", order=(1, 1, 1), seasonal_order=(1, 0, 1, 4)
        ),
        "Local level, nile": partial(series, COMPONENTS, "nile", "volume", level="llevel"),
        "Local trend, GDP": partial(series, COMPONENTS, "macrodata", "realgdp", level="lltrend"),
    },
    "scikit-learn": {
        "Matérn, diabetes": partial(process_regression, Matern()),
        "RBF with ten lengths, diabetes": partial(process_regression, RBF(np.ones(10))),
        "RBF, nile": partial(process_of_time, "nile", "volume"),
        "Classifier, breast cancer": partial(process_classes, sklearn.datasets.load_breast_cancer),
        "Classifier, wine": partial(process_classes, sklearn.datasets.load_wine, every=1),
    },
    "dist.fit": {
        "genextreme, nile": partial(distribution, "genextreme", "nile", "volume"),
        "skewnorm, nile": partial(distribution, "skewnorm", "nile", "volume"),
        "t, strikes": partial(distribution, "t", "strikes", "duration"),
        "weibull_min at 0, strikes": partial(
            distribution, "weibull_min", "strikes", "duration", floc=0
        ),
        "fisk, engel": partial(distribution, "fisk", "engel", "income"),
        "genpareto, engel": partial(distribution, "genpareto", "engel", "income"),
    },
    "scipy.stats.fit": {
        "gamma, strikes": partial(
            bounded_distribution,
            *("gamma", "strikes", "duration"),
            {"a": (0.1, 10), "scale": (1, 500)},
            {"a": 1, "scale": 30},
        ),
        "gumbel_r, nile": partial(
            bounded_distribution,
            *("gumbel_r", "nile", "volume"),
            {"loc": (0, 2000), "scale": (10, 1000)},
            {"loc": 1000, "scale": 100},
        ),
    },
    "lifelines": {
        "Weibull, waltons": partial(survival, lifelines.WeibullFitter),
        "Generalized gamma, waltons": partial(survival, lifelines.GeneralizedGammaFitter),
        "Weibull AFT, rossi": partial(survival_regression, lifelines.WeibullAFTFitter),
        "Log-normal AFT, rossi": partial(survival_regression, lifelines.LogNormalAFTFitter),
        "Log-logistic AFT, rossi": partial(survival_regression, lifelines.LogLogisticAFTFitter),
    },
    "iminuit": {
        "gumbel_r, nile": partial(minuit, "gumbel_r", "nile", "volume", (1000, 100)),
        "t, engel": partial(minuit, "t", "engel", "income", (5, 1000, 500)),
    },
    "lmfit": {"Power law, engel": engel_curve},
}
