"""Every combination of components converges, and a user's own are heard and checked."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import conictr
from tests.modes import Recorded, quiet, rosenbrock, rosenbrock_gradient

WEIGHTS = np.logspace(0, 3, 40)
PROBLEMS = [
    (rosenbrock, rosenbrock_gradient, [-1.2, 1], 1),
    (rosenbrock, rosenbrock_gradient, np.zeros(24), 1),
    (lambda x: WEIGHTS @ (x - 2) ** 2, lambda x: 2 * WEIGHTS * (x - 2), np.zeros(40), 2),
    (lambda x: np.sum(np.exp(x) - np.e * x), lambda x: np.exp(x) - np.e, [9, -9, 4], 1),
    (lambda x: np.sum(x - np.log(x)), lambda x: 1 - 1 / x, [30, 0.01], 1),
]


def run(fun=rosenbrock, **options):
    return conictr.minimize(fun, [-1.2, 1], jac=rosenbrock_gradient, **options)


@pytest.mark.parametrize(
    ("model", "conic", "radius_rule", "safeguard"),
    list(
        itertools.product(
            ["sr1-bfgs", "bfgs", "sr1", "l-bfgs"],
            [True, False],
            ["interpolating", "textbook"],
            ["shorten", "fixed", "adaptive"],
        )
    ),
)
def test_every_combination_converges(model, conic, radius_rule, safeguard):
    options = {"model": model, "conic": conic, "radius_rule": radius_rule, "safeguard": safeguard}
    for fun, jac, x0, minimizer in PROBLEMS:
        result = conictr.minimize(quiet(fun), x0, jac=jac, **options)
        assert result.success
        assert_allclose(result.x, minimizer, rtol=1e-4)


def test_each_choice_changes_the_run():
    choices = [{}, {"model": "bfgs"}, {"model": "sr1"}, {"conic": False}]
    choices += [{"radius_rule": "textbook"}, {"safeguard": "fixed"}]
    ends = [
        b"".join(conictr.minimize(quiet(f), x0, jac=g, **choice).x.data for f, g, x0, _ in PROBLEMS)
        for choice in choices
    ]
    assert len(set(ends)) == len(choices)


def test_adaptive_beta_follows_the_ratio_within_its_range():
    choose = conictr.AdaptiveBeta(least=0.1, most=0.5).choose
    assert [choose(1, ratio, 0.2)[0] for ratio in (0.9, 0.5, 0.1)] == [0.1, 0.2, 0.4]
    assert (choose(1, 0.9, 0.1)[0], choose(1, 0.1, 0.4)[0]) == (0.1, 0.5)


def test_an_object_gives_the_run_of_its_name():
    by_object = run(radius_rule=conictr.TextbookRadius(), safeguard=conictr.AdaptiveBeta())
    assert_array_equal(by_object.x, run(radius_rule="textbook", safeguard="adaptive").x)


def component(**methods):
    return type("Component", (), {name: staticmethod(f) for name, f in methods.items()})()


def test_a_users_sr1_takes_the_steps_of_ours():
    def update(curvature, step, change):
        miss = change - curvature @ step
        return curvature + np.outer(miss, miss) / (miss @ step)

    theirs, ours = Recorded(rosenbrock), Recorded(rosenbrock)
    run(theirs, model=component(update=update), maxiter=6)
    run(ours, model="sr1", maxiter=6)
    assert_allclose(theirs.points, ours.points, rtol=1e-7)


def test_a_users_radius_bounds_the_steps():
    rule = component(update=lambda radius, ratio, length, fraction: 0.03)
    result = run(radius_rule=rule, initial_trust_radius=0.03, return_all=True)
    assert result.success
    assert np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1).max() == pytest.approx(0.03)


def test_a_rule_that_never_shrinks_cannot_hang_the_run():
    assert run(radius_rule=component(update=lambda radius, *rest: radius)).success


def test_a_users_safeguard_sees_the_reach_and_can_remove_the_horizon():
    reaches = []

    def choose(reach, ratio, beta):
        reaches.append(reach)
        return 0.5, 0.0

    assert run(safeguard=component(choose=choose)).nfev != run().nfev
    assert reaches[0] == 0 < max(reaches)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": component(update=lambda *_: np.eye(3))}, r"`model.update` has shape \(3, 3\)"),
        ({"model": component(update=lambda *_: np.tri(2))}, "`model.update` is not symmetric"),
        ({"radius_rule": component(update=lambda *_: np.nan)}, "positive radius, not nan"),
        ({"safeguard": component(choose=lambda *_: 0.1)}, r"`safeguard` must give a beta"),
    ],
)
def test_a_bad_answer_from_a_component_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)
