"""Objectives with noise of their own, each beside the clean function that it stands for."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from . import likelihoods, regressions
from .analytic import Analytic, normal_misfit
from .family import Instance, as_problem, seeded
from .problem import Array, Problem
from .real_fits.data import columns, require

Objective = Callable[[Array], float | tuple[float, Array]]
Drawn = tuple[Objective, Instance]

DRAWS = 4


@dataclass(frozen=True)
class Noisy:
    """What a solver is given in place of a clean problem's objective."""

    clean: Problem
    fun: Objective
    gradient: bool
    """Whether `fun` returns the gradient too."""


def _ode_fit(
    rng: Generator, truth: Array, solved: Callable[..., Array], exact: Callable[..., Array]
) -> Drawn:
    """Least squares in the logarithms of a curve's parameters."""
    y = exact(*truth) * (1 + 0.05 * rng.standard_normal(exact(*truth).size))

    def misfit(curve: Callable[..., Array]) -> Callable[[Array], float]:
        return lambda x: np.sum((curve(*np.exp(x)) - y) ** 2)

    def fun(x: Array) -> float:
        # At absurd rates an explicit solver would take hours.
        return misfit(solved)(x) if np.abs(x).max() < 6 else np.inf

    return fun, (Analytic(misfit(exact)), rng.normal(np.log(truth), 0.3))


def drug_ode(rng: Generator) -> Drawn:
    """A dose that is absorbed and cleared, by `solve_ivp` at its default tolerances."""
    t = np.linspace(0.5, 12, 24)

    def solved(absorption: float, clearance: float, dose: float) -> Array:
        rates = np.array([[-absorption, 0], [absorption, -clearance]])
        return solve_ivp(lambda _, u: rates @ u, (0, 12), [dose, 0], t_eval=t).y[1]

    def exact(absorption: float, clearance: float, dose: float) -> Array:
        gap = np.exp(-clearance * t) - np.exp(-absorption * t)
        return dose * absorption * gap / (absorption - clearance)

    return _ode_fit(rng, np.array([1.5, 0.25, 10]), solved, exact)


def spring_ode(rng: Generator) -> Drawn:
    """A damped spring let go from rest, by `solve_ivp` at its default tolerances."""
    t = np.linspace(0.2, 8, 40)

    def solved(frequency: float, damping: float, start: float, rest: float) -> Array:
        rates = np.array([[0, 1], [-(frequency**2) - damping**2, -2 * damping]])
        return rest + solve_ivp(lambda _, u: rates @ u, (0, 8), [start, 0], t_eval=t).y[0]

    def exact(frequency: float, damping: float, start: float, rest: float) -> Array:
        wave = np.cos(frequency * t) + damping / frequency * np.sin(frequency * t)
        return rest + start * np.exp(-damping * t) * wave

    return _ode_fit(rng, np.array([1.5, 0.4, 3, 2]), solved, exact)


def _printed(instance: Instance) -> Drawn:
    return lambda x: float(f"{instance[0](x)[0]:.6g}"), instance


def printed_survival(rng: Generator) -> Drawn:
    """A likelihood read back from another program's output, to six digits."""
    return _printed(likelihoods.weibull_survival(rng))


def printed_oscillation(rng: Generator) -> Drawn:
    """A sum of squares read in that way, whose noise shrinks as it falls."""
    return _printed(regressions.damped_oscillation(rng))


def float32_network(rng: Generator) -> Drawn:
    """Five tanh units with weight decay, and their gradient, all in single precision."""
    X = regressions.features(rng, 200, 4).astype(np.float32)
    y = (np.sin(X[:, 1]) + X[:, 2] * X[:, 3] / 2 + rng.normal(0, 0.2, 200)).astype(np.float32)

    def fg(x: Array) -> tuple[float, Array]:
        hidden = np.tanh(X @ x[:20].reshape(4, 5))
        r = hidden @ x[20:] - y
        back = X.T @ (np.outer(r, x[20:]) * (1 - hidden**2))
        return (r @ r + x @ x) / 400, (np.append(back, r @ hidden) + x) / 200

    return lambda x: fg(x.astype(np.float32)), (fg, 0.5 * rng.standard_normal(25))


def sarimax(rng: Generator) -> Drawn:
    """statsmodels' likelihood of an ARIMA(1, 1, 1) for the Nile's flow, as its `fit` minimizes it.

    The Kalman filter loses digits to its diffuse start. The clean function is the normal density
    of the differenced series.
    """
    y = columns("nile", "volume")[0] / 1000
    model = require("statsmodels.tsa.statespace.sarimax").SARIMAX(y, order=(1, 1, 1))
    changes = np.diff(y)
    lags = np.abs(np.subtract.outer(np.arange(changes.size), np.arange(changes.size)))

    def fun(x: Array) -> float:
        with warnings.catch_warnings(action="ignore"):
            return -model.loglike(x, transformed=False) / y.size

    def value(x: Array) -> float:
        ar, ma = x[:2] * np.array([-1, 1]) / np.sqrt(1 + x[:2] ** 2)  # its parameters' meaning
        first = np.zeros(changes.size, dtype=x.dtype)
        first[:2] = 1 + 2 * ar * ma + ma**2, (1 + ar * ma) * (ar + ma)
        first[1:] = lfilter([1], [1, -ar], first[1:])
        misfit = normal_misfit(x[2] ** 2 / (1 - ar**2) * first[lags], changes)
        return (misfit + changes.size * np.log(2 * np.pi) / 2) / y.size

    return fun, (Analytic(value), rng.normal([0, -0.5, 0.2], [0.3, 0.3, 0.03]))


FAMILIES = (drug_ode, spring_ode, printed_survival, printed_oscillation, float32_network, sarimax)


def load() -> list[Noisy]:
    return [_draw(family, index) for family in FAMILIES for index in range(DRAWS)]


def _draw(family: Callable[[Generator], Drawn], index: int) -> Noisy:
    name = f"{family.__name__}/{index}"
    fun, instance = family(seeded(name))
    clean = as_problem(name, family.__name__, instance, budget=3000)
    return Noisy(clean, fun, gradient=isinstance(fun(clean.x0), tuple))
