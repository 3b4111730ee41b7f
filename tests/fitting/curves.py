"""Curves and data that the tests of `curve_fit` share."""

import numpy as np

T = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(0).standard_normal(T.size)
START = [1.0, 1.0, 1.0]


def decay(t, height, rate, level):
    return height * np.exp(-rate * t) + level


def decay_jac(t, height, rate, level):
    return np.column_stack([np.exp(-rate * t), -height * t * np.exp(-rate * t), np.ones_like(t)])


def peak(t, height, centre, width, level=0.0):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + level


Y = decay(T, 2.5, 1.3, 0.5) + 0.05 * NOISE


def assert_same_fit(found, expected, share=1e-3):
    """The parameters and their covariance agree to a share of the standard errors."""
    errors = np.sqrt(np.diag(expected[1]))
    assert np.abs((found[0] - expected[0]) / errors).max() < share
    assert np.abs((found[1] - expected[1]) / np.outer(errors, errors)).max() < share
