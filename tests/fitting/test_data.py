"""The forms that data come in, and the errors for bad input."""

import numpy as np
import pytest
import scipy.optimize

from conictr import curve_fit
from tests.fitting.curves import START, T, Y, assert_same_fit, decay, decay_jac

EXPECTED = scipy.optimize.curve_fit(decay, T, Y, ftol=1e-14)
HOLED = np.where(np.arange(T.size) == 7, np.nan, Y)


def test_columns_of_a_table_reach_the_model_as_they_are():
    table = pytest.importorskip("pandas").DataFrame({"t": T, "y": Y}, index=T[::-1])
    assert_same_fit(curve_fit(lambda d, *p: decay(d.t, *p), table, table.y, START), EXPECTED)


def test_numbers_may_be_text_and_the_model_may_return_a_list():
    found = curve_fit(lambda t, *p: list(decay(t, *p)), list(map(str, T)), tuple(Y), START)
    assert_same_fit(found, EXPECTED)


def test_an_image_is_fitted_in_its_own_shape():
    times, image = T.reshape(5, 8), Y.reshape(5, 8)
    assert_same_fit(curve_fit(decay, times, image, sigma=np.ones((5, 8))), EXPECTED)


def test_an_infinite_deviation_ignores_a_point_as_omitting_does():
    omitted, _ = curve_fit(decay, T, HOLED, nan_policy="omit")
    ignored, _ = curve_fit(decay, T, np.nan_to_num(HOLED), sigma=np.where(HOLED > 0, 1, np.inf))
    assert ignored == pytest.approx(omitted, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ydata": HOLED}, r"ydata\[7\] is nan"),
        ({"xdata": [T, HOLED], "nan_policy": "raise"}, r"xdata\[1, 7\] is nan"),
        ({"xdata": {"t": T}, "ydata": HOLED, "nan_policy": "omit"}, "needs `xdata` to be an array"),
        ({"ydata": Y + 1j}, "`ydata` .* complex"),
        ({"ydata": Y[:, None]}, r"`f` returned the shape \(40,\), but `ydata` has \(40, 1\)"),
        ({"f": lambda t, a: a * t * 1j}, "`f`'s value .* complex"),
        ({"f": lambda t, a: None}, "`f`'s value .* None"),
        ({"f": lambda t, *p: t}, "Give `p0`"),
        ({"sigma": T}, r"sigma\[0\] is 0"),
        ({"sigma": T[1:]}, r"`sigma` has incorrect shape: \(39,\)"),
        ({"sigma": np.ones((40, 40))}, "positive definite"),
        ({"p0": [1, np.nan, 1]}, "`p0` must"),
        ({"p0": [1, 1, 7], "bounds": (0, 5)}, r"p0\[2\] is 7"),
        ({"bounds": [(0, 5)] * 3}, "not a pair for each parameter"),
        ({"bounds": ([0, 6, 0], 5)}, r"those of p\[1\] are \(6.0, 5.0\)"),
        ({"jac": lambda *given: decay_jac(*given).T}, r"\(3, 40\), where \(40, 3\) is due"),
        ({"jac": True}, "`jac` must be callable"),
        ({"maxfev": "many"}, "`maxfev`"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        curve_fit(**{"f": decay, "xdata": T, "ydata": Y, **changes})


def test_an_unknown_keyword_is_refused():
    with pytest.raises(TypeError, match="'maxiter'"):
        curve_fit(decay, T, Y, maxiter=5)
