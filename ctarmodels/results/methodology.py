"""The text of `Results.methodology`: a paragraph on each stage of a fit, and the references."""

from __future__ import annotations

import re
import textwrap
from typing import Any

from ctarmodels._version import __version__
from ctarmodels.estimation.methods import methods_of
from ctarmodels.graphics.canvas import in_words
from ctarmodels.inference.record import FitRecord
from ctarmodels.inference.regression_sigmas import has_regression_sigmas
from ctarmodels.results.fitted import FittedModel
from ctarmodels.results.summary import notes
from ctarmodels.specification.parameters import per_parameter

_REFERENCES = {
    "Brockwell, Davis and Yang": "Brockwell, P. J., Davis, R. A. and Yang, Y. (2007). "
    "Continuous-time Gaussian autoregression. Statistica Sinica.",
    "Burnham and Anderson": "Burnham, K. P. and Anderson, D. R. (2002). Model Selection and "
    "Multimodel Inference. Springer.",
    "Fieller": "Fieller, E. C. (1954). Some problems in interval estimation. Journal of the Royal "
    "Statistical Society B.",
    "Gouriéroux": "Gouriéroux, C., Monfort, A. and Renault, E. (1993). Indirect inference. Journal "
    "of Applied Econometrics.",
    "Hyndman": "Hyndman, R. J. (1992). Continuous Time Threshold Autoregressive Models. PhD "
    "thesis, University of Melbourne.",
    "Stock": "Stock, J. H. (1991). Confidence intervals for the largest autoregressive root in "
    "U.S. macroeconomic time series. Journal of Monetary Economics.",
    "Su and Chan": "Su, F. and Chan, K.-S. (2015). Quasi-likelihood estimation of a threshold "
    "diffusion process. Journal of Econometrics.",
    "Tong and Yeung": "Tong, H. and Yeung, I. (1991). Threshold autoregressive modelling in "
    "continuous time. Statistica Sinica.",
    "Turek and Fletcher": "Turek, D. and Fletcher, D. (2012). Model-averaged Wald confidence "
    "intervals. Computational Statistics and Data Analysis.",
}
_SOURCES = {
    "girsanov": "Brockwell, Davis and Yang 2007",
    "tong_yeung": "Tong and Yeung 1991",
    **dict.fromkeys(["qmle", "weighted"], "Su and Chan 2015"),
    **dict.fromkeys(["piecewise", "hyndman", "min_mse"], "Hyndman 1992"),
    **dict.fromkeys(["yule_walker", "yule_walker_derivative"], "Hyndman 1992"),
}
_LIKELIHOODS = {
    "mle": "exact: it multiplies the densities of each observation given those before it",
    "gaussian": "that of a filter which carries the mean and covariance of the state through the "
    "drift, and takes the state to be normal",
    "euler": "Euler's, with one normal step for each gap",
    "piecewise": "that of a filter which keeps the regime of the last observation over each gap",
    "hyndman": "that of Hyndman's (1992) binary chain",
}
_COVARIANCES = {
    "oim": "the inverse of the observed information",
    "sandwich": "the sandwich of the inverse observed information and the scores' outer product",
    "cluster": "the sandwich of the inverse observed information and the outer product of each "
    "group's summed scores, times G / (G - 1)",
    "arato": "the limit for a continuous record (Brockwell, Davis and Yang 2007, equation 4.5)",
    "closed sandwich": "the sandwich of the regression at the fitted volatility (Su and Chan 2015, "
    "Theorem 5)",
    "closed HC0": "the sandwich of the regression with squared residuals",
}
_VARIANTS = {
    "restricted": "The estimates maximise the restricted likelihood, that of the contrasts within "
    "groups.",
    "Burg": "Burg's autocorrelations replace the sample's, which the ends of the series distort.",
    "mean weights": "The weights cycled, and their mean variance is used.",
}


def methodology(fitted: FittedModel) -> str:
    fit, model = fitted.fit, fitted.specification
    parts = {
        "Model": _model(fitted, model),
        "Likelihood": _likelihood(fitted, fit, model),
        "Estimation": _estimation(fitted, fit, model),
        "Covariance": _covariance(fit),
        "Intervals": _intervals(fitted, fit, model),
        "Corrections": _corrections(fit),
    }
    text = [f"{name}. {' '.join(sentences)}" for name, sentences in parts.items()]
    cited = [entry for name, entry in _REFERENCES.items() if any(name in x for x in text)]
    paragraphs = [textwrap.fill(x, 88) for x in text]
    if cited:
        paragraphs.append("\n".join(textwrap.fill(x, 88, subsequent_indent="    ") for x in cited))
    return "\n\n".join(paragraphs)


def _model(fitted: FittedModel, model: Any) -> list[str]:
    sample, description = fitted.problem.sample, fitted.description
    groups = f" in {description.sizes[0]:,} groups" if description.sizes else ""
    sentences = [
        f"{model.title}, for {description.nobs:,} observations of {sample.name}{groups} from "
        f"{description.first} to {description.last}, by ctarmodels {__version__}. The unit of time "
        f"is {in_words(sample.clock.label)}, and the median gap is {description.gaps[1]:.4g}."
    ]
    sentences.append(f"The process is {_equation(model)}.")
    if model.is_estar:
        variable = model.switching.title(sample.name)
        held = ", which is held from an observation at t until the next" * model.switching.held
        sentences.append(f"Here z is {variable}{held}.")
    elif model.k_regimes > 1:
        variable = model.switching.title(sample.name)
        rule = f"The regime is set by {variable}, and may change between observations."
        if model.switching.held or model.discrete:
            rule = f"From an observation at t until the next, the regime is set by {variable}."
        sigma = (
            "Each regime has its own"
            if model.dynamics.switching_variance
            else "The regimes share one"
        )
        sentences.append(f"{rule} A value on a threshold is in the lower regime. {sigma} sigma.")
    if model.dynamics.exog_names:
        place = "mean" if model.is_car else "drift"
        sentences.append(f"The {place} has the regressors {', '.join(model.dynamics.exog_names)}.")
    if model.dynamics.gamma:
        given = model.dynamics.gammas or [model.dynamics.gamma]
        sentences.append(f"The power gamma is given as {', '.join(map(str, given))}.")
    if model.dynamics.shift:
        sentences.append(f"The shift is given as {model.dynamics.shift:g}.")
    if model.observation.noise or sample.errors is not None:
        kind = "estimated" if model.observation.noise else "known"
        sentences.append(f"Observations have {kind} measurement error.")
    if model.observation.estimates_weekend or sample.clock.weekend != 1:
        sentences.append(
            f"At weekends time runs at {sample.clock.weekend:.3g} times its usual speed."
        )
    if fixed := [f"{name} = {x:g}" for name, x in model.held.items()] + [x[0] for x in model.ties]:
        sentences.append(f"Held, or tied to other parameters: {', '.join(fixed)}.")
    return sentences


def _equation(model: Any) -> str:
    if model.order > 1:
        terms = [f"a{k} D^{model.order - k}" for k in range(1, model.order)]
        left = f"(D^{model.order} + {' + '.join(terms)} + a{model.order})".replace("^1 ", " ")
        level = "(Y - mean) =" if model.is_car else "Y = const +"
        return f"{left} {level} sigma DW, where D is the derivative in time"
    drift = "const + slope Y" if model.dynamics.diffusion else "const - a1 Y"
    drift = "-a1 (Y - mean)" if model.is_car else drift
    if model.band:
        drift = f"-rate (Y - the band's {model.target}) outside the band, and 0 inside"
    if model.is_estar:
        drift = "-rate (Y - centre) (1 - exp(-((z - centre) / half_width)^2))"
    if model.discrete:
        past = [f" + lag{k + 1} d(t{f' - {k}h' if k else ''})" for k in range(model.dynamics.lags)]
        past[1:-1] = [" + ..."] if len(past) > 3 else past[1:-1]
        return (
            f"discrete, in steps of h = {model.dynamics.gap:.6g}: with d(t) = Y(t) - Y(t - h), "
            f"d(t + h) = h ({drift}{''.join(past)}) + sigma sqrt(h) e, where Y is taken at t and "
            "e is a standardised shock"
        )
    drift += "".join(f" + power{x:g} Y^{x:g}" for x in model.dynamics.powers)
    level = "Y" if model.dynamics.shift == 0 else "(Y + shift)"
    volatility = f"sigma {level}^gamma" if model.dynamics.gamma != 0 else "sigma"
    return f"dY = ({drift}) dt + {volatility} dW"


def _likelihood(fitted: FittedModel, fit: FitRecord, model: Any) -> list[str]:
    # With one linear regime the filter is Kalman's.
    linear = model.k_regimes == 1 and not (model.positive or model.dynamics.powers)
    linear |= model.switching.held and not (model.positive or model.dynamics.powers)
    name = "mle" if fit.likelihood == "gaussian" and linear else fit.likelihood
    words = _LIKELIHOODS.get(name) or methods_of(model.model)[name].title
    sentences = [f"The reported likelihood is {words}."]
    if not model.shocks.brownian:
        sentences.append(f"Each gap has one shock: {model.shocks.title}.")
        if fit.likelihood == "mle" and not (model.is_car or model.discrete):
            sentences.append(
                "The shock is the observation's normal score under the exact Brownian law, with "
                "sigma scaled by the current volatility."
            )
    if model.discrete:
        sentences.append(
            "The estimates take as given the observations that lack a lag or a delayed value. "
            "So that models with different lags cover the same data, the reported likelihood adds "
            "a term for each of those, which no parameter affects: its normal density at the "
            "sample's mean and variance (divisor n)."
        )
    elif not model.is_car or (model.conditional and model.dynamics.initialization == "stationary"):
        sentences.append(
            "The first observation, and any for which a delay reaches back before the data, is "
            "scored by the normal law with the sample's mean and variance (divisor n)."
        )
    elif model.conditional:
        sentences.append(
            "The first observations fix the state, and are scored by a lower order's fit."
        )
    if fitted.problem.sample.cells is not None:
        sentences.append(
            "The values are rounded, and one whose predictive law is narrower than the unit of "
            "rounding is scored by the probability of its cell."
        )
    return sentences


def _estimation(fitted: FittedModel, fit: FitRecord, model: Any) -> list[str]:
    if fit.origin == "given":
        return ["The parameters were given, and not estimated."]
    source = f" ({_SOURCES[fit.method.name]})" if fit.method.name in _SOURCES else ""
    sentences = [f"The estimator is {fit.method.name!r}: {fit.method.title}{source}."]
    if fit.origin == "other data":
        sentences.append("It was applied to other data than these.")
    if not fit.converged:
        sentences.append("The search did not converge.")
    sentences += [_VARIANTS[x] for x in notes.variants(fitted.notes) if x in _VARIANTS]
    if fit.panel is not None and fit.panel.integrated:
        sentences.append(
            "The estimates maximise the likelihood with each group's level integrated out, to "
            "which the profile and the information also refer."
        )
    if fit.options.max_increment is not None:
        sentences.append(f"Changes of {fit.options.max_increment:g} or more are left out.")
    if fit.options.enforce_stationarity:
        sentences.append("The fit is kept stationary.")
    searched = model.threshold_positions[model.searched]
    for at, profile in zip(searched, fit.profiles, strict=False):
        low, high = profile.limits
        sentences.append(f"The search for {model.names[at]} ran from {low:.6g} to {high:.6g}.")
    if fit.profiles and model.is_estar and not model.thresholds.trim:
        sentences.append("It kept centre - half_width and centre + half_width within the data.")
    elif fit.profiles:
        trim, count = model.thresholds.trim, model.least_per_regime
        least = f"{100 * trim:.3g}% of the steps, and no fewer than {count}"
        part = "range that centre +- half_width marks off" if model.is_estar else "regime"
        sentences.append(f"Each {part} kept at least {least if trim else f'{count} steps'}.")
    if fit.profiles and fit.profiles[0].stepwise and fit.options.candidates is None:
        sentences.append(
            "Between two observed values the objective is flat, and the lower is reported."
        )
    if fit.profiles and fit.options.candidates is not None:
        sentences.append(f"Only {len(fit.options.candidates)} given candidates were tried.")
    if delays := model.switching.delays:
        sentences.append(f"The delay is the best of {len(delays)}, and is then taken as known.")
    return sentences


def _covariance(fit: FitRecord) -> list[str]:
    closed = fit.method.closed_form and fit.cov_type != "arato"
    name = _COVARIANCES[f"closed {fit.cov_type}" if closed else fit.cov_type]
    if fit.earlier:
        return [f"It is {name}, with the adjustments of the release that saved the fit."]
    if fit.mixture is None:
        known = ", with the thresholds taken as known" if fit.profiles else ""
        return [f"It is {name}{known}."]
    return [
        "Each threshold r in the search has a weight w(r) dr, in proportion to the profile "
        "likelihood; several take their joint weight. Let theta(r) be the estimates at r, and V(r) "
        f"their covariance as if r were known: {name}. The reported covariance is the integral of "
        "w(r) [V(r) + (theta(r) - theta)(theta(r) - theta)'], where theta is the estimate (after "
        "Burnham and Anderson 2002). It serves for standard errors and Wald tests. The "
        "integrals are numerical, and accurate to a few percent."
    ]


def _intervals(fitted: FittedModel, fit: FitRecord, model: Any) -> list[str]:
    if fit.earlier:
        return ["They are those of the release that saved the fit; a new fit has today's."]
    law = f"t laws with {fitted.t_df} degrees of freedom" if fitted.t_df else "normal laws"
    sentences = [f"The intervals of the parameters are from {law} with that covariance."]
    if fit.mixture is not None:
        sentences = [
            f"A parameter's interval is the central part of the mixture over w(r) of {law} "
            "with mean theta(r) and variance V(r) (Turek and Fletcher 2012), stretched if need be "
            "to hold the estimate."
        ]
    powers = zip(model.names, per_parameter(model.blocks, "normal_power"), strict=True)
    if scales := [f"{name}^{power:g}" for name, power in powers if power != 1]:
        sentences.append(f"By the delta method those laws are taken in {', '.join(scales)}.")
    if has_regression_sigmas(model):
        sentences.append(
            "A sigma's interval instead takes n times its squared estimate over sigma^2 as "
            "chi-square with n - k degrees of freedom, for its n steps and k coefficients, in "
            "Wilson and Hilferty's cube root. Its width is scaled by the reported standard error "
            "over that of normal theory."
        )
    if fit.profiles and fit.interval_method == "su_chan":
        sentences.append(
            "A threshold has the equal-tailed interval from the limit process of Su and Chan "
            "(2015), with the drift's jump smeared as the gaps of the data smear it."
        )
    elif fit.profiles:
        whose = "the normalised profile likelihood"
        if fit.method.closed_form:
            title = methods_of(model.model)[fit.likelihood].title
            sentences += [
                re.sub(r" The threshold's.*", "", x) for x in fitted.notes if x.startswith("Su and")
            ]
            whose += f" of {fit.likelihood!r} ({title}), on all the data"
        sentences.append(
            f"A threshold's interval runs between the equal-tailed quantiles of {whose}, "
            "stretched if need be to hold that likelihood's maximum. An end is open, and shown at "
            "the end of the data, if the profile at that limit of the search is within half the "
            "chi-square point of its top."
        )
    if model.dynamics.powers or (model.regimes(model.constraints.known).a[:, -1] == 0).all():
        return sentences  # There are no half-lives, or a held unit root makes them infinite.
    if model.is_estar:
        sentences.append(
            "The half-life far out is the limit for a large deviation, and its interval inverts a "
            "t test with normal critical values. Smaller deviations fade more slowly."
        )
    else:
        sentences.append(
            "The intervals of half-lives invert t tests whose critical values allow for a root "
            "near one (Stock 1991), and those of long-run means are Fieller's (1954)."
        )
    if fit.mixture is not None:
        sentences.append("Each test's p-value is averaged over w(r) first.")
    return sentences


def _corrections(fit: FitRecord) -> list[str]:
    if fit.correction is None:
        left = [x.message for x in fit.notes if x.message.startswith("The moment filter's bias")]
        return left or ["None is made to the estimates."]
    if fit.earlier:
        return ["The release that saved the fit corrected the filter's bias by simulation."]
    return [
        "The filter's bias is removed by one step of indirect inference (Gouriéroux, Monfort and "
        f"Renault 1993), from {fit.simulations} series that were simulated at the estimates with "
        f"fixed random numbers. Each covariance at known thresholds is multiplied by 1 + "
        f"1/{fit.simulations}. The log-likelihood and the criteria are those of the maximum."
    ]
