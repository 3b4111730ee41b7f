"""The history of a run."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import rosen, rosen_der

from conictr import minimize
from tests.runs import MODES, X0, assert_same_bits


@pytest.mark.parametrize("mode", ["auto", "l-bfgs", "differences", "hess"])
def test_it_has_a_row_for_each_iterate_and_changes_nothing(mode):
    result = minimize(rosen, X0, **MODES[mode], history=True, return_all=True)
    assert "history" in repr(pickle.loads(pickle.dumps(result)))
    table, iterates = pd.DataFrame(result.pop("history")), np.array(result.pop("allvecs"))
    assert_same_bits(result, minimize(rosen, X0, **MODES[mode]))
    assert table.nit.tolist() == list(range(result.nit + 1))
    assert table.fun.tolist() == [rosen(x) for x in iterates]
    norms = [np.abs(rosen_der(x)).max() for x in iterates]
    np.testing.assert_allclose(table.gradient_norm, norms, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(table.step[1:], np.linalg.norm(np.diff(iterates, axis=0), axis=1))
    assert (table.nfev.diff()[1:] > 0).all()
    assert (table.ratio[1:] > 0).all()


def test_it_is_in_the_units_of_the_user():
    unit = 2.0**20  # changes no digit of the scaled problem
    plain = minimize(rosen, X0, jac=rosen_der, x_scale=1, maxiter=15, history=True).history
    scaled = minimize(
        lambda x: rosen(x / unit),
        unit * X0,
        jac=lambda x: rosen_der(x / unit) / unit,
        x_scale=unit,
        maxiter=15,
        history=True,
    ).history
    powers = {"fun": 0, "ratio": 0, "step": 1, "radius": 1, "gradient_norm": -1, "horizon": -1}
    for name, power in powers.items():
        np.testing.assert_allclose(scaled[name], plain[name] * unit**power, err_msg=name)
    assert plain["horizon"].any()
    assert not minimize(rosen, X0, conic=False, history=True).history["horizon"].any()


def test_a_run_without_an_evaluation_has_empty_columns():
    assert pd.DataFrame(minimize(rosen, X0, maxfun=0, history=True).history).empty
