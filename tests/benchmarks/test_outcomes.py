"""The traps can be told right from wrong, and each end gets its name."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks import whole_runs
from benchmarks.outcomes import LIMIT, Outcome, outcome
from benchmarks.problems import traps
from benchmarks.problems.traps import Place

FORMS = {form.name: form for form in traps.load()}
TRAPS = {name.rsplit("/", 2)[0]: form.trap for name, form in FORMS.items()}
BEYOND_A_SEARCH = ("missed_peak/0", "saturating_curve/0", "years/0", "capped_trend/0")
FIRST = [name for name in TRAPS if name.endswith("/0")]


def test_no_start_is_an_answer_and_every_box_holds_its_start():
    for name, trap in TRAPS.items():
        assert trap.judge(trap.x0) is Place.NO_MINIMIZER, name
        assert np.all((trap.bounds.lb <= trap.x0) & (trap.x0 <= trap.bounds.ub)), name


@pytest.mark.parametrize("name", [name for name in FIRST if TRAPS[name].value and TRAPS[name].fg])
def test_gradient_matches_values(name):
    trap = TRAPS[name]
    x = trap.x0 + 0.01 * (trap.x0 == 0)
    f, g = trap.fg(x)
    assert f == trap.value(x)
    share, rounding = (1e-2, 1e-6) if np.float32(f) == f != round(f) else (1e-4, 1e-13)
    for j, step in enumerate(np.diag(share * np.minimum(np.abs(x), 1))):
        change = trap.value(x + step) - trap.value(x - step)
        assert change == pytest.approx(2 * g[j] * step[j], rel=1e-3, abs=rounding * abs(f))


@pytest.mark.parametrize(
    "name", [name for name in FIRST if not TRAPS[name].should_fail and name not in BEYOND_A_SEARCH]
)
def test_a_patient_search_finds_what_the_judge_accepts(name):
    trap = TRAPS[name]
    rng, x = np.random.default_rng(0), trap.x0
    size = np.minimum(np.where(x == 0, 1, np.abs(x)), np.inf if "units" in name else 1)
    for restart in range(30):
        simplex = x + size * np.vstack(
            [0 * x, rng.normal(0, 0.1 / (1 + restart), (x.size, x.size))]
        )
        options = {"initial_simplex": simplex, "xatol": 0, "fatol": 0, "maxfev": 600}
        with np.errstate(all="ignore"):
            x = minimize(trap.value, x, method="Nelder-Mead", options=options).x
        if trap.judge(x) is Place.ANSWER:
            return
    pytest.fail(f"the search ended at {trap.value(x)}")


@pytest.mark.parametrize("name", [name for name in TRAPS if name.startswith("years")])
def test_a_polynomials_least_value_can_be_had_in_raw_powers(name):
    trap = TRAPS[name]
    answer = trap.bounds.lb + trap.bounds.ub  # the box is centred between it and zero
    assert trap.judge(answer) is Place.ANSWER
    assert trap.judge(answer + 0.01 * np.eye(answer.size)[0]) is Place.NO_MINIMIZER


def test_a_capped_trend_is_least_at_its_cap():
    trap = TRAPS["capped_trend/0"]
    for share, place in (1, Place.ANSWER), (0.999, Place.NO_MINIMIZER):
        slope = share * trap.bounds.ub[1]
        intercept = -trap.fg(np.array([0, slope]))[1][0] / 100  # Newton's step, for 50 points
        assert trap.judge(np.array([intercept, slope])) is place


SOUND, HOPELESS = FORMS["near_a_summit/0/values/free"], FORMS["endless_slope/0/values/free"]
NEAR = np.pi * np.eye(SOUND.trap.x0.size)[0]
SUCCESS = whole_runs.End(NEAR, True, "", 9, False, 0.0, False)


@pytest.mark.parametrize(
    ("form", "changes", "expected"),
    [
        (SOUND, {}, Outcome.RIGHT),
        (SOUND, {"x": 1.01 * NEAR}, Outcome.FALSE_SUCCESS),
        (SOUND, {"x": np.nan * NEAR}, Outcome.FALSE_SUCCESS),
        (SOUND, {"x": 5 * NEAR}, Outcome.ELSEWHERE),
        (SOUND, {"success": False}, Outcome.FALSE_FAILURE),
        (SOUND, {"success": False, "x": 1.01 * NEAR}, Outcome.HONEST_FAILURE),
        (SOUND, {"left_box": True}, Outcome.LEFT_BOX),
        (HOPELESS, {}, Outcome.FALSE_SUCCESS),
        (HOPELESS, {"success": False}, Outcome.RIGHT),
        (HOPELESS, {"success": False, "raised": True}, Outcome.RAISED),
        (HOPELESS, {"success": False, "calls": LIMIT}, Outcome.CUT_OFF),
    ],
)
def test_each_end_gets_its_outcome(form, changes, expected):
    assert outcome(form, replace(SUCCESS, **changes)) is expected


def test_the_furthest_point_is_noted_even_if_the_objective_raises_there():
    distances = []

    def fun(x):
        distances.append(abs(x[0] - 1))
        if x[0] < -5:
            raise OverflowError
        return x[0]

    end = whole_runs.run("Nelder-Mead", fun, np.ones(1), gradient=False, limit=99)
    assert end.raised
    assert end.furthest == pytest.approx(distances[-1])
