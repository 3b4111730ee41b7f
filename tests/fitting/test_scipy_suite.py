"""SciPy's own tests of `curve_fit`, run from the installed SciPy on ours."""

import itertools
import warnings

import pytest
import scipy.optimize

import conictr

with warnings.catch_warnings(action="ignore"):  # SciPy's marks are not registered here
    from scipy.optimize.tests import test_minpack as suite

# It compares with the covariance at MINPACK's last iterate but one, to seven digits.
MINPACKS_OWN = {"test_gh4555b"}


def cases():
    for name, test in vars(suite.TestCurveFit).items():
        if name.startswith("test") and name not in MINPACKS_OWN:
            marks = getattr(test, "pytestmark", [])
            grid = dict(mark.args for mark in marks if mark.name == "parametrize")
            filters = [mark for mark in marks if mark.name == "filterwarnings"]
            filters = [pytest.mark.filterwarnings(*mark.args) for mark in filters]
            for values in itertools.product(*grid.values()):
                arguments, title = dict(zip(grid, values, strict=True)), [name, *map(str, values)]
                yield pytest.param(name, arguments, id="-".join(title), marks=filters)


@pytest.mark.parametrize(("name", "arguments"), list(cases()))
def test_it_passes(name, arguments, monkeypatch):
    calls = []

    def route(*given, **more):
        calls.append(given)
        return conictr.curve_fit(*given, **more)

    monkeypatch.setattr(suite, "curve_fit", route)
    monkeypatch.setattr(scipy.optimize, "curve_fit", route)
    tests = suite.TestCurveFit()
    tests.setup_method()
    getattr(tests, name)(**arguments)
    assert calls
