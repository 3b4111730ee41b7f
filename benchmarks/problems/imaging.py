"""Image restoration: a data term plus smoothed total variation."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array

from .family import Instance
from .problem import Array


def _scene(rng: Generator, side: int) -> Array:
    """Overlapping discs on a dim background."""
    row, column = np.indices((side, side)) / side
    image = np.full((side, side), 0.1)
    for y, x, radius, shade in rng.uniform([0.2, 0.2, 0.05, 0.1], [0.8, 0.8, 0.25, 0.4], (8, 4)):
        image += shade * (np.hypot(row - y, column - x) < radius)
    return image


def _variation(u: Array, weight: float, smoothing: float = 0.01) -> tuple[float, Array]:
    """Total variation with its corner rounded off, and its gradient."""
    down, across = np.roll(u, -1, 0) - u, np.roll(u, -1, 1) - u
    size = np.sqrt(down**2 + across**2 + smoothing**2)
    down, across = down / size, across / size
    g = np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across
    return weight * size.sum(), weight * g


def denoising(rng: Generator) -> Instance:
    """The model of Rudin, Osher and Fatemi, started at the noisy image."""
    noisy = _scene(rng, 100) + 0.1 * rng.standard_normal((100, 100))

    def fg(x: Array) -> tuple[float, Array]:
        u = x.reshape(noisy.shape)
        penalty, slope = _variation(u, 0.1)
        return np.sum((u - noisy) ** 2) / 2 + penalty, (u - noisy + slope).ravel()

    return fg, noisy.flatten()


def deblurring(rng: Generator) -> Instance:
    """Undo a Gaussian blur, starting at the blurred image."""

    def blur(u: Array) -> Array:
        return gaussian_filter(u, 2, mode="wrap")  # its own adjoint

    blurred = blur(_scene(rng, 64)) + 0.01 * rng.standard_normal((64, 64))

    def fg(x: Array) -> tuple[float, Array]:
        u = x.reshape(blurred.shape)
        r = blur(u) - blurred
        penalty, slope = _variation(u, 0.002)
        return np.sum(r**2) / 2 + penalty, (blur(r) + slope).ravel()

    return fg, blurred.flatten()


def inpainting(rng: Generator) -> Instance:
    """Fill in the 70% of the pixels that are missing, starting from grey."""
    seen = rng.random((80, 80)) < 0.3
    image = _scene(rng, 80) + 0.02 * rng.standard_normal((80, 80))

    def fg(x: Array) -> tuple[float, Array]:
        u = x.reshape(image.shape)
        r = seen * (u - image)
        penalty, slope = _variation(u, 0.02)
        return np.sum(r**2) / 2 + penalty, (r + slope).ravel()

    return fg, np.where(seen, image, image[seen].mean()).ravel()


def emission_tomography(rng: Generator) -> Instance:
    """The log of an activity from Poisson counts along 24 directions, starting flat."""
    side, views, bins = 48, 24, 70
    row, column = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    view = np.arange(views)[:, None]
    angle = np.pi * view / views
    ray = view * bins + (row * np.cos(angle) + column * np.sin(angle) + bins / 2).astype(int)
    pixel = np.tile(np.arange(side**2), views)
    project = csr_array((np.ones(pixel.size), (ray.ravel(), pixel)), (views * bins, side**2))
    background = 1.0
    counts = rng.poisson(project @ (20 * _scene(rng, side).ravel()) + background)

    def fg(x: Array) -> tuple[float, Array]:
        activity = np.exp(x)
        rate = project @ activity + background
        penalty, slope = _variation(x.reshape(side, side), 1.0, smoothing=0.05)
        g = activity * (project.T @ (1 - counts / rate)) + slope.ravel()
        return rate.sum() - counts @ np.log(rate) + penalty, g

    return fg, np.full(side**2, np.log(counts.sum() / pixel.size))
