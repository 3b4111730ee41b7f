"""Checkpoints: the same bits after any interruption, and no file lost."""

import contextlib
import errno
import os
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import OptimizeWarning, rosen, rosen_der, rosen_hess

import conictr
from benchmarks import kills
from conictr import Optimizer, Reason, _version, minimize
from conictr.checkpoint import file
from conictr.engine import scaling, trial
from tests.runs import MODES, X0, Counted, assert_same_bits, finish, tell

RECORDS = {"history": True, "return_all": True}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def unbroken(mode="auto", **more):
    return minimize(rosen, X0, **MODES[mode], **more)


def never_called(x):
    raise AssertionError("the objective was evaluated")


def assert_refused(path, cause, fun=never_called, x0=X0, **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause) as caught:
        minimize(fun, x0, **{"jac": rosen_der, **options}, checkpoint=path)
    assert str(path) in str(caught.value)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("mode", MODES)
def test_a_run_interrupted_again_and_again_ends_with_the_same_bits(mode, path):
    expected, rng, calls, interruptions = unbroken(mode, **RECORDS), np.random.default_rng(1), 0, 0
    while True:
        fun = Counted(fail_at=2 if interruptions < 3 else rng.integers(2, expected.nfev // 3))
        try:
            result = minimize(fun, X0, **MODES[mode], **RECORDS, checkpoint=path)
            break
        except KeyboardInterrupt:
            interruptions += 1
        finally:
            calls += len(fun.points)
    assert_same_bits(result, expected)
    # Each life has another `fail_at`, so another fingerprint, which costs one checking value.
    assert interruptions <= calls - expected.nfev <= 2 * interruptions


@pytest.mark.parametrize("options", [{"jac": "cs"}, {"jac": True, "hess": "2-point"}])
def test_runs_that_difference_the_objective_resume(options, path):
    def run(fun, **more):
        paired = options["jac"] is True
        return minimize(
            (lambda x: (fun(x), rosen_der(x))) if paired else fun, X0, **options, **more
        )

    for fail_at in (9, 10, 11):
        with pytest.raises(KeyboardInterrupt):
            run(Counted(fail_at), checkpoint=path)
    assert_same_bits(run(rosen, checkpoint=path), run(rosen))


@pytest.mark.parametrize(
    ("module", "kernel", "call"),
    [(trial, "record", 9), (trial, "judge", 9), (trial, "advance", 9), (scaling, "normalize", 1)],
)
def test_an_interrupt_between_kernels_saves_a_whole_state(module, kernel, call, path, monkeypatch):
    original, calls = getattr(module, kernel), []

    def interrupted(*arguments):
        calls.append(original(*arguments))
        if len(calls) == call:
            raise KeyboardInterrupt
        return calls[-1]

    monkeypatch.setattr(module, kernel, interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        unbroken(checkpoint=path, **RECORDS)
    assert any(str(path) in note for note in caught.value.__notes__)
    assert file.read(path)["nfev"] >= call - 1
    assert_same_bits(unbroken(checkpoint=path, **RECORDS), unbroken(**RECORDS))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the runs are forked, to spare their start-up")
def test_a_process_killed_outright_resumes_to_the_same_bits(tmp_path):
    outcome = kills.in_fresh_process(tmp_path, kills=12)
    assert outcome["kills"] >= 12
    assert outcome["different"] == 0
    assert outcome["most_repeated"] <= 1


@pytest.mark.parametrize("mode", ["auto", "l-bfgs", "differences", "hess", "hessp"])
@pytest.mark.parametrize("limit", ["maxiter", "maxfun"])
def test_raised_limits_take_effect(mode, limit, path):
    expected = unbroken(mode, **RECORDS)
    last = expected.nfev - 1 if limit == "maxfun" else expected.nit - 1
    for value in (0, 1, 5, 5, last):
        limited = unbroken(mode, **RECORDS, checkpoint=path, **{limit: value})
        assert_same_bits(limited, unbroken(mode, **RECORDS, **{limit: value}))
    assert_same_bits(unbroken(mode, **RECORDS, checkpoint=path), expected)


def test_a_run_that_the_clock_or_the_callback_ended_goes_on(path):
    def stop(x):
        raise StopIteration

    assert unbroken(checkpoint=path, max_time=0).reason is Reason.MAX_TIME
    assert unbroken(checkpoint=path, callback=stop).reason is Reason.CALLBACK
    options = {"checkpoint": path}
    resumed = scipy.optimize.minimize(
        rosen, X0, jac=rosen_der, method=conictr.method, options=options
    )
    assert_same_bits(resumed, unbroken())


def test_a_finished_run_costs_one_value_and_a_tighter_tolerance_reopens_it(path):
    first, fun = unbroken(checkpoint=path), Counted()
    assert_same_bits(minimize(fun, X0, jac=rosen_der, checkpoint=path), first)
    assert len(fun.points) == 1
    gtol = np.abs(first.jac).max() / 10
    assert np.abs(unbroken(checkpoint=path, gtol=gtol).jac).max() <= gtol


def test_a_failure_at_the_start_is_tried_again(path):
    assert minimize(lambda x: np.nan, X0, jac=rosen_der, checkpoint=path).status == 3
    assert unbroken(checkpoint=path).success


@pytest.mark.parametrize(("interval", "expected"), [(0, list(range(12))), (3600, [0] * 12)])
@pytest.mark.parametrize("workers", [None, map])
def test_the_interval_decides_when_to_save(interval, expected, workers, path):
    saved = []

    def fun(x):
        saved.append(int(file.read(path)["nfev"]) if path.exists() else 0)
        return rosen(x)

    minimize(fun, X0, maxfun=12, workers=workers, checkpoint=path, checkpoint_interval=interval)
    assert saved == expected
    assert file.read(path)["nfev"] == 12


def test_a_full_disk_leaves_the_last_good_file_and_the_run_goes_on(path, monkeypatch):
    def half_written(stream, **entries):
        stream.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(KeyboardInterrupt):
        minimize(Counted(fail_at=9), X0, jac=rosen_der, checkpoint=path)
    before = path.read_bytes()
    monkeypatch.setattr(np, "savez", half_written)
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(Counted(5, ZeroDivisionError), X0, jac=rosen_der, checkpoint=path)
    assert any("No space left" in note for note in caught.value.__notes__)
    with pytest.warns(OptimizeWarning, match="No space left.*run.npz"):
        result = unbroken(checkpoint=path, checkpoint_interval=0)
    assert_same_bits(result, unbroken())
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_a_path_that_cannot_be_written_fails_before_the_first_evaluation(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"cannot be written.*missing"):
        minimize(never_called, X0, checkpoint=tmp_path / "missing" / "run.npz")
    with pytest.raises(IsADirectoryError, match="`checkpoint`"):
        minimize(never_called, X0, checkpoint=tmp_path)
    with pytest.raises(TypeError, match="`checkpoint`"):
        minimize(never_called, X0, checkpoint=True)


def test_a_damaged_file_is_refused(path):
    unbroken(checkpoint=path, maxiter=5)
    sound, entries = path.read_bytes(), file.read(path)
    inside = sound.index(entries["x"].tobytes())
    flipped = sound[:inside] + bytes([sound[inside] ^ 1]) + sound[inside + 1 :]
    for damaged in (b"", b"notes", sound[: len(sound) // 2], sound[:-9], flipped):
        path.write_bytes(damaged)
        assert_refused(path, "damaged")
    path.write_bytes(sound)
    with np.load(path) as archive:
        whole = dict(archive)
    for changed in ({"x": X0}, {**whole, "x": X0}, {**whole, "x": np.array([None])}):
        np.savez(path, **changed)
        assert_refused(path, "damaged")


def test_a_newer_format_is_refused_unread(path):
    np.savez(path, format=3, unreadable=np.array([None]))
    assert_refused(path, "format 3, which is newer")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x0": [1.0, 2.0]}, "it has 3 variables"),
        ({"x0": np.nextafter(X0, 9)}, "`x0`"),
        ({"jac": None}, "the gradient"),
        ({"hess": rosen_hess}, "the hessian"),
        ({"model": "l-bfgs"}, "`model`"),
        ({"x_scale": 2.0}, "`x_scale`"),
        ({"safeguard": conictr.FixedBeta()}, "`safeguard`"),
        ({"safeguard": conictr.ShortenHorizon(0.2)}, "`safeguard`"),
        ({"fun": lambda x: rosen(x - 0.1)}, "`fun` was"),
    ],
)
def test_another_problem_is_refused(change, cause, path):
    with pytest.raises(KeyboardInterrupt):
        minimize(Counted(fail_at=9), X0, jac=rosen_der, checkpoint=path)
    assert_refused(path, f"another problem: {cause}", **change)


@pytest.mark.parametrize(("where", "interrupted"), [("args", 1), ("closure", 1), ("object", 0)])
def test_other_data_is_refused(where, interrupted, path):
    given, enclosed, hidden = np.zeros(3), np.zeros(3), SimpleNamespace(data=np.zeros(3))

    def fun(x, data):
        return rosen(x - data - enclosed - hidden.data)

    def interrupt(x):
        raise KeyboardInterrupt if interrupted else StopIteration

    with contextlib.suppress(KeyboardInterrupt):
        minimize(fun, X0, (given,), callback=interrupt, checkpoint=path)
    {"args": given, "closure": enclosed, "object": hidden.data}[where][0] = 0.5
    assert_refused(path, "`fun` was", fun, args=(given,), jac=None)


@pytest.mark.parametrize("mode", ["auto", "l-bfgs", "differences", "hess"])
def test_later_internals_go_on_from_the_core(mode, path):
    expected = unbroken(mode)
    first = unbroken(mode, checkpoint=path, maxiter=expected.nit - 6, history=True)
    entries = file.read(path)
    del entries["format"], entries["working/progress"]
    file.write(path, entries)
    with pytest.warns(OptimizeWarning, match="internals differ"):
        result = unbroken(mode, checkpoint=path, history=True)
    assert result.success
    assert result.x == pytest.approx(np.ones(3), abs=1e-4)
    assert first.nit < result.nit <= expected.nit + 12
    np.testing.assert_array_equal(result.history["nit"], np.arange(result.nit + 1))
    assert result.history["fun"][first.nit + 1] <= first.fun


@pytest.mark.parametrize("mode", ["auto", "sr1", "l-bfgs"])
def test_the_core_carries_the_curvature(mode, path, monkeypatch):
    first = unbroken(mode, checkpoint=path, maxiter=12)
    monkeypatch.setattr(_version, "source_digest", lambda: "other code")
    with pytest.warns(OptimizeWarning, match="internals differ"):
        optimizer = Optimizer.load(path)
    np.testing.assert_allclose(optimizer.result().hess_inv @ first.jac, first.hess_inv @ first.jac)


def test_later_internals_keep_a_verdict_and_take_a_waiting_point(path, tmp_path, monkeypatch):
    first, optimizer = unbroken(checkpoint=path), Optimizer(X0)
    for _ in range(9):
        tell(optimizer, optimizer.ask())
    x = optimizer.ask()
    optimizer.save(tmp_path / "waiting.npz")
    monkeypatch.setattr(_version, "source_digest", lambda: "other code")
    with pytest.warns(OptimizeWarning, match="internals differ"):
        assert_same_bits(unbroken(checkpoint=path), first, ignore=["hess_inv"])
    with pytest.warns(OptimizeWarning, match="internals differ"):
        optimizer = Optimizer.load(tmp_path / "waiting.npz")
    tell(optimizer, x)
    assert optimizer.result().nfev == 10
    assert finish(optimizer).success
