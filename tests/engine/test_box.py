"""Bounds: never a call outside, the KKT conditions at a success, and no cost if they are idle."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds

import conictr
from conictr import Optimizer, Reason, minimize
from conictr.checkpoint import file
from tests.engine.test_properties import random_problem
from tests.modes import MODES, Recorded, hessian_of, solve
from tests.modes import rosenbrock as R
from tests.modes import rosenbrock_gradient as dR
from tests.runs import assert_same_bits, finish

START = [-1.2, 1.0]
BOX = [(-2, 0.5), (None, None)]
every_mode = pytest.mark.parametrize("mode", MODES)

SIDES = st.sampled_from(["none", "lower", "upper", "both", "equal", "narrow", "at x0"])
EXTRAS = st.sampled_from(
    [{}, {}, {"measure_hessian": True}, {"finite_diff_scheme": "3-point"}, {"safeguard": "fixed"}]
)


def random_box(rng, kinds, x0, units):
    low, high = np.sort(rng.normal(0, 1.5, (2, x0.size)), axis=0) * units
    for i, kind in enumerate(kinds[: x0.size]):
        low[i], high[i] = {
            "none": (-np.inf, np.inf),
            "lower": (low[i], np.inf),
            "upper": (-np.inf, high[i]),
            "both": (low[i], high[i]),
            "equal": (low[i], low[i]),
            "narrow": (low[i], low[i] + abs(low[i]) * 10 ** rng.uniform(-16, -6)),
            "at x0": (x0[i], np.inf),
        }[kind]
    return low, high


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    mode=st.sampled_from(MODES),
    kinds=st.lists(SIDES, min_size=5, max_size=5),
    digits=st.sampled_from([(0, 0), (10, 3)]),
    extra=EXTRAS,
)
def test_a_random_box_is_never_left_and_its_minimizer_is_found(seed, mode, kinds, digits, extra):
    smooth, slopes, x0, units, size = random_problem(seed, *digits, wave=1)
    low, high = random_box(np.random.default_rng(seed), kinds, x0, units)
    fun, jac, hess = Recorded(smooth), Recorded(slopes), Recorded(hessian_of(slopes))
    result = solve(mode, fun, jac, x0, hess, bounds=Bounds(low, high), **extra)
    points = np.array(fun.points + jac.points + hess.points)
    assert ((low <= points) & (points <= high)).all()
    assert result.success, result.message
    assert_array_equal(result.active_mask != 0, (result.x == low) | (result.x == high))
    x, g = result.x / units, slopes(result.x) * units / size
    assert np.abs(np.clip(x - g, low / units, high / units) - x).max() < 1e-3 * max(
        1, result.fun / size
    )


@every_mode
def test_the_answer_is_l_bfgs_bs_and_exactly_on_its_bound(mode):
    result = solve(mode, R, dR, START, bounds=BOX)
    peer = scipy.optimize.minimize(R, START, jac=dR, bounds=BOX, method="L-BFGS-B", tol=1e-14)
    assert result.reason is Reason.CONVERGED
    assert result.x[0] == 0.5
    assert_allclose(result.x, peer.x, rtol=1e-6)
    assert_allclose(result.jac, dR(result.x), atol=1e-5)
    assert result.active_mask.tolist() == [1, 0]
    assert pickle.loads(pickle.dumps(result)).hess_inv.todense().shape == (2, 2)


@every_mode
@pytest.mark.parametrize("far", [50, 1e25, np.inf])
def test_bounds_that_never_come_into_play_change_nothing(mode, far):
    free, boxed = solve(mode, R, dR, START), solve(mode, R, dR, START, bounds=[(-far, far)] * 2)
    assert (boxed.nfev, boxed.get("nhev")) == (free.nfev, free.get("nhev"))
    assert_allclose(boxed.x, free.x, rtol=1e-12)


@every_mode
@pytest.mark.parametrize("x0", [-1, 1e-12, 5])
def test_a_tiny_bound_stands_for_positive(mode, x0):
    def jac(x):
        return np.array([3 - 1 / x[0], 2 * (x[1] - 2)])

    bounds = [(1e-12, 1e25), (None, None)]
    result = solve(
        mode, lambda x: 3 * x[0] - np.log(x[0]) + (x[1] - 2) ** 2, jac, [x0, 0], bounds=bounds
    )
    assert result.success
    assert_allclose(result.x, [1 / 3, 2], rtol=1e-4)


@every_mode
@pytest.mark.parametrize("upper", [1e3, 1e25, 1e100])
def test_a_bounded_problem_is_never_called_unbounded(mode, upper):
    result = solve(mode, lambda x: -x[0], lambda x: 0 * x - 1, [0], bounds=[(0, upper)])
    assert (result.success, result.x[0]) == (True, upper)


@every_mode
def test_with_every_variable_fixed_one_evaluation_succeeds(mode):
    result = solve(mode, R, dR, START, bounds=[(2, 2), (3, 3)])
    assert (result.success, result.nfev, result.x.tolist()) == (True, 1, [2, 3])
    assert np.isnan(result.jac).all() == (mode == "differences")


def test_gtol_bounds_the_projected_gradient():
    result = minimize(R, START, jac=dR, bounds=BOX, gtol=1e-9)
    assert result.reason is Reason.CONVERGED
    assert abs(result.jac[1]) <= 1e-9 < abs(result.jac[0])


def test_a_wrong_gradient_cannot_hide_on_a_bound():
    result = minimize(lambda x: (x[0] - 1) ** 2, [0], jac=lambda x: 2 * (1 - x), bounds=[(0, 5)])
    assert result.reason is Reason.GRADIENT_MISMATCH


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: Bounds([-2, -np.inf], [0.5, np.inf]),
        lambda: np.array([[-2, 0.5], [-np.inf, np.inf]]),
        lambda: np.array(BOX, dtype=object),
        lambda: np.array(BOX, dtype=float),
        lambda: [(-2, 0.5), (np.nan, np.float32("nan"))],
        lambda: Bounds([-2, np.nan], [0.5, np.nan]),
        lambda: zip([-2, None], [np.array([0.5]), None], strict=True),
    ],
)
def test_every_form_and_door_gives_the_same_run(bounds):
    expected = minimize(R, START, jac=dR, bounds=BOX)
    assert_same_bits(minimize(R, START, (), None, dR, None, None, bounds()), expected)
    through = scipy.optimize.minimize(R, START, jac=dR, bounds=bounds(), method=conictr.method)
    assert_same_bits(through, expected)
    assert_allclose(finish(Optimizer(START, bounds=bounds())).x, expected.x)


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ([(0, 1), (2, 1)], r"x\[1\].*upper bound is less"),
        ([(0, 1), (np.inf, None)], r"x\[1\].*No finite value"),
        ([(0, 1), (0, 1, 2)], r"bounds\[1\] is"),
        ([(0, 1), ("a", 2)], r"x\[1\].*real"),
        ([(0, 1)] * 3, "for 3 variables, but x0 has 2"),
        (5, "pairs"),
    ],
)
def test_bad_bounds_are_refused_with_their_index_and_cause(bounds, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(pytest.fail, START, bounds=bounds)


def test_a_checkpoint_keeps_its_bounds_and_no_others(tmp_path):
    path = tmp_path / "run.npz"
    minimize(R, START, jac=dR, bounds=BOX, checkpoint=path, maxiter=8)
    assert file.read(path)["format"] == 2
    for other in (None, [(-2, 0.6), (None, None)]):
        with pytest.raises(ValueError, match=r"another problem.*`bounds`"):
            minimize(R, START, jac=dR, bounds=other, checkpoint=path)
    assert finish(Optimizer.load(path, maxiter=99)).x[0] == 0.5
    resumed = minimize(R, START, jac=dR, bounds=BOX, checkpoint=path)
    assert_same_bits(resumed, minimize(R, START, jac=dR, bounds=BOX))
