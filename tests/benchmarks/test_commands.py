"""The commands run, at tiny settings, and print Markdown."""

import pytest

from benchmarks.__main__ import main
from benchmarks.problems import nist
from benchmarks.solvers import PEERS, Peer

FEW = "--match weibull_survival/[01]"


def run(capsys, command):
    """The rows of the tables printed, by their first cell, and the remarks."""
    main(command.split())
    printed = capsys.readouterr()
    lines = [line.split("|")[1:-1] for line in printed.out.splitlines() if line.startswith("|")]
    return {first.strip(): [cell.strip() for cell in rest] for first, *rest in lines}, printed.err


def test_evaluations_is_the_default_and_runs_beside_scipy(capsys):
    rows, _ = run(capsys, f"everyday {FEW} --by-kind --each")
    assert rows["Solver"] == ["Solved of 2", "÷ BFGS", "÷ L-BFGS-B"]
    assert rows["conictr"][0] == "2"
    assert rows["likelihood"][1:] == rows["conictr"]
    assert "weibull_survival/1" in rows


def test_a_solvers_own_options_override_the_common_ones(capsys):
    rows, _ = run(
        capsys, f"everyday {FEW} --perturb 2 -o maxfun=2 --only conictr conictr:maxfun=99"
    )
    assert (rows["conictr"][0], rows["conictr:maxfun=99"][0]) == ("0", "4")


def test_a_peer_that_is_not_installed_is_skipped_with_a_remark(capsys, monkeypatch):
    monkeypatch.setitem(PEERS, "absent", Peer("absent", "gradient", print, "no-such-package"))
    rows, remarks = run(capsys, f"everyday {FEW} --only BFGS absent")
    assert "BFGS" in rows
    assert "absent" not in rows
    assert "no-such-package is not installed" in remarks


@pytest.mark.parametrize("command", ["nist", "evaluations nist"])
def test_nist_is_skipped_without_its_files(capsys, monkeypatch, command):
    monkeypatch.delenv(nist.VARIABLE, raising=False)
    rows, remarks = run(capsys, command)
    assert not rows
    assert nist.VARIABLE in remarks


@pytest.mark.parametrize(
    ("command", "row"),
    [
        (f"defaults everyday {FEW} --each", "BFGS"),
        ("clock --sizes 2 --seconds 0", "all"),
        ("verdicts --match fading_term/0/.*/free --only BFGS Powell --each", "settles at infinity"),
        (f"stray everyday {FEW} --each", "trust-constr"),
        ("conic far --match gamma/3 --modes hessian", "far"),
        (f"bill everyday {FEW} --levels values gradient,1e-9 --each", "gradient,1e-9"),
        ("active --match unmixing --perturb 1 --only L-BFGS-B SLSQP TNC", "SLSQP"),
        ("active --match unmixing --mode hessian", "conictr"),
        ("defaults active --match unmixing", "TNC"),
        ("clock --bounded --sizes 10 --seconds 0", "all"),
        ("scaling --bounded --sizes 10 --seconds 0", "10"),
        ("curves --match ^decay/0 --only conictr-sum --each --by-family", "bounds"),
        ("likelihoods --match probit/200 --only conictr-sum --modes jacobian", "jacobian"),
        ("spoilt --match ^decay/0 --sets curves --ways redundant noisy --each", "curves"),
        ("planted --count 3 --each", "SLSQP"),
        (f"steps {FEW} --steps direct --safeguards FixedBeta", "direct"),
    ],
)
def test_command_prints_its_table(capsys, command, row):
    assert row in run(capsys, command)[0]


@pytest.mark.parametrize("command", ["tiny", "--only nobody", "--only conictr:conic", "-o conic"])
def test_a_bad_argument_is_refused_before_any_work(command):
    with pytest.raises(SystemExit):
        main(command.split())
