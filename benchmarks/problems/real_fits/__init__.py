"""Small fits: likelihoods with 3 to 50 parameters, on data that statsmodels and scikit-learn ship.

The data are loaded from those packages, whose documentation credits the sources. Positive
parameters enter by their logarithms. Each family starts from a few guesses scattered about a
plain one.

The split is final. Tune on "fits", and use "fits-held-out" only to see whether a gain holds.
"""

from ..family import draw
from ..problem import Problem
from . import latent, regressions, series

SETS = {
    "fits": {
        "regression": (regressions.probit, regressions.negative_binomial),
        "series": (series.garch, series.arma),
        "latent": (latent.relevance_kernel, latent.factor_model, latent.flower_mixture),
    },
    "fits-held-out": {
        "regression": (
            regressions.ordered_logit,
            regressions.tobit,
            regressions.beta_binomial,
            regressions.multinomial_logit,
        ),
        "series": (series.asymmetric_volatility, series.regime_switching),
        "latent": (latent.seasonal_kernel,),
    },
}


def load(name: str) -> list[Problem]:
    return draw(SETS[name], draws=4, budget=3000)
