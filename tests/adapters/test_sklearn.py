"""`adapters.gaussian_process`, against scikit-learn's default."""

import pickle
from functools import partial

import numpy as np
import pytest

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from conictr.adapters import gaussian_process

RNG = np.random.default_rng(0)
X = RNG.uniform(-3, 3, (50, 2))
Y = np.sin(X[:, 0]) + 0.3 * X[:, 1] + 0.3 * RNG.standard_normal(50)
KERNEL = 1.0 * RBF([1.0, 1.0]) + WhiteKernel()


@pytest.mark.parametrize(
    ("kind", "kernel", "y"),
    [(GaussianProcessRegressor, KERNEL, Y), (GaussianProcessClassifier, 1.0 * RBF(), Y > 0)],
)
def test_a_clone_of_a_pickle_fits_as_well_as_the_default(kind, kernel, y):
    ours = clone(pickle.loads(pickle.dumps(kind(kernel, optimizer=gaussian_process)))).fit(X, y)
    value = ours.log_marginal_likelihood_value_
    assert value >= kind(kernel).fit(X, y).log_marginal_likelihood_value_ - 1e-8
    assert value == pytest.approx(ours.log_marginal_likelihood(ours.kernel_.theta), rel=1e-12)


def test_a_run_that_fails_warns():
    process = GaussianProcessRegressor(KERNEL, optimizer=partial(gaussian_process, maxfun=2))
    with pytest.warns(ConvergenceWarning, match="function evaluations"):
        process.fit(X, Y)


def test_a_start_where_the_factorization_fails_is_the_worst_of_all():
    with pytest.warns(ConvergenceWarning, match="inf at x0"):
        theta, value = gaussian_process(lambda x: (np.inf, np.zeros(1)), [0.5], bounds=[(0, 1)])
    assert (theta, value) == ([0.5], np.inf)
