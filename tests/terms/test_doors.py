"""Every door gives a run with terms the same bits, and so does one that is saved and resumed."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import conictr
from tests.runs import assert_same_bits
from tests.terms import fits
from tests.terms.fits import Counted


def summit(b):
    return np.array([b[0], 1.0 - b[0] ** 2, 0.1 * b[0]])


def no_likelihood(b):
    return fits.residuals(b) ** 2


# The last two are handed over to the ordinary model: by a check, and by their own count.
RUNS = {
    "squares": ("squares", fits.residuals, fits.jacobian, [9.0, 0.3, 0.1]),
    "likelihood": ("likelihood", fits.logit, fits.scores, fits.ZEROS),
    "summit": ("squares", summit, fits.by_complex_step(summit), [0.0]),
    "no likelihood": (
        "likelihood",
        no_likelihood,
        fits.by_complex_step(no_likelihood),
        [20, 20, 9],
    ),
}
each_run = pytest.mark.parametrize("name", RUNS)
both = pytest.mark.parametrize("given", [False, True], ids=["differences", "jacobian"])
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def reference(name, given, **more):
    kind, fun, jac, x0 = RUNS[name]
    return conictr.minimize(fun, x0, jac=jac if given else None, terms=kind, **more)


@each_run
@both
def test_ask_and_tell_gives_the_same_bits_through_pickles(name, given):
    kind, fun, jac, x0 = RUNS[name]
    optimizer, count = conictr.Optimizer(x0, terms=kind, measure_hessian=True), 0
    while not optimizer.done:
        x, count = optimizer.ask(), count + 1
        if count % 4 == 1:
            optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(fun(x), jac(x) if given else None)
    result = optimizer.result()
    assert_same_bits(result, reference(name, given, measure_hessian=True), ignore=["njev"])
    np.testing.assert_array_equal(result.terms, fun(result.x))
    np.testing.assert_allclose(result.terms_jac, jac(result.x), rtol=2e-3, atol=1e-6)


@each_run
def test_scipys_door_and_a_pair_give_the_same_bits(name):
    kind, fun, jac, x0 = RUNS[name]
    pair, options = Counted(lambda x: (fun(x), jac(x))), {"terms": kind}
    result = scipy.optimize.minimize(pair, x0, jac=True, method=conictr.method, options=options)
    assert_same_bits(result, reference(name, True), ignore=["njev"])
    assert len(pair.points) == result.nfev


def test_a_pair_is_not_asked_for_again_after_a_step_fails_on_an_updated_jacobian():
    x0, jac = [9.0, 0.3, 0.1], Counted(fits.jacobian)
    fun, pair = Counted(fits.residuals), Counted(lambda b: (fits.residuals(b), fits.jacobian(b)))
    order = []
    fits.squares(
        lambda b: order.append(b.tolist()) or fun(b), x0, jac=lambda b: order.append(None) or jac(b)
    )
    last = [order[k - 1] for k, entry in enumerate(order) if entry is None]
    assert last != [b.tolist() for b in jac.points]  # some Jacobian was taken at an earlier point
    fits.squares(pair, x0, jac=True)
    np.testing.assert_array_equal(pair.points, fun.points)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, aslinearoperator, np.asfortranarray])
def test_any_form_of_jacobian_gives_the_same_bits(form):
    assert_same_bits(
        fits.squares(jac=lambda b: form(fits.jacobian(b))), fits.squares(jac=fits.jacobian)
    )


@each_run
@both
def test_an_interrupted_run_resumes_with_the_same_bits(name, given, tmp_path):
    kind, fun, jac, x0 = RUNS[name]
    expected = reference(name, given, history=True)
    options = {"terms": kind, "history": True, "jac": jac if given else None}
    for stop in (2, expected.nfev - 1):
        path = tmp_path / f"{stop}.npz"
        with pytest.raises(KeyboardInterrupt):
            conictr.minimize(Counted(fun, fail_at=stop), x0, checkpoint=path, **options)
        rest = Counted(fun)
        assert_same_bits(conictr.minimize(rest, x0, checkpoint=path, **options), expected)
        assert len(rest.points) <= expected.nfev - stop + 2  # one call compares the functions


def test_a_checkpoint_refuses_another_kind_of_terms(tmp_path):
    fits.squares(checkpoint=tmp_path / "run.npz", maxiter=1)
    with pytest.raises(ValueError, match="`terms` is 'squares' there"):
        fits.likelihood(fits.residuals, fits.ONES, checkpoint=tmp_path / "run.npz")


@each_run
def test_workers_share_the_differences_and_give_the_same_bits(name):
    rounds = []

    def workers(function, points):
        rounds.append(len(points))
        return map(function, points)

    assert_same_bits(reference(name, False, workers=workers), reference(name, False))
    assert max(rounds) > 1


@both
def test_a_limit_is_kept_and_the_arrays_belong_to_the_best_point(given):
    for limit in range(1, 9):
        fun = Counted(fits.residuals)
        result = fits.squares(
            fun, [9.0, 0.3, 0.1], jac=fits.jacobian if given else None, maxfun=limit
        )
        assert result.reason is conictr.Reason.MAXFUN
        assert result.nfev == len(fun.points) == limit
        np.testing.assert_array_equal(result.terms, fits.residuals(result.x))
        assert result.fun == pytest.approx(result.terms @ result.terms, rel=1e-14)
        if given:
            np.testing.assert_array_equal(result.terms_jac, fits.jacobian(result.x))
            np.testing.assert_allclose(result.jac, 2.0 * result.terms @ result.terms_jac)
