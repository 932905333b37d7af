"""The text of `VectorResults.methodology`: a paragraph on each stage, and the references."""

from __future__ import annotations

import textwrap

from ctarmodels._version import __version__
from ctarmodels.graphics.canvas import in_words
from ctarmodels.results.vector.fitted import FittedSystem

_REFERENCES = {
    "Burnham and Anderson": "Burnham, K. P. and Anderson, D. R. (2002). Model Selection and "
    "Multimodel Inference. Springer.",
    "Harvey 1989": "Harvey, A. C. (1989). Forecasting, Structural Time Series Models and the "
    "Kalman Filter. Cambridge University Press.",
    "Johansen": "Johansen, S. (1991). Estimation and hypothesis testing of cointegration vectors "
    "in Gaussian vector autoregressive models. Econometrica.",
    "Stock 1991": "Stock, J. H. (1991). Confidence intervals for the largest autoregressive root "
    "in U.S. macroeconomic time series. Journal of Monetary Economics.",
    "Turek and Fletcher": "Turek, D. and Fletcher, D. (2012). Model-averaged Wald confidence "
    "intervals. Computational Statistics and Data Analysis.",
}
_COVARIANCES = {
    "oim": "the inverse of the information",
    "sandwich": "the sandwich of the inverse information around the products of each row's scores",
    "cluster": "the sandwich of the inverse information around the products of each group's scores",
}


def methodology(fitted: FittedSystem) -> str:
    parts = [
        f"Model. {_model(fitted)}",
        f"Likelihood. {_likelihood(fitted)}",
        f"Estimation. {_estimation(fitted)}",
        f"Covariance. {_covariance(fitted)}",
        f"Intervals. {_intervals(fitted)}",
        f"Software. ctarmodels {__version__}.",
    ]
    cited = [text for key, text in _REFERENCES.items() if any(key in part for part in parts)]
    return "\n\n".join(textwrap.fill(text, 88) for text in (*parts, "References.", *cited))


def _model(fitted: FittedSystem) -> str:
    model, sample = fitted.specification, fitted.problem.sample
    terms = ["c"] * model.intercept
    terms += ["A Y" if model.rank == model.size else "alpha beta'Y"] * (model.rank > 0)
    terms += [f"G{lag + 1} dY(t - {lag + 1}h)" for lag in range(model.lags or 0)]
    terms += ["B x"] * bool(model.exog_names or model.trend)
    drift = " + ".join(terms) or "0"
    law = f"dY = ({drift}) dt + L dW"
    if model.lags is not None:
        lagged = drift.replace("dY(t - 1h)", "dY(t - h)")
        law = f"dY(t) = Y(t + h) - Y(t) = ({lagged}) h + L sqrt(h) e, with standard normal e"
    text = (
        f"The series {', '.join(model.series)} follow {law}, at rank {model.rank}. The time unit "
        f"is {in_words(sample.rows.clock.label)}."
    )
    if "B x" in terms:
        text += " The regressors x are held from each row to the next."
    if model.k_regimes > 1:
        switching = "The drift and L switch" if model.switching_variance else "The drift switches"
        timing = "at any moment" if model.crossing else "read from the latest observations and held"
        text += f" {switching} among {model.k_regimes} regimes of {model.variable_title}, {timing}."
    for name, window in zip(model.series, sample.windows, strict=True):
        text += (
            f" {name} is observed as a mean over a window of length {window:.4g}." if window else ""
        )
    if model.noisy:
        noisy = ", ".join(model.series[at] for at in model.noisy)
        text += f" Independent normal measurement error is added to {noisy}."
    if sample.rows.grouped:
        text += " The groups are independent, and share all parameters."
    if model.held:
        text += f" Held: {', '.join(f'{name} = {value:g}' for name, value in model.held)}."
    if model.ties:
        text += f" Tied to other parameters: {', '.join(tie[0] for tie in model.ties)}."
    return text


def _likelihood(fitted: FittedSystem) -> str:
    model = fitted.specification
    if model.lags is not None:
        return "It is normal, given the first row and those that the lags or a delay need."
    if model.crossing:
        return (
            "The relation is a threshold diffusion, and its transition density is exact. Given "
            "both ends of its step, the change in the other series is taken as normal, with the "
            "mean and covariance of their drift's integral along the step. The first row is taken "
            "as given."
        )
    return (
        "It is exact, by a Kalman filter over single cells that carries the integral of each "
        "averaged series (Harvey 1989). The first cell of each series is taken as given."
    )


def _estimation(fitted: FittedSystem) -> str:
    model = fitted.specification
    if fitted.fit.origin == "given":
        return "The parameters were given, not estimated."
    text = "The likelihood was maximised by scoring, from least squares"
    text += " at reduced rank (Johansen 1991)." if len(model.free("beta")) else "."
    if model.crossing:
        text += " The moments along each step were renewed at each iteration, until they settled."
    if len(model.searched):
        names = ", ".join(model.names[at] for at in model.searched)
        text += (
            f" The profile in {names} was searched on a grid that was refined around every mode, "
            f"with over {model.trim:.0%} of the steps in each regime."
        )
    if set(model.searched) & set(model.at("beta")):
        text += " beta ranged over six standard errors on each side of the linear estimate."
    return text + " The estimates are those of other data." * (fitted.fit.origin == "other data")


def _covariance(fitted: FittedSystem) -> str:
    fit = fitted.fit
    text = (
        f"It is {_COVARIANCES[fit.settings.cov_type]}. The information comes from the first "
        "derivatives of the innovations and their variances (Harvey 1989)"
    )
    text += (
        ", and from the Hessian of the relation's density."
        if fitted.specification.crossing
        else "."
    )
    if fit.profiles and fit.settings.threshold_uncertainty:
        return (
            f"{text} It was averaged over the searched parameters, with weights in proportion to "
            "the profile likelihood, and the spread of the estimates across them was added "
            "(Burnham and Anderson 2002)."
        )
    return text + " The searched parameters were taken as known." * bool(fit.profiles)


def _intervals(fitted: FittedSystem) -> str:
    fit = fitted.fit
    law = f"t laws with {fit.cluster_df} degrees of freedom" if fit.cluster_df else "normal laws"
    text = f"They are from {law}."
    if fit.profiles:
        text = (
            "That of a searched parameter is the central part of the profile likelihood's weight."
        )
        mixed = ", mixed over those weights (Turek and Fletcher 2012)"
        text += f" The others are from {law}{mixed * fit.settings.threshold_uncertainty}."
    if not fitted.specification.rank:
        return f"{text} Those of responses are quantiles over draws from the same laws."
    return (
        f"{text} Those of half-lives and responses are quantiles over draws from the same laws. "
        "For responses, the draws of the regime's slowest root, unless it is a cycle, are first "
        "moved toward slower decay, to the quantiles of a t test that allows for a root near one "
        "(Stock 1991)."
    )
