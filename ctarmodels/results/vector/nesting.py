"""The likelihood-ratio test between two fits to several series."""

from __future__ import annotations

import numpy as np
from scipy import special

from ctarmodels.results.vector.fitted import FittedSystem

#: A restricted fit may beat the other by this much, through the tolerance of a search.
_SLACK = 0.05


def _obstacle(full: FittedSystem, restricted: FittedSystem) -> str | None:
    """Why the chi-square law does not hold, if it does not."""
    one, other = full.specification, restricted.specification
    samples = full.problem.sample, restricted.problem.sample
    if full.fit.origin != "fit" or restricted.fit.origin != "fit":
        return "both must be estimated on their own data"
    if one.series != other.series or not full.scores_same_cells(restricted):
        return "the fits must use the same observations, with the series in the same order"
    if one.rank != other.rank:
        return "the ranks differ; use test_rank"
    if one.k_regimes != other.k_regimes:
        return "the numbers of regimes differ; use test_linearity"
    if [one.names[at] for at in one.searched] != [other.names[at] for at in other.searched]:
        return "it restricts a threshold, or a relation that sets the regime; use conf_int"
    if one.noisy != other.noisy or other.binds(other.at("noise_sd")):
        return "it restricts a measurement error, whose null value lies on a boundary"
    rules = [(x.lags, x.crossing, x.variable, x.switching) for x in (one, other)]
    same = rules[0] == rules[1] and np.array_equal(samples[0].windows, samples[1].windows)
    if (
        not same
        or not set(other.terms) <= set(one.terms)
        or other.k_covariances > one.k_covariances
    ):
        return "the restricted model is not a case of this one"
    given = restricted.params
    params = np.array([given.get(x, given.get(x.rpartition("[")[0], 0.0)) for x in one.names])
    if not np.allclose(
        one.constraints.impose(params) / full.problem.factors, params / full.problem.factors
    ):
        return "the restricted fit breaks a constraint of this one"
    loadings = restricted.specification.unpack(restricted.standard).loadings
    if one.rank and np.linalg.matrix_rank(np.vstack(list(loadings)), 1e-10) < one.rank:
        return "the restricted fit has a further unit root; use test_rank or test_cointegration"
    if restricted.df_model >= full.df_model:
        return "the restricted fit must have fewer parameters"
    return None


def likelihood_ratio(full: FittedSystem, restricted: FittedSystem) -> tuple[float, float, int]:
    if reason := _obstacle(full, restricted):
        raise ValueError(f"The likelihood ratio has no chi-square law here: {reason}.")
    statistic = 2 * (full.criteria["llf"] - restricted.criteria["llf"])
    if statistic < -2 * _SLACK:
        raise ValueError(
            "The restricted fit has the higher likelihood, so this one is not at its maximum. "
            "Fit it again with start_params=restricted.params."
        )
    statistic, df = max(statistic, 0.0), full.df_model - restricted.df_model
    return statistic, float(special.chdtrc(df, statistic)), df
