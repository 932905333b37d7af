"""Threshold diffusions for tests, and their laws where a closed form exists."""

import numpy as np
import pandas as pd
from scipy import special, stats

import ctarmodels as ct


def diffusion(const, a, sigma, thresholds=(), gamma=0.0, boundary="A"):
    """``dY = (const - a Y) dt + sigma Y^gamma dW``. No process has both a gamma and a boundary."""
    if not gamma:
        return ct.CTARProcess(np.reshape(a, (-1, 1)), const, sigma, thresholds, boundary)
    assert boundary == "A"
    return ct.ThresholdDiffusionProcess(const, -np.array(a, float), sigma, thresholds, gamma)


def gamma_of(process):
    return getattr(process, "gamma", 0.0)


def forecast(process, start, gap):
    """The law after ``gap``, as the forecast from a series that ends at ``start``."""
    y, count = pd.Series([start + 1, start + 0.5, start], [-2.0, -1.0, 0.0]), process.k_regimes
    if gamma_of(process):
        model, rates = ct.ThresholdDiffusion(y, k_regimes=count, gamma=process.gamma), process.slope
    else:
        model, rates = ct.CTAR(y, k_regimes=count, boundary=process.boundary), process.a
    drifts = np.column_stack([process.const, rates]).ravel()
    return model.filter([*drifts, *process.sigma, *process.thresholds], "mle").get_forecast([gap])


def equal_regimes(const, a, sigma, threshold, gamma=0.0):
    return diffusion([const] * 2, [a] * 2, [sigma] * 2, [threshold], gamma)


def three_regimes(boundary="A"):
    """Hyndman's (1992) Example 4.3.2."""
    return diffusion([0, 0, 0], [0.18, 0.5, 0.8], [1.2, 1, 0.4], [-0.5, 0.5], boundary=boundary)


def vasicek(const, a, sigma, start, gap):
    span = -np.expm1(-a * gap) / a
    deviation = sigma * np.sqrt(-np.expm1(-2 * a * gap) / (2 * a))
    return stats.norm(start + (const - a * start) * span, deviation)


def square_root(const, a, sigma, start, gap):
    scale = sigma**2 * -np.expm1(-a * gap) / (4 * a)
    return stats.ncx2(4 * const / sigma**2, start * np.exp(-a * gap) / scale, scale=scale)


def geometric(a, sigma, start, gap):
    return stats.lognorm(sigma * np.sqrt(gap), scale=start * np.exp(-(a + sigma**2 / 2) * gap))


def oscillating_log_density(sigma, boundary, start, end, gap):
    """No drift and a threshold at 0: skew Brownian motion, stretched on each side."""
    rise = {"A": sigma[0], "B": sum(sigma) / 2, "C": sigma[1]}[boundary] / sum(sigma)
    unit = np.where(end > 0, sigma[1], sigma[0])
    x, y = start / sigma[int(start > 0)], end / unit
    mirrored = np.exp(-((abs(x) + abs(y)) ** 2 - (x - y) ** 2) / (2 * gap))
    skew = np.where(end > 0, 1, -1) * (2 * rise - 1)
    return stats.norm.logpdf(y, x, np.sqrt(gap)) + np.log((1 + skew * mirrored) / unit)


def bang_bang_log_density(pull, start, end, gap):
    """``dY = -pull sign(Y) dt + dW``, a free term plus a share of the stationary density."""
    x, y, root = abs(start), np.abs(end), np.sqrt(gap)
    free = stats.norm.logpdf(end, start, root) + pull * (x - y) - pull**2 * gap / 2
    held = np.log(pull) - 2 * pull * y + special.log_ndtr((pull * gap - x - y) / root)
    return np.logaddexp(free, held)


def panels(edges, count=12):
    """Nodes and weights of a Gauss-Legendre rule on each interval between ``edges``."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    edges = np.unique(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
