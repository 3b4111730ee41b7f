"""What a family of likelihoods is built from: covariates in two kinds of unit, and parameters."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.optimize import Bounds

from ..problem import Array
from .fit import Fit

MARGIN = 1e-8  # what people leave between a bound and the edge of the domain
EFFECT = 0.4  # the spread of a scaled covariate's coefficient


class Study:
    """Draws data, and notes each parameter as a family declares it.

    The random numbers do not depend on `raw`, so a raw fit is the scaled one in other units.
    """

    def __init__(self, rng: Generator, m: int, raw: bool) -> None:
        self.rng, self.m, self._raw = rng, m, raw
        self._parameters: list[tuple[float, float, float, float]] = []

    def unit(self, raw: float) -> float:
        """The unit of a measurement."""
        return raw if self._raw else 1.0

    def free(self, truth: float, start: float = 0.0) -> int:
        """Declare a parameter, and return its index."""
        return self._declare(truth, start, -np.inf, np.inf)

    def positive(self, truth: float, start: float = 1.0) -> int:
        return self._declare(truth, start, 0.0, np.inf)

    def share(self, truth: float, start: float = 0.5) -> int:
        return self._declare(truth, start, 0.0, 1.0)

    def _declare(self, *parameter: float) -> int:
        self._parameters.append(parameter)
        return len(self._parameters) - 1

    def covariates(self, k: int, rows: int | None = None) -> Array:
        """The first k of seven raw covariates, which are correlated as a survey's are."""
        z = self.rng.standard_normal((7, rows or self.m))
        age, schooling = 45 + 12 * z[0], np.round(13 + 2.5 * z[1])
        income = np.exp(10.6 + 0.15 * z[0] + 0.2 * z[1] + 0.35 * z[2])
        year, dose = np.round(2010 + 5 * z[4]), 2e-3 * np.exp(0.4 * z[5])
        pressure = 125 + 8 * z[0] + 12 * z[6]
        return np.column_stack([age, income, z[3] > 0.3, schooling, year, dose, pressure])[:, :k]

    def linear(
        self, covariates: Array, level: float | None = 0.0, effect: float = EFFECT
    ) -> tuple[Array, Callable[[Array], Array]]:
        """Declare coefficients, which start at zero. Return the true predictor, and its function.

        `level` is the predictor's mean, or None for no intercept.
        """
        mean, spread = covariates.mean(axis=0), covariates.std(axis=0)
        slopes = effect * self.rng.standard_normal(mean.size)
        design = covariates if self._raw else (covariates - mean) / spread
        truth = slopes / spread if self._raw else slopes
        if level is not None:
            truth = np.append(level - design.mean(axis=0) @ truth, truth)
            design = np.column_stack([np.ones(len(design)), design])
        own = [self.free(value) for value in truth]
        return design @ truth, lambda b: design @ b[own]

    def fit(self, name: str, terms: Callable[[Array], Array], bounded: bool) -> Fit:
        """Keep the parameters in their domains by bounds, or else by logarithms and logits."""
        truth, start, lower, upper = np.array(self._parameters).T
        if bounded:
            return Fit(
                name, "likelihood", terms, start, truth, Bounds(lower + MARGIN, upper - MARGIN)
            )
        logged, shares = np.flatnonzero(lower == 0), np.flatnonzero(upper == 1)

        def natural(x: Array) -> Array:
            b = x.copy()
            b[logged] = np.exp(b[logged])
            b[shares] /= 1 + b[shares]
            return b

        for b in truth, start:
            b[shares] /= 1 - b[shares]
            b[logged] = np.log(b[logged])
        return Fit(name, "likelihood", lambda x: terms(natural(x)), start, truth)
