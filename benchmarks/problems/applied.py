"""The applied set: large problems of the kinds that users bring, with 450 to 10,000 variables.

The data are synthetic, and each problem starts where its users would start it.
"""

from functools import partial, update_wrapper

from . import energies, imaging, learning, matrix_fits
from .family import Family, draw
from .problem import Problem


def _sized(family: Family, **sizes: int) -> Family:
    return update_wrapper(partial(family, **sizes), family)


FAMILIES = {
    "learning": (
        learning.text_classifier,
        learning.image_classifier,
        learning.crossed_effects,
        _sized(matrix_fits.completion, rows=200, columns=120, rank=8),
    ),
    "imaging": (
        imaging.denoising,
        imaging.deblurring,
        imaging.emission_tomography,
        imaging.inpainting,
    ),
    "energy": (
        _sized(energies.lennard_jones, atoms=150),
        _sized(energies.morse, atoms=200),
        _sized(energies.thomson, charges=200),
        energies.phase_field,
    ),
}


def load() -> list[Problem]:
    return draw(FAMILIES, draws=2, budget=5000)
