"""The problems' derivatives are those of their values, and the sets are reproducible."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks import problems
from benchmarks.problems import cheap, differences, nist

ONE_OF_EACH = [
    pytest.param(problem, id=f"{name}-{problem.name}")
    for name in ("everyday", "applied", "active")
    for problem in problems.load(name)
    if problem.name.endswith("/0")
]

# In the layout of NIST's files, with made-up data: y = 2x³ + (1, 0, -1).
NIST_FILE = """\
Data:          1 Response
               Lower Level of Difficulty
  b1 =   1     0.7     2.0E+00  1.0E-02
  b2 =   5     4       3.0E+00  1.0E-02
Residual Sum of Squares:     2.0E+00
Data:  y       x
       3.0E0   1.0E0
      16.0E0   2.0E0
      53.0E0   3.0E0
"""


def assert_gradient_matches_values(fg, x, scale=1.0):
    direction = scale * np.random.default_rng(0).standard_normal(x.size)
    h = 1e-6
    slope = (fg(x + h * direction)[0] - fg(x - h * direction)[0]) / (2 * h)
    terms = fg(x)[1] * direction
    assert slope == pytest.approx(terms.sum(), abs=1e-5 * np.linalg.norm(terms))


@pytest.mark.parametrize("problem", ONE_OF_EACH)
def test_gradient_matches_values(problem):
    # Away from the start, where a zero could hide a term.
    assert_gradient_matches_values(problem.fg, problems.perturbed(problem, 0).x0)


@pytest.mark.parametrize("problem", ONE_OF_EACH)
def test_products_are_symmetric_and_linear(problem):
    u, v = np.random.default_rng(0).standard_normal((2, problem.n))
    Hu, Hv, sum_ = (problem.hessp(problem.x0, w) for w in (u, v, 1e6 * (u + v)))
    tolerance = 1e-6 * np.linalg.norm(Hu)
    assert u @ Hv == pytest.approx(v @ Hu, abs=10 * tolerance)
    assert np.linalg.norm(sum_ / 1e6 - Hu - Hv) <= tolerance


@pytest.mark.parametrize("name", ["fits", "fits-held-out"])
def test_a_real_fits_gradient_matches_its_values(name):
    pytest.importorskip("sklearn")
    for problem in problems.load(name)[::4]:
        assert 3 <= problem.n <= 50
        assert problem.value(problem.x0) == problem.fg(problem.x0)[0]
        assert_gradient_matches_values(problem.fg, problem.x0)


def test_far_problems_have_exact_derivatives_and_the_least_value():
    for problem in problems.load("far")[::4]:
        x, v = problem.x0, np.arange(1.0, 1 + problem.n)
        assert_gradient_matches_values(problem.fg, x)
        assert problem.hessp(x, v) == pytest.approx(problem.hess(x) @ v)
        assert problem.hessp(x, v) == pytest.approx(differences.hessp(problem.fg, x, v), rel=1e-5)
        least = minimize(problem.fg, 0 * x, jac=True, hess=problem.hess, method="trust-exact").fun
        assert least == pytest.approx(problem.f_ref, rel=1e-10)


def test_many_bounds_hold_the_answers_of_the_active_set():
    for problem in problems.load("active"):
        if problem.n <= 200:
            x = minimize(problem.fg, problem.x0, jac=True, bounds=problem.bounds).x
            assert np.mean((x == problem.bounds.lb) | (x == problem.bounds.ub)) >= 0.2, problem.name


def test_hessian_predicts_the_change_of_a_quadratics_gradient():
    ridge = next(problem for problem in problems.load("everyday") if problem.name == "ridge/0")
    change = ridge.fg(ridge.x0)[1] - ridge.fg(np.zeros(ridge.n))[1]
    assert ridge.hess(ridge.x0) @ ridge.x0 == pytest.approx(change, abs=1e-8 * abs(change).max())


@pytest.mark.parametrize("n", [2, 7])
@pytest.mark.parametrize(
    "objective", [cheap.rosenbrock, cheap.broyden, cheap.quartic, cheap.nearly_free]
)
def test_cheap_gradient_matches_values(objective, n):
    fg, x0 = objective(n)
    assert_gradient_matches_values(fg, x0 + np.linspace(0.1, 0.2, n))


def test_sets_and_perturbations_are_reproducible():
    for one, other in zip(problems.load("everyday"), problems.load("everyday"), strict=True):
        assert one.fg(one.x0)[0] == other.fg(other.x0)[0]
        first, again, second = (problems.perturbed(one, seed).x0 for seed in (0, 0, 1))
        assert (first == again).all()
        assert (first != second).all()


def test_a_nist_file_gives_two_fits(tmp_path):
    path = tmp_path / "DanWood.dat"
    path.write_text(NIST_FILE)
    first, second = nist.read(path)
    assert (first.x0.tolist(), second.x0.tolist()) == ([1, 5], [0.7, 4])
    assert first.fg(np.array([2.0, 3.0]))[0] == first.f_ref == 2
    assert_gradient_matches_values(first.fg, first.x0)


@pytest.mark.skipif(nist.VARIABLE not in os.environ, reason=f"{nist.VARIABLE} is not set")
@pytest.mark.parametrize("name", nist.MODELS)
def test_nist_model_gives_the_certified_value_and_its_gradient(name):
    path = Path(os.environ[nist.VARIABLE]) / f"{name}.dat"
    rows = [line.split() for line in path.read_text().splitlines()]
    certified = np.array([row[4] for row in rows if len(row) == 6 and row[1] == "="], dtype=float)
    fit, _ = nist.read(path)
    assert fit.fg(certified)[0] == pytest.approx(fit.f_ref, rel=1e-8, abs=1e-18)
    assert_gradient_matches_values(fit.fg, fit.x0, scale=fit.x0)


def test_a_nist_file_gives_its_residuals_and_certified_deviations(tmp_path):
    path = tmp_path / "DanWood.dat"
    path.write_text(NIST_FILE)
    _, (fit, least, deviations) = nist.read_terms(path)
    assert fit.terms(fit.truth).tolist() == [-1, 0, 1]
    assert (fit.x0.tolist(), least, deviations.tolist()) == ([0.7, 4], 2, [0.01, 0.01])
