"""A compiled batch gives each row the bits that `minimize` would, covariances included."""

import numba
import numpy as np
import pytest

import conictr
from tests.terms import fits
from tests.terms.fits import DESIGN, T

FIELDS = ("x", "fun", "reason", "nit", "nfev", "hess_inv", "hess", "cov", "robust_cov")


@numba.njit
def pair(b, squares, y):
    """One function for both kinds, since each costs a compilation."""
    terms, jacobian = np.empty(y.size), np.empty((y.size, 3))
    for k in range(y.size):
        if y[k] > 1e3:
            raise ValueError("a bad reading")
        if squares:
            decay = np.exp(-T[k] * b[1])
            terms[k] = b[0] * decay + b[2] - y[k]
            jacobian[k, 0], jacobian[k, 1], jacobian[k, 2] = decay, -T[k] * b[0] * decay, 1.0
        else:
            z = DESIGN[k, 0] * b[0] + DESIGN[k, 1] * b[1] + DESIGN[k, 2] * b[2]
            terms[k] = np.log1p(np.exp(z)) - y[k] * z
            for i in range(3):
                jacobian[k, i] = (1.0 / (1.0 + np.exp(-z)) - y[k]) * DESIGN[k, i]
    return terms, jacobian


@numba.njit
def terms(b, squares, y):
    return pair(b, squares, y)[0]


@numba.njit
def jacobian(b, squares, y):
    return pair(b, squares, y)[1]


def rows_of(kind):
    """Some plain rows, and then one that has no one answer, one with NaN and one that raises."""
    random = np.random.default_rng(1)
    if kind == "squares":
        data, starts = (
            fits.Y + 0.1 * random.normal(size=(7, T.size)),
            random.lognormal(0, 1, (7, 3)),
        )
        data[4], starts[4] = 1.0, [0.0, 1.0, 1.0]
    else:
        data, starts = 1.0 * (fits.CHOSEN ^ (random.random((7, 300)) < 0.1)), np.zeros((7, 3))
        data[4] = DESIGN[:, 1] > 45.0
    data[5, 3], data[6, 3] = np.nan, 1e4
    return starts, data


@pytest.mark.parametrize("kind", ["squares", "likelihood"])
@pytest.mark.parametrize(("fun", "jac"), [(terms, None), (terms, jacobian), (pair, True)])
def test_each_row_is_that_of_minimize(kind, fun, jac):
    (starts, data), squares = rows_of(kind), kind == "squares"
    options = {"jac": jac, "terms": kind, "measure_hessian": True}
    batch = conictr.minimize_many(fun, starts, (squares,), row_args=data, workers=2, **options)
    assert batch.compiled
    assert batch.success[:4].all()
    assert np.isfinite(batch.cov[:4]).all()
    assert not np.isfinite(batch.cov[4]).all()
    assert batch.errors == {6: "ValueError: a bad reading"}
    for row in range(6):
        alone = conictr.minimize(fun, starts[row], (squares, data[row]), **options)
        for name in FIELDS:
            expected = alone.get(name, np.nan) if alone.success or name != "hess_inv" else np.nan
            np.testing.assert_array_equal(batch[row][name], expected, err_msg=f"{name} of {row}")


def test_a_batch_in_python_has_the_covariances_too():
    options = {"terms": "squares", "measure_hessian": True}
    batch = conictr.minimize_many(fits.residuals, [fits.ONES], **options)
    assert not batch.compiled
    np.testing.assert_array_equal(batch.cov[0], fits.squares(measure_hessian=True).cov)
