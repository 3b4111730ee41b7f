"""What the checks measure, against functions whose noise and Hessian are known."""

import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from conictr.checks.krylov import survey_some
from conictr.checks.noise import common_divisor, measure_noise
from conictr.checks.survey import covariance, survey
from tests.checks.serve import place_at, serve

both = pytest.mark.parametrize("given", [True, False])


def bowl(x):
    return 1 + np.sum((x - 0.3) ** 2)


def noise_of(fun, x, expected=0.0, **given):
    return serve(measure_noise(place_at(fun, x, **given), expected), fun)[0]


@pytest.mark.parametrize("size", [1e-11, 1e-7, 1e-3])
def test_random_noise_is_found_at_nearly_every_point(size):
    def fun(x):
        return bowl(x) + size * (zlib.crc32(x.tobytes()) / 2**31 - 1)

    found = np.array([noise_of(fun, x) for x in np.random.default_rng(0).normal(size=(100, 3))])
    assert np.mean((found > 0.1 * size) & (found < 3 * size)) >= 0.9


@pytest.mark.parametrize("places", [3, 6, 9])
def test_rounded_values_give_their_step(places):
    assert noise_of(lambda x: round(bowl(x), places), [1.0, 2.0]) >= 0.1 * 10.0**-places
    assert noise_of(lambda x: round(bowl(x), places), [1.0, 2.0]) <= 3 * 10.0**-places


@pytest.mark.parametrize("expected", [0.0, 3.3])
@pytest.mark.parametrize(
    ("fun", "x", "box"),
    [
        (bowl, [1.0, 2.0], None),
        (lambda x: 1 + np.abs(x - 1).sum(), [1.0, 1.0], None),
        (lambda x: bowl(x) if x[0] <= 1 else 1e25, [1.0, 2.0], None),
        (lambda x: 1 - np.exp(-(((x[0] - 3) / 1e-10) ** 2)), [3.0], None),
        (lambda x: -np.log(1 - x[0]), [1 - 1e-10], [[0.0], [1 - 1e-10]]),
    ],
    ids=["bowl", "kink", "wall", "spike", "pole"],
)
def test_no_shape_of_a_clean_function_is_noise_whatever_is_expected(fun, x, box, expected):
    inward = {"box": np.array(box), "arbitrary": -np.ones(1)} if box else {}
    assert noise_of(fun, x, expected, **inward) < 1e-12


def test_a_step_of_rounded_values_is_found_among_large_multiples():
    rng = np.random.default_rng(0)
    for counts in rng.integers(1, 30_000, (200, 2)):
        a, b = (45.3385 + 1e-4 * counts) - 45.3385
        assert common_divisor(a, b, 1e-12) == pytest.approx(1e-4 * np.gcd(*counts), rel=1e-9)


def quadratic(n, digits):
    """A root of its Hessian, the function, and its gradient. It is least at ones."""
    turn = np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0]
    root = np.logspace(0, digits / 2, n)[:, None] * turn
    return root, lambda x: 1 + np.sum((root @ (x - 1)) ** 2) / 2, lambda x: root @ (x - 1) @ root


@both
@pytest.mark.parametrize("digits", [1, 8, 14])
def test_a_survey_gives_the_newton_step_and_the_covariance_of_any_valley(given, digits):
    root, fun, jac = quadratic(4, digits)
    place = place_at(fun, 1 + 0.01 * root[0], jac if given else None)
    found, _ = serve(survey(place, place.movable, exacting=True), fun, jac if given else None)
    assert found.offered == pytest.approx(place.f - 1, rel=1e-3)
    assert fun(place.x + found.step) - 1 < 1e-4 * (place.f - 1)
    inverse, _, undetermined = covariance(place, found, place.running)
    assert not undetermined.any()
    assert_allclose(inverse.diagonal(), np.sum(np.linalg.inv(root) ** 2, axis=1), rtol=1e-3)


@both
def test_a_survey_and_its_step_stay_in_the_box(given):
    _, fun, jac = quadratic(3, 2)
    box = np.array([[0.0, -9, -9], [0.5, 9, 9]])
    place = place_at(fun, [0.4, 1, 1], jac if given else None, box=box)
    found, asked = serve(survey(place, place.movable), fun, jac if given else None)
    assert ((box[0] <= asked) & (asked <= box[1])).all()
    end = place.x + found.step
    assert end[0] == pytest.approx(0.5)
    assert_allclose(jac(end)[1:], 0, atol=1e-4)


@both
def test_conjugate_axes_find_the_step_among_many_variables(given):
    weights = np.repeat([1.0, 30.0, 900.0], 100)
    fun, jac = lambda x: 1 + weights @ (x - 1) ** 2, lambda x: 2 * weights * (x - 1)
    place = place_at(fun, np.full(300, 0.99), jac, differenced=not given)
    found, _ = serve(survey_some(place, place.movable, True), fun, jac if given else None)
    assert_allclose(place.x + found.step, 1, atol=1e-5)
