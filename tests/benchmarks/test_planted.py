"""A planted problem has the least value and the derivatives that it claims."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds

from benchmarks.outcomes import Outcome
from benchmarks.planted_runs import attempt
from benchmarks.problems import planted

PROBLEMS = [planted.draw(seed) for seed in range(300)]


def box(problem):
    return problem.bounds or Bounds(-np.inf, np.inf)


def between(problem, shares):
    return problem.best + shares * (problem.x0 - problem.best)


def test_the_start_is_finite_and_the_planted_point_is_least():
    rng = np.random.default_rng(0)
    for problem in PROBLEMS:
        lower, upper = box(problem).lb, box(problem).ub
        assert np.all((lower <= problem.best) & (problem.best <= upper)), problem.seed
        assert np.isfinite([problem.fun(problem.x0), *problem.jac(problem.x0)]).all(), problem.seed
        assert abs(problem.excess(problem.best)) < 1e-7, problem.seed
        for size in 1e-4, 1e-2, 1:
            x = np.clip(between(problem, size * rng.normal(size=problem.x0.size)), lower, upper)
            with np.errstate(all="ignore"):
                assert not problem.excess(x) < -1e-7, problem.seed


def test_the_derivatives_agree_with_central_differences():
    for problem in PROBLEMS:
        if "tight" in str(problem):  # the way from the start is too short for a difference
            continue
        clean, way = replace(problem, level=0.0, noise=0.0, noise_kind="clean"), problem.x0
        way = way - problem.best
        x, ahead, behind = (between(problem, share) for share in (0.37, 0.37001, 0.36999))
        slope = (clean.fun(ahead) - clean.fun(behind)) / 2e-5
        bend = way * (clean.jac(ahead) - clean.jac(behind)) / 2e-5
        assert clean.jac(x) @ way == pytest.approx(slope, rel=1e-4), problem.seed
        error = np.abs(way * clean.hessp(x, way) - bend).max()
        assert error <= 1e-4 * np.abs(bend).max(), problem.seed


def test_the_noise_is_as_large_as_is_stated_and_no_larger():
    for problem in [problem for problem in PROBLEMS if problem.noise][:20]:
        points = [between(problem, share) for share in np.linspace(0, 0.01, 30)]
        errors = [
            problem.fun(x) / problem.weight - problem.level - problem.excess(x) for x in points
        ]
        rounding = 1e-15 * max(abs(problem.level), problem.excess(points[-1]))
        assert np.abs(errors).max() <= problem.noise + rounding
        assert np.abs(errors).max() > 0.5 * problem.noise or np.ptp(points, axis=0).max() == 0


def test_a_run_is_judged_by_what_it_leaves_and_what_it_claims():
    problem = next(p for p in PROBLEMS if str(p).startswith("gradient n=3 clean") and not p.restart)
    assert attempt(problem, options={"gtol": 1e300}).outcome is Outcome.FALSE_SUCCESS
    assert attempt(problem, options={"maxfun": 2})[:2] == (Outcome.HONEST_FAILURE, 2)
    assert attempt(problem.seed).outcome is Outcome.RIGHT
