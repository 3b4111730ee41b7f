"""The everyday set: what most people minimize, with 5 to 200 variables.

CUTEst is hard and starts from tidy points. These are ordinary models of synthetic data, from
random starts. Each of a family's draws has its own data and its own start.
"""

from . import energies, likelihoods, matrix_fits, regressions
from .family import draw
from .problem import Problem

FAMILIES = {
    "regression": (
        regressions.ridge,
        regressions.pseudo_huber,
        regressions.student_t,
        regressions.spectral_peaks,
        regressions.damped_oscillation,
        regressions.neural_network,
    ),
    "likelihood": (
        likelihoods.logistic,
        likelihoods.poisson,
        likelihoods.softmax,
        likelihoods.weibull_survival,
        likelihoods.gaussian_mixture,
        likelihoods.gaussian_process,
    ),
    "matrix fit": (
        matrix_fits.completion,
        matrix_fits.factor_analysis,
        matrix_fits.multidimensional_scaling,
        matrix_fits.tensor_decomposition,
    ),
    "energy": (
        energies.lennard_jones,
        energies.thomson,
        energies.hanging_chain,
        energies.spin_glass,
    ),
}


def load() -> list[Problem]:
    return draw(FAMILIES, draws=5, budget=3000)
