"""Ask and tell."""

import copy
import pickle
import time

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import conictr
from conictr import Optimizer, Reason
from conictr.engine import trial
from tests.runs import MODES, X0, Counted, assert_same_bits, finish, new_optimizer, tell


def paired(mode, fun=rosen):
    """The run of `minimize` that, like an optimizer, is given a gradient with every value."""
    if "jac" not in MODES[mode]:
        return conictr.minimize(fun, X0, **MODES[mode], history=True)
    options = {**MODES[mode], "jac": True, "history": True}
    return conictr.minimize(lambda x: (fun(x), rosen_der(x)), X0, **options)


@pytest.mark.parametrize("mode", MODES)
def test_it_asks_for_the_points_that_minimize_evaluates(mode):
    fun, optimizer, asked = Counted(), new_optimizer(mode, history=True), []
    expected = paired(mode, fun)
    while not optimizer.done:
        asked.append(optimizer.ask())
        tell(optimizer, asked[-1], mode)
    assert expected.success
    np.testing.assert_array_equal(asked, fun.points)
    assert_same_bits(optimizer.result(), expected)


def test_a_failed_evaluation_is_told_as_nan():
    optimizer, failures = Optimizer([0.6]), 0
    while not optimizer.done:
        (x,) = optimizer.ask()
        if x > 0.0:
            optimizer.tell(50 * x - np.log(x), [50 - 1 / x])
        else:
            optimizer.tell(np.nan)
            failures += 1
    assert failures > 0
    assert optimizer.result().success
    assert optimizer.result().x == pytest.approx([0.02])


def test_calls_out_of_order_and_bad_values_change_nothing():
    optimizer = Optimizer(X0, history=True)
    while not optimizer.done:
        with pytest.raises(RuntimeError, match="call `ask` first"):
            optimizer.tell(1.0, X0)
        x = optimizer.ask()
        with pytest.raises(RuntimeError, match="`ask` was called twice"):
            optimizer.ask()
        with pytest.raises(ValueError, match=r"`g` has shape \(2,\)"):
            optimizer.tell(1.0, [1.0, 2.0])
        with pytest.raises(ValueError, match="scalar"):
            optimizer.tell([1.0, 2.0], x)
        assert optimizer.result().reason is Reason.RUNNING
        tell(optimizer, x)
        x[:] = np.nan  # the point is the caller's own
    with pytest.raises(RuntimeError, match="after the run ended"):
        optimizer.ask()
    with pytest.raises(RuntimeError, match="no point waiting"):
        optimizer.tell(1.0, X0)
    assert_same_bits(optimizer.result(), paired("auto"))


@pytest.mark.parametrize(("first", "second", "fault"), [(X0, None, "missing"), (None, X0, "given")])
def test_the_first_tell_decides_on_the_gradient(first, second, fault):
    optimizer = Optimizer(X0)
    optimizer.ask()
    optimizer.tell(1.0, first)
    optimizer.ask()
    with pytest.raises(ValueError, match=f"`g` is {fault}"):
        optimizer.tell(1.0, second)


@pytest.mark.parametrize("mode", ["auto", "l-bfgs", "hess", "hessp"])
@pytest.mark.parametrize("kernel", ["place", "judge", "advance"])
def test_an_interrupt_between_kernels_is_undone(mode, kernel, monkeypatch):
    expected, original, calls = paired(mode), getattr(trial, kernel), []

    def interrupted(*arguments):
        answer = original(*arguments)
        calls.append(kernel)
        if len(calls) % 3 == 0:
            raise KeyboardInterrupt
        return answer

    def again(action):
        while True:
            try:
                return action()
            except KeyboardInterrupt:
                continue

    monkeypatch.setattr(trial, kernel, interrupted)
    optimizer = new_optimizer(mode, history=True)
    while not again(lambda: optimizer.done):
        x = again(optimizer.ask)
        again(lambda x=x: tell(optimizer, x, mode))
    assert len(calls) > 10
    assert_same_bits(optimizer.result(), expected)


@pytest.mark.parametrize("mode", MODES)
def test_saving_and_loading_at_any_point_changes_no_bit(mode, tmp_path):
    path, rng = tmp_path / "run.npz", np.random.default_rng(0)
    second = {name: MODES[mode][name] for name in ("hess", "hessp") if name in MODES[mode]}

    def reloaded(optimizer):
        optimizer.save(path)
        return Optimizer.load(path, **second)

    optimizer = reloaded(new_optimizer(mode, history=True))
    for choice in [2, 1, 0, *rng.integers(3, size=12)]:
        x = optimizer.ask()
        if choice > 0:
            optimizer = reloaded(optimizer)
        if choice == 1:
            np.testing.assert_array_equal(optimizer.ask(), x)
        tell(optimizer, x, mode)
        if choice == 0:
            optimizer = reloaded(optimizer)
    assert_same_bits(finish(optimizer, mode), paired(mode))


@pytest.mark.parametrize("limit", ["maxiter", "maxfun"])
def test_load_keeps_a_limit_unless_it_is_raised(limit, tmp_path):
    optimizer = Optimizer(X0, history=True, **{limit: 7})
    assert finish(optimizer).status == 1
    optimizer.save(tmp_path / "run.npz")
    assert Optimizer.load(tmp_path / "run.npz").done
    assert_same_bits(finish(Optimizer.load(tmp_path / "run.npz", **{limit: None})), paired("auto"))


def test_load_names_what_a_file_cannot_hold(tmp_path):
    class Halving:
        def update(self, radius, ratio, length, fraction):
            return 2 * length if ratio > 0.5 else length / 2

    path = tmp_path / "run.npz"
    Optimizer(X0, radius_rule=Halving()).save(path)
    with pytest.raises(ValueError, match="cannot hold `radius_rule`"):
        Optimizer.load(path)
    assert finish(Optimizer.load(path, radius_rule=Halving())).success
    with pytest.raises(ValueError, match="`conic` is the default there and False here"):
        Optimizer.load(path, radius_rule=Halving(), conic=False)
    Optimizer(X0, hess=rosen_hess).save(tmp_path / "newton.npz")
    with pytest.raises(ValueError, match="cannot hold `hess`"):
        Optimizer.load(tmp_path / "newton.npz")


def test_save_overwrites_only_its_own_problem(tmp_path):
    path = tmp_path / "run.npz"
    Optimizer(X0).save(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another problem"):
        Optimizer(X0 + 1).save(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("mode", ["auto", "differences"])
def test_minimize_and_an_optimizer_resume_each_other(mode, tmp_path):
    saving = {"checkpoint": tmp_path / "run.npz", "checkpoint_interval": 0}
    conictr.minimize(rosen, X0, **MODES[mode], maxfun=9, **saving)
    optimizer = new_optimizer(mode, **saving)
    for _ in range(5):
        tell(optimizer, optimizer.ask(), mode)
    x = optimizer.ask()
    tell(new_optimizer(mode, **saving), x, mode)
    assert Optimizer.load(saving["checkpoint"]).result().nfev == 15
    resumed = conictr.minimize(rosen, X0, **MODES[mode], checkpoint=saving["checkpoint"])
    assert_same_bits(resumed, conictr.minimize(rosen, X0, **MODES[mode]), ignore=["njev"])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))])
def test_a_copy_is_a_run_of_its_own(duplicate):
    optimizer = Optimizer(X0, history=True)
    for _ in range(8):
        tell(optimizer, optimizer.ask())
    twin = duplicate(optimizer)
    assert_same_bits(finish(optimizer), paired("auto"))
    assert_same_bits(finish(twin), paired("auto"))


def test_a_promised_point_may_be_asked_and_told_after_the_time_is_up(monkeypatch):
    optimizer = Optimizer(X0, max_time=1e3)
    tell(optimizer, optimizer.ask())
    assert not optimizer.done
    monkeypatch.setattr(time, "monotonic", lambda: np.inf)
    tell(optimizer, optimizer.ask())
    assert optimizer.done
    assert optimizer.result().reason is Reason.MAX_TIME
    assert optimizer.result().nfev == 2


@pytest.mark.parametrize(("name", "value"), [("workers", 2), ("hess", "2-point")])
def test_what_needs_a_function_to_call_is_refused(name, value):
    with pytest.raises(ValueError, match=f"`{name}`"):
        Optimizer(X0, **{name: value})
