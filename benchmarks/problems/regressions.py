"""Linear, robust and nonlinear regressions."""

import numpy as np
from numpy.random import Generator

from .family import Instance
from .problem import Array


def features(rng: Generator, rows: int, columns: int, spread: float = 0.0) -> Array:
    """An intercept and correlated columns, whose scales span `spread` decades."""
    lags = np.abs(np.subtract.outer(np.arange(columns), np.arange(columns)))
    X = rng.standard_normal((rows, columns)) @ np.linalg.cholesky(0.5**lags).T
    X *= 10 ** rng.uniform(-spread / 2, spread / 2, columns)
    X[:, 0] = 1
    return X


def ridge(rng: Generator, n: int = 60) -> Instance:
    """Penalized least squares on columns that nobody standardized."""
    X = features(rng, 5 * n, n, spread=1.5)
    y = X @ rng.standard_normal(n) + rng.standard_normal(5 * n)

    def fg(w: Array) -> tuple[float, Array]:
        r = X @ w - y
        return (r @ r + w @ w) / 2, X.T @ r + w

    return fg, rng.standard_normal(n)


def pseudo_huber(rng: Generator) -> Instance:
    """A convex robust loss, on data with heavy tails."""
    X = features(rng, 400, 25, spread=1)
    y = X @ rng.standard_normal(25) + rng.standard_t(2, 400)

    def fg(w: Array) -> tuple[float, Array]:
        r = X @ w - y
        root = np.sqrt(1 + r**2)
        return np.mean(root - 1), X.T @ (r / root) / len(y)

    return fg, rng.standard_normal(25)


def student_t(rng: Generator) -> Instance:
    """Student's t errors with four degrees of freedom. The last variable is their log scale."""
    X = features(rng, 250, 11)
    y = X @ rng.standard_normal(11) + 0.5 * rng.standard_t(4, 250)

    def fg(x: Array) -> tuple[float, Array]:
        scale = np.exp(x[-1])
        z = (X @ x[:-1] - y) / scale
        pull = 5 * z / (4 + z**2)
        f = 2.5 * np.log1p(z**2 / 4).sum() + len(y) * x[-1]
        return f, np.append(X.T @ pull / scale, len(y) - pull @ z)

    return fg, rng.standard_normal(12)


def spectral_peaks(rng: Generator) -> Instance:
    """Three overlapping Gaussian peaks on a baseline, from a guess made by eye."""
    t = np.linspace(0, 10, 200)[:, None]

    def model(x: Array) -> tuple[Array, Array]:
        height, centre, width = x[:-1].reshape(3, 3)
        z = (t - centre) / width
        peak = np.exp(-(z**2) / 2)
        shift = height * peak * z / width
        return peak @ height + x[-1], np.hstack([peak, shift, shift * z, np.ones_like(t)])

    truth = np.concatenate([rng.uniform(5, 20, 3), [3, 5, 7.5], rng.uniform(0.4, 0.8, 3), [2]])
    y = model(truth)[0] + 0.3 * rng.standard_normal(len(t))

    def fg(x: Array) -> tuple[float, Array]:
        fitted, jacobian = model(x)
        r = fitted - y
        return r @ r, 2 * r @ jacobian

    x0 = truth * np.exp(0.3 * rng.standard_normal(10))
    x0[3:6] = truth[3:6] + 0.3 * rng.standard_normal(3)
    return fg, x0


def damped_oscillation(rng: Generator) -> Instance:
    """Amplitude, decay, frequency, phase and offset of a ringing signal."""
    t = np.linspace(0, 6, 150)
    y = 3 * np.exp(-0.5 * t) * np.cos(4 * t + 0.8) + 1 + 0.1 * rng.standard_normal(len(t))

    def fg(x: Array) -> tuple[float, Array]:
        amplitude, decay, frequency, phase, offset = x
        wave = np.exp(-decay * t + 1j * (frequency * t + phase))
        r = amplitude * wave.real + offset - y
        cosine, sine = amplitude * wave.real, amplitude * wave.imag
        return r @ r, 2 * np.array([wave.real, -t * cosine, -t * sine, -sine, np.ones_like(t)]) @ r

    return fg, rng.uniform([1, 0.1, 3.4, 0, 0], [5, 1, 4.6, 1.5, 2])


def neural_network(rng: Generator) -> Instance:
    """One hidden layer of eight tanh units, with weight decay."""
    X = features(rng, 200, 5)
    y = np.sin(X[:, 1]) + 0.5 * X[:, 2] * X[:, 3] + 0.2 * rng.standard_normal(200)

    def fg(x: Array) -> tuple[float, Array]:
        inner, outer, bias = x[:40].reshape(5, 8), x[40:48], x[48]
        hidden = np.tanh(X @ inner)
        r = hidden @ outer + bias - y
        back = X.T @ (np.outer(r, outer) * (1 - hidden**2))
        g = np.concatenate([back.ravel(), r @ hidden, [r.sum()]])
        return (r @ r + x @ x) / (2 * len(y)), (g + x) / len(y)

    return fg, 0.5 * rng.standard_normal(49)
