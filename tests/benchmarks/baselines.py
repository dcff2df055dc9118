"""What a physicist would write in NumPy. Nothing here imports the package.

Each runs as a process of its own: python baselines.py NAME ARGUMENT...
"""

import sys

import numpy as np
from scipy.linalg import solve_triangular


def solver(ns, copies, steps, lam=0.01, epsilon=-0.1, seed=0):
    """The paper's estimator in float64, with four BLAS passes a step. σ² over the last quarter."""
    alpha, random = 1 / (ns + 1), np.random.default_rng(seed)
    n, xi = np.empty((2, steps + 1, copies))
    W, A = np.zeros((2, steps + 1, steps + 1))
    y = np.zeros(copies)
    for t in range(steps + 1):
        n[t] = y >= 0
        C = ns * alpha * (n[: t + 1] @ n[t]) / copies + alpha
        if t:
            W[t, :t] = solve_triangular(W[:t, :t], C[:t], lower=True, check_finite=False)
        W[t, t] = np.sqrt(C[t] - W[t, :t] @ W[t, :t])
        A[t] = W[t]
        A[t, :t] -= ns * np.sqrt(alpha) * (xi[:t] @ n[t]) / copies
        row = A[t, : t + 1]
        B = solve_triangular(W[: t + 1, : t + 1], row, lower=True, trans="T", check_finite=False)
        random.standard_normal(out=xi[t])
        z = row @ xi[: t + 1]
        y = (1 - lam) * y - alpha * (epsilon + B @ n[: t + 1]) + np.sqrt(alpha) * z
    return (A**2).sum(axis=1)[-(steps // 4) :].mean() / alpha


def online(ns, patterns, steps, lam=0.001, epsilon=0.01):
    """One NumPy expression after another at every step. σ² and φ."""
    random = np.random.default_rng(0)
    a = random.choice([-1.0, 1.0], (patterns, ns * patterns))
    producers = random.choice([-1.0, 1.0], (patterns, patterns)).sum(axis=1)
    y, squares, active = np.zeros(ns * patterns), 0.0, 0
    for mu in random.integers(patterns, size=steps):
        n = y >= 0
        A = a[mu] @ n + producers[mu]
        y = (1 - lam / patterns) * y - a[mu] * (A / patterns) - epsilon / patterns
        squares += A * A
        active += np.count_nonzero(n)
    return squares / steps / patterns, active / steps / len(y)


def batch(ns, patterns, steps, samples, lam=0.01, epsilon=-0.1):
    """Two float32 matrix-vector products a step. The last σ²."""
    random, total, last = np.random.default_rng(0), (ns + 1) * patterns, []
    for _ in range(samples):
        a = (2 * random.integers(2, size=(patterns, ns * patterns), dtype=np.int8) - 1).astype("f4")
        producers = (2 * random.binomial(patterns, 0.5, patterns) - patterns).astype("f4")
        y = np.zeros(ns * patterns)
        for _ in range(steps + 1):
            A = a @ (y >= 0).astype("f4") + producers
            y = (1 - lam) * y - (A @ a + patterns * epsilon) / total
        last.append(np.mean(A**2) / patterns)
    return np.mean(last)


if __name__ == "__main__":
    print(globals()[sys.argv[1]](*map(int, sys.argv[2:])))
