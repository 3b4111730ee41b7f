"""What holds for every run, over random smooth, noisy, partly undefined, badly scaled functions."""

import zlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from conictr import Reason
from tests.modes import MODES, Recorded, solve

seeded = settings(max_examples=200, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)


def random_problem(seed, f_digits, x_digits, wave):
    """A quadratic with a quartic, an exponential and a wave, in random units."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 6)
    mix = np.eye(n) + 0.3 * rng.standard_normal((n, n)) / n
    units = 10.0 ** rng.uniform(-x_digits, x_digits, n)
    size = 10.0 ** rng.uniform(-f_digits, f_digits)
    centre, quartic = rng.standard_normal(n), rng.random()

    def fun(x):
        z = mix @ (x / units - centre)
        return size * np.sum(z**2 + quartic * z**4 + np.exp(z) + wave * np.sin(3 * z))

    def jac(x):
        z = mix @ (x / units - centre)
        slopes = 2 * z + 4 * quartic * z**3 + np.exp(z) + 3 * wave * np.cos(3 * z)
        return size * (mix.T @ slopes) / units

    return fun, jac, 3 * rng.standard_normal(n) * units, units, size


@seeded
@given(
    seed=seeds,
    mode=st.sampled_from(MODES),
    digits=st.sampled_from([(0, 0), (100, 0), (10, 10), (100, 100)]),
    noise=st.sampled_from([0, 1e-12, 1e-6, 1e-1]),
    holes=st.sampled_from([0, 0.1, 0.7]),
    hole=st.sampled_from([np.nan, np.inf, -np.inf, 1e300]),
    maxfun=st.integers(1, 600),
    maxiter=st.integers(0, 200),
)
def test_a_run_ends_within_its_limits_no_worse_than_it_began(
    seed, mode, digits, noise, holes, hole, maxfun, maxiter
):
    smooth, jac, x0, _, size = random_problem(seed, *digits, wave=1)

    def rough(x):
        chance = zlib.crc32(x.tobytes()) / 2**32
        if chance < holes and not np.array_equal(x, x0):
            return hole
        return smooth(x) + size * noise * np.sin(1e4 * chance)

    fun = Recorded(rough)
    result = solve(mode, fun, jac, x0, maxfun=maxfun, maxiter=maxiter)
    assert result.reason is not Reason.RUNNING
    assert result.nfev == len(fun.values) <= maxfun
    assert result.nit <= maxiter
    assert result.fun == rough(result.x) <= rough(x0)
    assert np.isfinite(fun.points).all()


@seeded
@given(
    seed=seeds,
    mode=st.sampled_from(MODES),
    digits=st.sampled_from([(0, 0), (100, 0), (0, 4), (10, 10)]),
    wave=st.sampled_from([0, 1]),
)
def test_a_smooth_function_in_any_units_is_minimized(seed, mode, digits, wave):
    fun, jac, x0, units, size = random_problem(seed, *digits, wave)
    result = solve(mode, fun, jac, x0)
    assert result.success, result.message
    assert np.abs(jac(result.x) * units / size).max() < 1e-3
