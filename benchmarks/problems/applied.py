"""The applied set: large problems of the kinds that users bring, with 450 to 10,000 variables.

The data are synthetic, and each problem starts where its users would start it.
"""

from . import energies, imaging, learning, matrix_fits
from .family import draw, sized
from .problem import Problem

FAMILIES = {
    "learning": (
        learning.text_classifier,
        learning.image_classifier,
        learning.crossed_effects,
        sized(matrix_fits.completion, rows=200, columns=120, rank=8),
    ),
    "imaging": (
        imaging.denoising,
        imaging.deblurring,
        imaging.emission_tomography,
        imaging.inpainting,
    ),
    "energy": (
        sized(energies.lennard_jones, atoms=150),
        sized(energies.morse, atoms=200),
        sized(energies.thomson, charges=200),
        energies.phase_field,
    ),
}


def load() -> list[Problem]:
    return draw(FAMILIES, draws=2, budget=5000)
