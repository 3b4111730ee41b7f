"""With default options, a run reaches the minimizer or says truthfully why not, in every mode."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import conictr
from conictr import Reason
from tests.modes import MODES, WITH_GRADIENT, Recorded, hessian_of, solve
from tests.modes import rosenbrock as R
from tests.modes import rosenbrock_gradient as dR

START = [-1.2, 1.0]
every_mode = pytest.mark.parametrize("mode", MODES)
gradient_modes = pytest.mark.parametrize("mode", WITH_GRADIENT)


def assert_reaches(result, x, rtol=1e-4, atol=0.0):
    assert result.success, result.message
    assert_allclose(result.x, x, rtol=rtol, atol=atol)


@every_mode
@pytest.mark.parametrize("offset", [1e10, -1e10, 1e6, 1.0])
def test_an_offset_does_not_matter(mode, offset):
    assert_reaches(solve(mode, lambda x: offset + R(x), dR, START), 1)


@every_mode
@pytest.mark.parametrize("unit", [1e-12, 1e14, 1e-200, 1e200])
@pytest.mark.parametrize("offset", [0, 3])
def test_the_units_of_f_do_not_matter(mode, unit, offset):
    assert_reaches(solve(mode, lambda x: unit * (offset + R(x)), lambda x: unit * dR(x), START), 1)


@every_mode
def test_a_huge_quadratic_does_not_overflow(mode):
    result = solve(mode, lambda x: 1e160 * (x @ x), lambda x: 2e160 * x, [1, 2])
    assert_reaches(result, 0, atol=1e-8)


@every_mode
@pytest.mark.parametrize(
    "u", [(1e-6, 1e7), (1e-9, 1e-9), (1e12, 3e12), (1e-12, 1, 1e12, 5e-3), (1e-40, 1e40)]
)
def test_the_units_of_x_do_not_matter(mode, u):
    u = np.array(u)
    result = solve(mode, lambda x: np.sum((x / u - 2) ** 2), lambda x: 2 * (x / u - 2) / u, u)
    assert_reaches(result, 2 * u)


@every_mode
@pytest.mark.parametrize("u", [(1e-6, 1e7), (1e5, 1e-4)])
def test_a_valley_in_mixed_units_is_followed(mode, u):
    u = np.array(u)
    assert_reaches(solve(mode, lambda x: R(x / u), lambda x: dR(x / u) / u, START * u), u)


@every_mode
@pytest.mark.parametrize("u", [(1e-6, 1e5), (1e-8, 1e-8), (1e9, 1e9)])
def test_units_that_a_zero_start_hides_are_found(mode, u):
    u = np.array(u)
    result = solve(mode, lambda x: np.sum((x / u - 2) ** 2), lambda x: 2 * (x / u - 2) / u, [0, 0])
    assert_reaches(result, 2 * u)


@every_mode
def test_x_scale_gives_the_run_of_the_scaled_problem(mode):
    u = np.array([2.0**-20, 2.0**30])
    scaled = solve(mode, lambda x: R(x / u), lambda x: dR(x / u) / u, [0, 0], x_scale=u, maxiter=9)
    plain = solve(mode, R, dR, [0, 0], x_scale=1, maxiter=9)
    assert_allclose(scaled.x / u, plain.x, rtol=1e-9)


@every_mode
@pytest.mark.parametrize("x0", [(1e-20, 1), (1e-300, 1e-17), (-1.2, 1e-9), (1e-8, -1e-12)])
def test_dust_in_x0_is_no_unit(mode, x0):
    assert_reaches(solve(mode, R, dR, x0), 1)


@every_mode
def test_a_random_start_costs_what_a_tidy_one_does(mode):
    rng = np.random.default_rng(0)
    weights, centre = np.linspace(1, 10, 100), rng.standard_normal(100)

    def cost(x0):
        fun, jac = lambda x: weights @ (x - centre) ** 2, lambda x: 2 * weights * (x - centre)
        result = solve(mode, fun, jac, x0, lambda x: np.diag(2 * weights))
        assert_reaches(result, centre, atol=1e-5)
        return result.nfev

    assert max(cost(rng.standard_normal(100)) for _ in range(3)) <= 1.4 * cost(np.ones(100)) + 2


@every_mode
@pytest.mark.parametrize(("k", "x0"), [(20, -30), (20, 5), (100, -500), (1, -1e4)])
def test_a_wall_after_a_plain_is_found(mode, k, x0):
    result = solve(mode, lambda x: np.exp(k * x) - k * x, lambda x: k * np.exp(k * x) - k, x0)
    assert_reaches(result, 0, atol=1e-5)


@every_mode
@pytest.mark.parametrize("x0", [(0, 1), (0, 5), (-20, -1)])
@pytest.mark.parametrize("unit", [1, 1e-15])
def test_an_exponential_fit_survives_overflow(mode, x0, unit):
    design = np.column_stack([np.ones(21), np.arange(0, 41, 2)])
    y = np.exp(design @ [0.5, 0.1])
    result = solve(
        mode,
        lambda b: unit * np.sum(np.exp(design @ b) - y * (design @ b)),
        lambda b: unit * design.T @ (np.exp(design @ b) - y),
        x0,
    )
    assert_reaches(result, [0.5, 0.1])


@every_mode
@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf, 1e25, 1e308])
@pytest.mark.parametrize("k", [50, 1e9])
def test_steps_out_of_the_domain_are_taken_back(mode, outside, k):
    def fun(x):
        return k * x[0] - np.log(x[0]) if x[0] > 0 else outside

    assert_reaches(solve(mode, fun, lambda x: k - 1 / x, 0.6), 1 / k)


@every_mode
@pytest.mark.parametrize("outside", [np.nan, 1e25])
def test_a_start_on_the_edge_of_the_domain_moves_in(mode, outside):
    result = solve(mode, lambda x: R(x) if x[0] <= 2 else outside, dR, [2, 3])
    assert_reaches(result, 1)


@gradient_modes
def test_a_gradient_that_fails_in_mid_run_shrinks_the_step(mode):
    calls = iter(range(10**6))
    result = solve(
        mode, R, lambda x: dR(x) * (np.nan if next(calls) % 4 == 2 else 1), START, hessian_of(dR)
    )
    assert_reaches(result, 1)


@every_mode
@pytest.mark.parametrize("outside", [np.nan, 1e25])
def test_pressing_on_the_edge_of_the_domain_is_no_success(mode, outside):
    result = solve(mode, lambda x: R(x) if x[0] < 0.5 else outside, dR, START)
    assert (result.reason, result.status) == (Reason.NO_PROGRESS, 2)
    assert result.fun == R(result.x) < 1


@every_mode
@pytest.mark.parametrize(("bad", "word"), [(np.nan, "NaN"), (np.inf, "inf"), (-np.inf, "-inf")])
def test_a_bad_value_at_the_start_is_named(mode, bad, word):
    result = solve(mode, lambda x: bad, dR, START)
    assert (result.success, result.status, result.nfev) == (False, 3, 1)
    assert f"function value is {word}" in result.message
    assert_array_equal(result.x, START)


@gradient_modes
@pytest.mark.parametrize(("bad", "word"), [(np.nan, "NaN"), (np.inf, "inf")])
def test_a_bad_gradient_at_the_start_is_named(mode, bad, word):
    result = solve(mode, R, lambda x: np.array([1, bad]), START)
    assert result.reason is Reason.NOT_FINITE_AT_START
    assert f"Entry 1 of the gradient is {word}" in result.message


@every_mode
@pytest.mark.parametrize(
    ("fun", "jac", "x0"),
    [
        (lambda x: -x[0], lambda x: 0 * x - 1, [0]),
        (lambda x: 1e-9 * (x[0] + 2 * x[1]), lambda x: 0 * x + [1e-9, 2e-9], [3, 1]),
        (lambda x: -x @ x, lambda x: -2 * x, [1, 2]),
        (lambda x: x[0] ** 2 - x[1], lambda x: np.array([2 * x[0], -1]), [1, 2]),
        (lambda x: x[0] ** 3, lambda x: 3 * x**2, [-1]),
        (lambda x: -np.exp(x[0]), lambda x: -np.exp(x), [0]),
        (lambda x: -np.log(x[0]), lambda x: -1 / x, [1]),
    ],
)
def test_an_unbounded_function_is_called_so_soon(mode, fun, jac, x0):
    result = solve(mode, fun, jac, x0)
    assert (result.success, result.reason) == (False, Reason.UNBOUNDED)
    assert "unbounded" in result.message
    assert result.nit < 250  # the logarithm takes 190 to 230 steps to carry x to 1e40
    assert result.fun == fun(result.x)


@gradient_modes
def test_a_distant_minimizer_is_not_unbounded(mode):
    assert_reaches(solve(mode, lambda x: x @ x - 2e24 * x[0], lambda x: 2 * x - 2e24, 1), 1e24)


@gradient_modes
@pytest.mark.parametrize(
    "wrong",
    [
        lambda x: -2 * (x - 1),
        lambda x: 2 * (x - 1) * [1, -1],
        lambda x: 2 * (x - 1)[::-1],
        lambda x: 2 * (x - 1) * [1, 0],
        lambda x: 2 * (x - 2),
        lambda x: 2 * x,
    ],
    ids=["sign", "one sign", "swapped", "forgotten", "stops short", "overshoots"],
)
@pytest.mark.parametrize("offset", [0, 1e5])
def test_a_wrong_gradient_is_called_so(mode, wrong, offset):
    def fun(x):
        return offset + np.sum((x - 1) ** 2)

    result = solve(mode, fun, wrong, [3, 4], lambda x: 2 * np.eye(2))
    assert (result.success, result.reason) == (False, Reason.GRADIENT_MISMATCH)
    assert "gradient disagrees with the function" in result.message
    assert result.fun == fun(result.x) <= fun(np.array([3, 4]))


@pytest.mark.parametrize("mode", ["dense", "limited"])
def test_the_users_own_differences_are_no_wrong_gradient(mode):
    def forward(x):
        return np.array([R(x + h) - R(x) for h in 1.5e-8 * np.eye(2)]) / 1.5e-8

    assert_reaches(solve(mode, R, forward, START), 1)


@pytest.mark.parametrize("mode", ["dense", "limited", "differences"])
def test_a_kink_is_no_false_success(mode):
    def fun(x):
        return 100 * abs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2

    def jac(x):
        side = 100 * np.sign(x[1] - x[0] ** 2)
        return np.array([-2 * x[0] * side - 2 * (1 - x[0]), side])

    result = solve(mode, fun, jac, START, maxiter=300)
    assert not result.success or np.allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("mode", ["hessian", "products"])
@pytest.mark.parametrize("x0", [(0, 0), (1, 0)])
def test_second_derivatives_lead_off_a_saddle(mode, x0):
    result = solve(
        mode,
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        lambda x: np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]),
        x0,
    )
    assert result.success
    assert_allclose(np.abs(result.x), [0, 1], atol=1e-5)


@every_mode
@pytest.mark.parametrize("offset", [0, 7])
def test_a_start_at_the_answer_succeeds_at_once(mode, offset):
    result = solve(mode, lambda x: offset + np.sum((x - 1) ** 2), lambda x: 2 * (x - 1), [1, 1])
    assert (result.success, result.nit) == (True, 0)
    assert result.nfev <= (30 if mode == "differences" else 5)


@every_mode
@pytest.mark.parametrize("offset", [0, 5])
def test_a_start_at_an_earlier_answer_succeeds(mode, offset):
    first = solve(mode, lambda x: offset + R(x), dR, START)
    second = solve(mode, lambda x: offset + R(x), dR, first.x)
    assert_reaches(second, 1)
    assert second.fun <= first.fun


@every_mode
def test_unused_variables_and_degenerate_minima_succeed(mode):
    unused = solve(mode, lambda x: (x[0] - 3) ** 2, lambda x: 2 * (x - 3) * [1, 0], START)
    assert_reaches(unused, [3, 1])
    line = solve(mode, lambda x: (x.sum() - 3) ** 2, lambda x: 2 * (x.sum() - 3) + 0 * x, START)
    assert line.success
    assert line.x.sum() == pytest.approx(3)
    quartic = solve(mode, lambda x: np.sum((x - 2) ** 4), lambda x: 4 * (x - 2) ** 3, START)
    assert_reaches(quartic, 2)


@every_mode
def test_a_minimum_of_zero_by_cancellation_succeeds(mode):
    result = solve(mode, lambda x: np.sum(np.cosh(x - 2)) - 2, lambda x: np.sinh(x - 2), START)
    assert_reaches(result, 2)


@every_mode
def test_other_number_types_become_float64(mode):
    single = solve(mode, R, dR, np.float32(START))
    unsigned = solve(mode, lambda x: np.sum((x - 3) ** 2), lambda x: 2 * (x - 3), np.uint8([1, 20]))
    assert_reaches(single, 1)
    assert_reaches(unsigned, 3)
    assert single.x.dtype == unsigned.x.dtype == np.float64


@every_mode
@pytest.mark.parametrize("offset", [0, 10])
@pytest.mark.parametrize("arithmetic", [np.float32, np.float64])
def test_single_precision_inside_gives_three_digits(mode, offset, arithmetic):
    def error(x):
        return np.float32(x).astype(arithmetic) - arithmetic([3, np.pi])

    result = solve(
        mode,
        lambda x: float(arithmetic(offset) + error(x) @ error(x)),
        lambda x: 2 * error(x),
        [1, 1],
        lambda x: 2 * np.eye(2),
    )
    assert_reaches(result, [3, np.pi], rtol=1e-3)


@every_mode
def test_a_valley_in_single_precision_is_followed(mode):
    fun, jac = lambda x: R(np.float32(x)), lambda x: dR(np.float32(x))
    for shift in np.arange(20) / 1000:
        assert_reaches(solve(mode, fun, jac, START + shift, hessian_of(dR)), 1, rtol=2e-3)


@every_mode
@pytest.mark.parametrize("level", [1e-11, 1e-8])
def test_noise_is_measured_and_allowed_for(mode, level):
    rng = np.random.default_rng(1)
    result = solve(mode, lambda x: 1 + R(x) + level * rng.standard_normal(), dR, START)
    assert_reaches(result, 1, rtol=2e-3)


@every_mode
def test_functions_may_overwrite_x_and_reuse_their_output(mode):
    buffer = np.empty(2)

    def fun(x):
        x -= 3
        return x @ x

    def jac(x):
        x -= 3
        return np.multiply(x, 2, out=buffer)

    result = solve(mode, fun, jac, START, lambda x: 2 * np.eye(2))
    assert_reaches(result, 3)
    assert not np.shares_memory(result.jac, buffer)


@every_mode
@pytest.mark.parametrize("maxfun", [1, 10, 45])
def test_a_budget_is_exact_and_returns_the_best_point(mode, maxfun):
    fun = Recorded(R)
    result = solve(mode, fun, dR, np.tile(START, 15), maxfun=maxfun)
    assert (result.reason, result.status, result.success) == (Reason.MAXFUN, 1, False)
    assert result.nfev == len(fun.values) == maxfun
    assert result.fun == R(result.x) == min(fun.values)


@every_mode
def test_iterates_are_distinct_and_no_point_is_evaluated_twice(mode):
    fun, seen = Recorded(R), []
    result = solve(mode, fun, dR, START, callback=seen.append)
    assert len({x.tobytes() for x in seen}) == len(seen) == result.nit
    assert len({x.tobytes() for x in fun.points}) == len(fun.points) == result.nfev
    assert_array_equal(seen[-1], result.x)


@every_mode
@pytest.mark.parametrize("earlier", MODES)
def test_any_hess_inv_warm_starts_any_mode(mode, earlier):
    cut = solve(earlier, R, dR, [-1.2, 1, 0.5], maxiter=12)
    assert_reaches(solve(mode, R, dR, cut.x, hess_inv0=cut.hess_inv), 1)


@every_mode
def test_nested_and_threaded_runs_give_the_same_bits(mode):
    alone = solve(mode, R, dR, START)
    together = threading.Barrier(8)

    def nesting(x):
        solve(mode, R, dR, [0, 0], maxiter=2)
        return R(x)

    def threaded(_):
        together.wait(60)
        return solve(mode, R, dR, START)

    with ThreadPoolExecutor(8) as pool:
        results = [*pool.map(threaded, range(8)), solve(mode, nesting, dR, START)]
    for result in results:
        assert (result.x.tobytes(), result.nfev) == (alone.x.tobytes(), alone.nfev)


@every_mode
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration])
def test_an_exception_comes_out_with_the_best_point(mode, kind):
    error = kind("mine")

    def fragile(x):
        if len(fun.values) == 12:
            raise error
        return R(x)

    fun = Recorded(fragile)
    with pytest.raises(kind) as caught:
        solve(mode, fun, dR, START)
    assert caught.value is error
    best = np.argmin(fun.values)
    assert repr(float(fun.values[best])) in error.__notes__[0]
    assert repr(float(fun.points[best][0])) in error.__notes__[0]


def test_each_reason_has_its_own_message():
    assert len({reason.message for reason in conictr.Reason}) == len(conictr.Reason)
