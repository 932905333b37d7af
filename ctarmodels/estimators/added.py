"""Starts and bounds for the parameters that shocks and weekends add to a model."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.likelihoods.base import StepLikelihood
from ctarmodels.parameters.coordinates import Coordinates
from ctarmodels.specifications.base import Specification


def tamed(sample: Sample, specification: Specification) -> Sample:
    """The sample for a start under fat tails: an outlier makes a normal fit see white noise."""
    if specification.shocks.dist == "normal":
        return sample
    low, high = np.quantile(sample.values, [0.05, 0.95])
    values = np.clip(sample.values, 2 * low - high, 2 * high - low)
    return (
        replace(sample, values=values) if high > low and (values != sample.values).any() else sample
    )


def least_sigma_share(sample: Sample) -> float:
    """The sigma, as a share of the series' own, below which rounding would hide every move.

    A step of standard deviation ``s`` leaves the middle of a cell of width ``d`` with probability
    ``2 Phi(-d / 2 s)``. Where that is ``1 / n`` the likelihood has all but stopped rising.
    """
    if sample.cells is None:
        return 0.0
    least = -sample.cells.min() / (2 * special.ndtri(0.5 / sample.nobs))
    return min(float(least / (sample.steps.end - sample.steps.start).std()), 0.5)


def add_bounds(specification: Specification, lower: FloatArray, upper: FloatArray) -> None:
    """Write the bounds of the added parameters, which are on their linked values."""
    held = specification.held
    for at, block in zip(specification.added, specification.added_blocks, strict=True):
        lower[at], upper[at] = block.bounds
    for block in specification.added_blocks:
        # A held ratio bounds its base, unless it has no effect.
        if block.link is not None and block.key in held and held.get(str(block.needs)) != 0:
            base = specification.at(block.link[0])
            lower[base] = np.clip(abs(held[block.key]) / block.bounds[1], lower[base], upper[base])
    if specification.shocks.rule.sigma_link is not None:
        lower[specification.at("sigma")] *= 1e-3


def first_guesses(likelihood: StepLikelihood, params: FloatArray) -> FloatArray:
    """``params`` with each combination of the added parameters' starts, the most likely first."""
    specification = likelihood.specification
    added, impose = specification.added, specification.constraints.impose
    grid = list(product(*(block.starts for block in specification.added_blocks)))
    guesses = np.tile(params, (len(grid), 1))
    guesses[:, added] = grid
    coordinates = Coordinates(specification.blocks, added[specification.free[added]])
    guesses = np.unique(coordinates.link(impose(guesses), -1), axis=0)
    return guesses[np.argsort(-likelihood.totals(guesses), kind="stable")]
