"""Fit two overlapping lines of a spectrum beside SciPy, and plot the fit with its errors.

python examples/curve.py docs/images    # keeps the picture in that folder
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure

import conictr


def doublet(wavelength, first, centre, second, gap, width, level):
    def line(place):
        return np.exp(-0.5 * ((wavelength - place) / width) ** 2)

    return level + first * line(centre) + second * line(centre + gap)


rng = np.random.default_rng(0)
wavelength = np.linspace(588e-9, 590.6e-9, 60)
counts = rng.poisson(doublet(wavelength, 120, 589e-9, 60, 0.6e-9, 0.18e-9, 25))
sigma, p0 = np.sqrt(counts), [100, 588.9e-9, 100, 0.8e-9, 0.3e-9, 10]

for name, curve_fit in [("SciPy", scipy.optimize.curve_fit), ("conictr", conictr.curve_fit)]:
    popt, pcov, info, _, _ = curve_fit(
        doublet, wavelength, counts, p0, sigma, absolute_sigma=True, full_output=True
    )
    gap, error = 1e9 * popt[3], 1e9 * np.sqrt(pcov[3, 3])
    print(f"{name:8} gap = {gap:.4f} ± {error:.4f} nm, in {info['nfev']} calls")

# The band holds 95% of the curves whose parameters are drawn from the covariance.
errors, fine = np.sqrt(np.diag(pcov)), np.linspace(wavelength[0], wavelength[-1], 400)
draws = popt + errors * rng.multivariate_normal(0 * popt, pcov / np.outer(errors, errors), 2000)
band = np.quantile([doublet(fine, *p) for p in draws], [0.025, 0.975], axis=0)

figure = Figure(figsize=(7, 4.2), layout="constrained")
top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
top.errorbar(1e9 * wavelength, counts, sigma, fmt=".", color="0.3", linewidth=0.7, label="data")
top.plot(1e9 * fine, doublet(fine, *popt), label="fit")
top.fill_between(1e9 * fine, *band, alpha=0.3, label="95% band")
top.set(ylabel="counts")
top.legend(frameon=False)
bottom.axhline(0)
bottom.plot(1e9 * wavelength, -info["fvec"], ".", color="0.3")
bottom.set(xlabel="wavelength (nm)", ylabel="residual / σ")

with tempfile.TemporaryDirectory() as scratch:
    figure.savefig(Path(sys.argv[1] if len(sys.argv) > 1 else scratch, "curve.png"), dpi=110)
