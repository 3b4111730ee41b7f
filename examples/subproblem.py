"""Solve conic trust-region subproblems: a small dense one, then a large one without its matrix."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

import conictr

A = np.array([[-1.0, 0.5, 0.0], [0.5, 2.0, 0.3], [0.0, 0.3, 0.5]])
c, a = np.array([-0.2, 1.0, 0.4]), np.array([0.6, 0.0, 0.2])

result = conictr.solve_ctrs(A, c, a, beta=0.5)
print(f"x = {result.x.round(4)}, value {result.fun:.6f}")
print(f"on the sphere: {result.ball_active}, on the plane: {result.plane_active}")

print("\nThe paper's generalized Newton method, from its α = 1:")
newton = conictr.solve_ctrs(A, c, a, beta=0.5, method="dinkelbach", alpha0=1.0)
for alpha, F in newton.history:
    print(f"  α = {alpha:10.6f}   F(α) = {F:9.2e}")

# A chain of springs with one unstable site. Only products with its matrix are needed.
n = 100_000
stiffness = np.full(n, 3.0)
stiffness[n // 2] = -4.0


def product(v):
    return stiffness * v - np.roll(v, 1) - np.roll(v, -1)


# c and a touch only sites far from the unstable one, so no product with them reveals it.
c, a = np.zeros((2, n))
c[:10], a[5:15] = 0.1, 0.2
large = conictr.solve_ctrs(LinearOperator((n, n), product, dtype=float), c, a)
print(f"\nn = {n:,}: value {large.fun:.6f} from {large.nit} products")
print(f"hard case: {large.hard_case}; the largest entry of x is at site {abs(large.x).argmax():,}")
