import numpy as np

from benchmarks.paper import generator, oracle
from benchmarks.paper.__main__ import main


def test_generator_is_seeded_symmetric_and_of_the_stated_density():
    A, c, a = generator.instance(2000, 0.001, 0.1, seed=1)
    assert (A != A.T).nnz == 0
    assert (generator.instance(2000, 0.001, 0.1, seed=1)[0] != A).nnz == 0
    np.testing.assert_allclose([A.nnz, c.nnz, a.nnz], [4000, 200, 200], rtol=0.1)


def test_oracle_matches_a_dense_sample_of_the_disc():
    A, c, a = np.array([[-1.0, 0.4], [0.4, 0.5]]), np.array([0.3, -0.2]), np.array([0.6, 0.1])
    x = np.mgrid[-1:1:601j, -1:1:601j].reshape(2, -1)
    x = x[:, ((x * x).sum(0) <= 1) & (1 - a @ x >= 0.6)]
    w = x / (1 - a @ x)
    sampled = (c @ w + (w * (A @ w)).sum(0)).min()
    assert sampled - 0.02 < oracle.ctrs_value(A, c, a, 0.6) <= sampled


def test_commands_print_their_tables(capsys):
    assert main(["--tables", "1", "--instances", "1", "--sdp-seconds", "0"]) == 0
    assert main(["million", "--n", "2000", "--seconds", "0"]) == 0
    printed = capsys.readouterr().out
    assert "Table 1" in printed
    assert "KKT residual" in printed
    assert "inf" not in printed
