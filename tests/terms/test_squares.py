"""Sums of squares: the answer, its price, and the engine's options on the seeded model."""

import os
import re
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import leastsq
from scipy.sparse.linalg import aslinearoperator

from benchmarks import term_runs
from benchmarks.outcomes import Outcome
from benchmarks.problems import nist
from benchmarks.problems.terms import curves
from conictr import _version
from conictr.safeguard import ShortenHorizon
from tests.terms import fits
from tests.terms.fits import BEST, LEAST, Counted, Y, jacobian, residuals, squares

both = pytest.mark.parametrize("jac", [None, jacobian], ids=["differences", "jacobian"])
K = np.arange(50.0)


def assert_least(result, least=LEAST, share=1e-7):
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=share)


@pytest.mark.parametrize("jac", [None, "3-point", "cs", jacobian])
def test_the_result_is_of_the_sum_and_has_the_arrays_at_x(jac):
    fun = Counted(residuals)
    result = squares(fun, jac=jac)
    assert_least(result)
    assert result.nfev == len(fun.points)
    np.testing.assert_allclose(result.x, BEST, rtol=1e-5)
    np.testing.assert_array_equal(result.terms, residuals(result.x))
    np.testing.assert_allclose(result.terms_jac, jacobian(result.x), atol=1e-4)
    np.testing.assert_allclose(result.jac, 2.0 * result.terms @ result.terms_jac, atol=1e-12)
    assert "cov" not in result


@pytest.mark.parametrize(
    ("given", "count", "most"), [(False, "calls", 0.8), (True, "jacobians", 0.85)]
)
def test_the_curves_cost_less_than_by_minpack(given, count, most):
    cases = [curve.fit() for curve in curves.load([0], "near") if curve.p0.size <= 10]
    ours, theirs = (
        [term_runs.attempt(fit, solver, given) for fit in cases]
        for solver in ("conictr", "leastsq")
    )
    assert {run.outcome for run in ours} == {Outcome.RIGHT}
    assert term_runs.ratio(ours, theirs, count) <= most


@pytest.mark.skipif(nist.VARIABLE not in os.environ, reason="NIST's files are not named")
@pytest.mark.parametrize("given", [False, True])
def test_nist_is_right_with_its_certified_deviations(given):
    for problem in nist.load():
        fit, path = problem.fg.__self__, f"{os.environ[nist.VARIABLE]}/{problem.name[:-2]}.dat"
        with open(path) as lines:
            deviations = [float(line.split()[-1]) for line in lines if re.match(r" *b\d+ =", line)]

        def fun(b, fit=fit):
            return fit._model(b, fit._x) - fit._y

        jac = fits.by_complex_step(fun) if given else None
        result = squares(fun, problem.x0, jac=jac, measure_hessian=True)
        assert result.success, problem.name
        assert result.fun <= problem.f_ref * (1.0 + 1e-6) + 1e-18, problem.name
        # The residuals of Lanczos1 are the rounding of its data, and a few times that of floats.
        share = 1e-2 if problem.name.startswith("Lanczos1") else 5e-4
        found = np.sqrt(result.cov.diagonal())
        np.testing.assert_allclose(found, deviations[-found.size :], share, err_msg=problem.name)


@both
def test_an_exact_fit_is_found_to_many_digits(jac):
    result = squares(lambda b: fits.curve(b) - fits.curve([5.0, 2.0, 1.0]), jac=jac)
    assert result.success
    np.testing.assert_allclose(result.x, [5.0, 2.0, 1.0], rtol=1e-9)


@both
@pytest.mark.parametrize("size", [1e-12, 1e3, 1e12])
def test_data_of_any_size_are_fitted_from_ones(size, jac):
    result = squares(lambda b: fits.curve(b) - size * Y, jac=jac)
    assert_least(result, LEAST * size**2)
    assert result.nfev < 50


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(
    ("design", "data"),
    [
        (np.vander(1.7e9 + 3600.0 * K, 2), 20.0 + 0.04 * K + np.sin(K)),
        (np.vander(1975.0 + K, 4), 5.0 + 0.001 * (K - 20.0) ** 3 + np.sin(K)),
    ],
    ids=["time stamps", "a cubic in the year"],
)
def test_nearly_dependent_columns_hide_no_fall(design, data, given):
    n = design.shape[1]
    least = np.polynomial.Polynomial.fit(K, data, n - 1, full=True)[1][0][0]
    result = squares(lambda b: design @ b - data, np.zeros(n), jac=given and (lambda b: design))
    assert_least(result, least, 1e-6)


def test_large_residuals_do_not_make_the_run_crawl():
    t = np.arange(1.0, 21.0) / 5.0

    def brown_and_dennis(b):
        return (b[0] + t * b[1] - np.exp(t)) ** 2 + (b[2] + b[3] * np.sin(t) - np.cos(t)) ** 2

    result = squares(brown_and_dennis, [25.0, 5.0, -5.0, -1.0])
    assert_least(result, 85822.2016)
    assert (
        result.nfev < 0.25 * leastsq(brown_and_dennis, [25, 5, -5, -1], full_output=True)[2]["nfev"]
    )


@both
@pytest.mark.parametrize(
    "bounds",
    [[(0, 4), (0, 9), (1.2, 3)], [(0, 9), (2.5, 2.5 + 1e-9), (0, 3)], [(1, 9), (1, 9), (1, 9)]],
)
def test_bounds_are_kept_and_the_answer_is_that_of_least_squares(bounds, jac):
    fun, (lower, upper) = Counted(residuals), np.array(bounds, float).T
    result = squares(fun, jac=jac, bounds=bounds)
    expected = fits.tightly(residuals, (lower + upper) / 2, jac=jacobian, bounds=(lower, upper))
    assert_least(result, 2.0 * expected.cost)
    assert np.all((lower <= fun.points) & (fun.points <= upper))


@pytest.mark.parametrize(
    "options",
    [
        {"step": "direct"},
        {"step": "dinkelbach", "bounds": [(0, 20), (0.2, 20), (0, 20)]},
        {"radius_rule": "textbook"},
        {"safeguard": ShortenHorizon(beta=0.999)},
        {"conic": False},
        {"x_scale": [5.0, 2.0, 1.0]},
        {"model": "l-bfgs"},
        {"eps": 1e-6},
        {"gtol": 1e-10},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_option_changes_the_path_and_not_the_answer(options):
    usual, fun = Counted(residuals), Counted(residuals)
    squares(usual, [1.0, 9.0, 3.0])
    assert_least(squares(fun, [1.0, 9.0, 3.0], **options))
    assert [x.tolist() for x in fun.points] != [x.tolist() for x in usual.points]


def test_the_largest_radius_bounds_every_step():
    result = squares(jac=jacobian, max_trust_radius=0.5, return_all=True, history=True)
    assert_least(result)
    assert np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1).max() <= 0.5 * (1.0 + 1e-9)
    np.testing.assert_allclose(
        result.history["fun"], [residuals(x) @ residuals(x) for x in result.allvecs]
    )


def test_a_tighter_test_reopens_a_saved_run(tmp_path):
    squares(checkpoint=tmp_path / "run.npz")
    result = squares(checkpoint=tmp_path / "run.npz", gtol=1e-7)
    assert result.success
    assert np.abs(2.0 * result.terms @ jacobian(result.x)).max() < 2e-7


def test_another_release_goes_on_from_the_saved_point(tmp_path, monkeypatch):
    first = squares(checkpoint=tmp_path / "run.npz", maxiter=3)
    monkeypatch.setattr(_version, "source_digest", lambda: "another")
    fun = Counted(residuals)
    with pytest.warns(Warning, match="internals differ"):
        result = squares(fun, checkpoint=tmp_path / "run.npz")
    assert_least(result)
    np.testing.assert_array_equal(fun.points[1], first.x)
    assert result.nit > first.nit


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, aslinearoperator])
def test_many_variables_take_gauss_newton_steps_by_products(form):
    n = 600
    smooth = 30.0 * scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    data = 2.0 + np.sin(np.arange(n) / 30.0) + 0.1 * np.sin(np.arange(n) ** 2)

    def fun(x):
        return np.concatenate([np.exp(x) - data, smooth @ x])

    def jac(x):
        return form(scipy.sparse.vstack([scipy.sparse.diags_array(np.exp(x)), smooth]).tocsr())

    result = squares(fun, np.zeros(n), jac=jac)
    assert result.success
    assert result.nfev < 40
    assert np.abs(result.terms_jac.T @ fun(result.x)).max() < 1e-5


def test_memory_stays_within_four_jacobians():
    design = np.cos(np.outer(np.arange(12_000.0), np.arange(10.0)))
    data = np.exp(design @ np.full(10, 0.1)) + 0.01 * np.sin(np.arange(12_000.0) ** 2)
    tracemalloc.start()
    result = squares(
        lambda b: np.exp(design @ b) - data,
        np.zeros(10),
        jac=lambda b: np.exp(design @ b)[:, None] * design,
        measure_hessian=True,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak < 4 * design.nbytes
