"""The bill's noise and its judgement, on a bowl whose fall is known."""

import numpy as np
import pytest

from benchmarks import whole_runs
from benchmarks.bill import Level, as_it_is, at_level
from benchmarks.problems import noisy
from benchmarks.problems.family import as_problem

BOWL = as_problem("bowl", "quadratic", (lambda x: (1 + x @ x, 2 * x), np.array([3.0, 4.0])), 100)
FALL, SLOPE = 25, 8


def test_noise_is_uniform_at_the_stated_size_and_repeats():
    fun = at_level(BOWL, Level(True, 1e-3, 1e-2)).objective.fun
    points = np.random.default_rng(0).standard_normal((2000, 2))
    errors = np.array([np.hstack(fun(x)) - np.hstack(BOWL.fg(x)) for x in points])
    errors /= [1e-3 * FALL, 1e-2 * SLOPE, 1e-2 * SLOPE]
    quantiles = np.quantile(errors, [0, 0.25, 1], axis=0).T
    assert quantiles == pytest.approx(np.tile([-1, -0.5, 1], (3, 1)), abs=0.06)
    assert np.corrcoef(errors.T) == pytest.approx(np.eye(3), abs=0.1)
    assert fun(points[0])[0] == fun(points[0].copy())[0]


@pytest.mark.parametrize(
    ("noise", "distance", "success", "right"),
    [
        (0, 4e-4, True, True),
        (0, 6e-4, True, False),
        (1e-6, 0.08, True, True),
        (1e-6, 0.09, True, False),
        (1e-6, 0.01, False, False),
    ],
)
def test_a_run_is_judged_on_the_clean_function(monkeypatch, noise, distance, success, right):
    end = whole_runs.End(np.array([distance, 0]), success, "", 7, False, 0.0, False)
    monkeypatch.setattr(whole_runs, "run", lambda *_, **__: end)
    bill = at_level(BOWL, Level(False, noise)).bill("L-BFGS-B")
    assert (bill.calls, bill.right) == (7, right)
    assert bill.left == pytest.approx(distance**2 / FALL)


def test_a_peers_bills_at_two_levels_are_cached_apart():
    levels = Level(True, 1e-9), Level(True, 1e-9, 1e-9), Level(False, 1e-9)
    assert len({at_level(BOWL, level).bill("L-BFGS-B").left for level in levels}) == 3


def test_rounding_is_sized_as_half_a_last_place():
    case = as_it_is(noisy.Noisy(BOWL, lambda x: round(BOWL.value(x), 4), gradient=False))
    assert case.noise * FALL == pytest.approx(5e-5, rel=0.3)


def test_a_noisy_objective_is_near_its_clean_one_and_not_equal():
    for objective in noisy.load()[:: noisy.DRAWS]:
        f, clean = objective.fun(objective.clean.x0), objective.clean.value(objective.clean.x0)
        assert 0 < abs(float(f[0] if objective.gradient else f) / clean - 1) < 1e-2


def test_a_run_is_cut_off_at_its_limit_and_keeps_its_lowest_point():
    values = []

    def fun(x):
        values.append(BOWL.value(x))
        return values[-1]

    end = whole_runs.run("Nelder-Mead", fun, BOWL.x0, gradient=False, limit=9)
    assert (end.calls, len(values), end.success) == (9, 9, False)
    assert BOWL.value(end.x) == min(values)
