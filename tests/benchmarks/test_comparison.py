"""Ratios, profiles, the peers and their cache."""

from dataclasses import replace

import pytest

from benchmarks import problems
from benchmarks.commands.profiles import factors
from benchmarks.comparison import Comparison
from benchmarks.solvers import PEERS, Peer

PROBLEMS = [p for p in problems.load("everyday") if p.name.startswith("weibull")][:4]
COMPARISON = Comparison(PROBLEMS, {"a": [10, 80, None, None], "b": [20, 10, 5, None]})


def test_a_ratio_is_over_the_problems_that_both_solve():
    assert COMPARISON.ratio("a", "b") == pytest.approx(2)
    assert (COMPARISON.solved("a"), COMPARISON.solved("b")) == (2, 3)


def test_a_split_keeps_each_cost_with_its_problem():
    parts = COMPARISON.split(lambda problem: problem.name[-1])
    assert [part.ratio("a", "b") for part in parts.values()] == pytest.approx([0.5, 8, None, None])


def test_a_profile_is_relative_to_the_cheapest_solver():
    assert {name: row.tolist() for name, row in factors(COMPARISON).items()} == {
        "a": [1, 8],
        "b": [1, 1, 2],
    }


@pytest.mark.parametrize("peer", PEERS.values(), ids=PEERS)
def test_a_peer_solves_an_easy_problem(peer):
    if not peer.version:
        pytest.skip(f"{peer.package} is not installed")
    assert peer.cost(PROBLEMS[0]) < 100


def test_a_peer_runs_again_only_when_it_or_the_problem_has_changed():
    runs = []
    peer = Peer("idle", "gradient", lambda fg, x0: runs.append(x0))
    problem = PROBLEMS[0]
    assert [peer.cost(problem), peer.cost(problem), len(runs)] == [None, None, 1]
    peer.cost(replace(problem, x0=2 * problem.x0))
    peer.cost(replace(problem, fg=PROBLEMS[1].fg))
    replace(peer, package="numpy").cost(problem)  # and so another version
    assert len(runs) == 4
