"""The table and the progress bar."""

import subprocess
import sys

import pytest
from scipy.optimize import OptimizeWarning, rosen, rosen_der

from conictr import Optimizer, minimize
from tests.runs import X0, Counted, finish


@pytest.mark.parametrize("progress", [False, True])
def test_the_table_shows_each_iterate(progress, capsys):
    result = minimize(rosen, X0, jac=rosen_der, disp=True, progress=progress, history=True)
    lines = capsys.readouterr().out.splitlines()
    rows = [line.split() for line in lines if line.split()[0].isdigit()]
    assert lines[0].split()[:3] == ["nit", "nfev", "fun"]
    assert [float(row[2]) for row in rows] == pytest.approx(result.history["fun"], rel=1e-8)
    assert result.message in lines


def test_an_optimizer_shows_its_summary_once(capsys):
    optimizer = Optimizer(X0, disp=True, maxiter=3)
    with pytest.warns(OptimizeWarning, match="Maximum number of iterations"):
        finish(optimizer)
    assert optimizer.done
    assert capsys.readouterr().out.count("Iterations: 3") == 1


def test_the_bar_counts_evaluations_across_a_resume(capsys, tmp_path):
    options = {"progress": True, "maxfun": 20, "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(KeyboardInterrupt):
        minimize(Counted(fail_at=8), X0, **options)
    assert capsys.readouterr().err.endswith("\n")  # the bar is closed
    minimize(rosen, X0, **options)
    shown = capsys.readouterr().err
    assert " 7/20" in shown
    assert "20/20" in shown


def test_a_missing_tqdm_is_named_before_any_evaluation(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"conictr\[progress\]"):
        minimize(Counted(fail_at=1, error=AssertionError), X0, progress=True)


def test_importing_the_package_loads_no_extra_and_no_machinery_for_long_runs():
    script = "import sys, conictr; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = ["tqdm", "matplotlib", "distributed", "conictr.many", "conictr.checkpoint"]
    assert not set(heavy) & set(loaded)
