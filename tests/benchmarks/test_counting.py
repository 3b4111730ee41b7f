"""The counting rule, checked with scripted solvers on f = 1 + x²/2."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds

from benchmarks.counting import PRODUCT_ALLOWANCE, cost
from benchmarks.problems import Goal, Problem

BOWL = Problem(
    name="bowl",
    kind="quadratic",
    x0=np.ones(1),
    fg=lambda x: (1 + x @ x / 2, x.copy()),
    hess=lambda x: np.eye(1),
    hessp=lambda x, v: v.copy(),
    goal=Goal.STATIONARY,
    budget=5,
)
FALLING = replace(BOWL, goal=Goal.FALL)


def visiting(*points):
    def solver(fg, x0, bounds=None):
        for point in points:
            fg(np.array([point], dtype=float))

    return solver


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        pytest.param((1, 0.5, 1e-6, 0), 3, id="ends at the first small gradient"),
        pytest.param((1, 0.5, 2e-6), None, id="a run that stops short has no cost"),
        pytest.param((1, 1, 0.5, 0.5, 0), 3, id="the point just evaluated is free"),
        pytest.param((1, 0.5, 1, 0), 4, id="an older point is not"),
        pytest.param((1, np.nan, np.inf, 0), 4, id="a failed evaluation counts"),
        pytest.param((1, 2, 3, 4, 0), 5, id="the whole budget may be spent"),
        pytest.param((1, 2, 3, 4, 5, 0), None, id="but no more"),
    ],
)
def test_the_cost_is_the_count_at_the_first_stationary_point(points, expected):
    assert cost(BOWL, visiting(*points)) == expected


def test_a_value_near_the_reference_is_enough():
    assert cost(replace(BOWL, f_ref=1.0), visiting(1, 1e-4, 1e-5, 0)) == 3


def test_a_stationary_point_above_the_start_is_no_answer():
    hill = replace(BOWL, fg=lambda x: (-x @ x / 2, -x))
    assert cost(hill, visiting(1, 0)) is None


def test_products_count_and_dense_hessians_do_not():
    def solver(fg, x0, **given):
        (second_derivative,) = given.values()
        fg(x0)
        for _ in range(10):
            second_derivative(*((x0,) if "hess" in given else (x0, x0)))
        fg(0 * x0)

    assert cost(BOWL, solver, "hessian") == 2
    assert cost(BOWL, solver, "products") == 12


def test_a_solver_that_only_takes_products_is_stopped():
    taken = []

    def solver(fg, x0, hessp):
        while True:
            taken.append(hessp(x0, x0))

    assert cost(BOWL, solver, "products") is None
    assert len(taken) == PRODUCT_ALLOWANCE * BOWL.budget


def test_the_fall_is_made_before_the_run_ends():
    assert cost(FALLING, visiting(1, 1e-3, 5e-5, 1e-9, 3)) == 3


@pytest.mark.parametrize("points", [(), (1,), (1, 0.1), (1, 1e-3, np.nan)])
def test_giving_up_early_is_not_a_cheap_fall(points):
    assert cost(FALLING, visiting(*points)) is None


def test_a_solver_cannot_change_the_problem_or_the_record():
    def solver(fg, x0):
        fg(x0)[1][:] = 0
        assert fg(x0)[1] == 1
        x0[:] = 0
        fg(x0)

    assert cost(BOWL, solver) == 2
    assert BOWL.x0 == 1


def test_a_solvers_own_error_is_not_hidden():
    with pytest.raises(ZeroDivisionError):
        cost(BOWL, lambda fg, x0: 1 / 0)


BOXED = replace(BOWL, bounds=Bounds([0.5], [2.0]))


@pytest.mark.parametrize("goal", Goal)
@pytest.mark.parametrize(
    ("points", "expected"),
    [
        pytest.param((1, 0.7, 0.5), 3, id="a bound that the gradient pushes on is an answer"),
        pytest.param((1, 2), None, id="one that it pulls away from is not"),
        pytest.param((1, np.nextafter(0.5, 0), 0.5), None, id="one rounding outside is too much"),
    ],
)
def test_in_a_box_the_projected_gradient_counts_and_no_point_may_leave(goal, points, expected):
    assert cost(replace(BOXED, goal=goal), visiting(*points)) == expected


@pytest.mark.parametrize("mode", ["hessian", "products"])
def test_second_derivatives_must_keep_to_the_box_too(mode):
    def solver(fg, x0, bounds, hess=None, hessp=None):
        hess(3 * x0) if hess else hessp(3 * x0, x0)
        fg(bounds.lb)

    assert cost(BOXED, solver, mode) is None
