"""A filter on a finite-volume grid, which shares no code with the package.

The values and the thresholds must lie on the grid. Two spacings are extrapolated.
"""

import numpy as np
from scipy import linalg, special, stats


def _propagated(mass, x, drift, volatility, factor, gap):
    """The nodes' probabilities after a gap, from resolvents on a parabolic contour."""
    h = x[1] - x[0]
    quarters = np.stack([x[:-1] + h / 4, x[1:] - h / 4])
    variances = factor * volatility(quarters) ** 2
    rises = drift(quarters) / variances * h
    # The speed measure of each half cell, relative to the scale density at its face.
    halves = h / variances * np.exp(rises * [[-0.5], [0.5]])
    cells = np.append(halves[0] * np.exp(rises[0]), 0) + np.append(0, halves[1] * np.exp(-rises[1]))
    up, down = np.exp(rises[0]) / h / cells[:-1], np.exp(-rises[1]) / h / cells[1:]
    bands = -np.array(
        [np.append(0, down), -np.append(up, 0) - np.append(0, down), np.append(up, 0)]
    )
    total, count = 0.0, 20
    for u in (np.arange(count) + 0.5) * 3 / count:
        scale = np.pi * count / (12 * gap)
        s = scale * (1 + 1j * u) ** 2
        solved = linalg.solve_banded((1, 1), bands + np.array([[0], [s], [0]]), mass + 0j)
        total += (np.exp(s * gap) * solved * scale * (1 + 1j * u)).real * 6 / (np.pi * count)
    return total


def _terms(y, gaps, drift, volatility, ends, h, noise, nu, garch, keys):
    x = np.arange(round(ends[0] / h), round(ends[1] / h) + 1) * h
    weights = stats.norm.pdf(x, y[0], noise) * h if noise else np.isclose(x, y[0]) * 1.0
    alpha, rate, factor = garch or (0.0, 0.0, 1.0)
    terms = []
    for t, (value, gap) in enumerate(zip(y[1:], gaps, strict=True)):
        factor = 1 + (factor - 1) * np.exp(-rate * gap)
        own = [
            f if keys is None else (lambda z, f=f, t=t: f(z, keys[t])) for f in (drift, volatility)
        ]
        mass = _propagated(weights, x, *own, factor, gap)
        if noise:
            seen, above = stats.norm.pdf(x, value, noise), special.ndtr((x - value) / noise)
        else:
            seen = np.isclose(x, value) / h
            above = (x > value + h / 2) + seen * h / 2
        density, score = mass @ seen, -special.ndtri(mass @ above)
        weights = mass * seen / density
        terms.append(np.log(density))
        if nu:
            shock = stats.t.logpdf(score, nu, scale=np.sqrt(1 - 2 / nu))
            terms[-1] += shock - stats.norm.logpdf(score)
        factor += alpha * factor * (score**2 - 1)
    return np.array(terms)


def terms(y, gaps, drift, volatility, ends, h=0.01, noise=0.0, nu=None, garch=None, keys=None):
    """The log density of each value but the first. ``garch`` has alpha, the rate and the first
    factor. With ``keys``, the drift and the volatility also take the held threshold variable.
    """
    coarse, fine = (
        _terms(y, gaps, drift, volatility, ends, x, noise, nu, garch, keys) for x in (h, h / 2)
    )
    return (4 * fine - coarse) / 3
