"""The account of a fit for a paper, made from the record of what was done."""

from __future__ import annotations

import re
import textwrap
from typing import TYPE_CHECKING, Any

from ctarmodels._version import __version__
from ctarmodels.estimation.methods import methods_of
from ctarmodels.graphics.canvas import in_words
from ctarmodels.inference.record import FitRecord
from ctarmodels.results.summary import notes
from ctarmodels.specification.parameters import per_parameter

if TYPE_CHECKING:
    from ctarmodels.results.results import Results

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


def methodology(results: Results) -> str:
    fit, model = results._fit, results._problem.specification
    parts = {
        "Model": _model(results, model),
        "Likelihood": _likelihood(results, fit, model),
        "Estimation": _estimation(results, fit, model),
        "Covariance": _covariance(fit),
        "Intervals": _intervals(results, fit, model),
        "Corrections": _corrections(fit),
    }
    text = [f"{name}. {' '.join(sentences)}" for name, sentences in parts.items()]
    cited = [entry for name, entry in _REFERENCES.items() if any(name in x for x in text)]
    references = "\n".join(textwrap.fill(x, 88, subsequent_indent="    ") for x in cited)
    return "\n\n".join([*(textwrap.fill(x, 88) for x in text), *[references] * bool(cited)])


def _model(results: Results, model: Any) -> list[str]:
    sample, description = results._problem.sample, results._description
    groups = f" in {description.sizes[0]:,} groups" if description.sizes else ""
    said = [
        f"{model.title}, for {description.nobs:,} observations of {sample.name}{groups} from "
        f"{description.first} to {description.last}, by ctarmodels {__version__}. The unit of time "
        f"is {in_words(sample.clock.label)}, and the median gap is {description.gaps[1]:.4g}."
    ]
    said.append(f"The process is {_equation(model)}.")
    if model.k_regimes > 1:
        variable = model.switching.title(sample.name)
        rule = f"The regime is set by {variable}, and may change between observations."
        if model.switching.held:
            rule = f"From an observation at t until the next, the regime is set by {variable}."
        sigma = (
            "Each regime has its own"
            if model.dynamics.switching_variance
            else "The regimes share one"
        )
        said.append(f"{rule} A value on a threshold is in the lower regime. {sigma} sigma.")
    if model.dynamics.exog_names:
        place = "mean" if model.exog_in_mean else "drift"
        said.append(f"The {place} has the regressors {', '.join(model.dynamics.exog_names)}.")
    if model.dynamics.gamma:
        given = model.dynamics.gammas or [model.dynamics.gamma]
        said.append(f"The power gamma is given as {', '.join(map(str, given))}.")
    if model.observation.noise or sample.errors is not None:
        kind = "estimated" if model.observation.noise else "known"
        said.append(f"Observations have {kind} measurement error.")
    if model.observation.estimates_weekend or sample.clock.weekend != 1:
        said.append(f"At weekends time runs at {sample.clock.weekend:.3g} times its usual speed.")
    if fixed := [f"{name} = {x:g}" for name, x in model.held.items()] + [x[0] for x in model.ties]:
        said.append(f"Held, or tied to other parameters: {', '.join(fixed)}.")
    return said


def _equation(model: Any) -> str:
    if model.order > 1:
        terms = [f"a{k} D^{model.order - k}" for k in range(1, model.order)]
        left = f"(D^{model.order} + {' + '.join(terms)} + a{model.order})".replace("^1 ", " ")
        level = "(Y - mean) =" if model.exog_in_mean else "Y = const +"
        return f"{left} {level} sigma DW, where D is the derivative in time"
    drift = "const + slope Y" if model.dynamics.diffusion else "const - a1 Y"
    drift = "-a1 (Y - mean)" if model.exog_in_mean else drift
    if model.band:
        drift = f"-rate (Y - the band's {model.target}) outside the band, and 0 inside"
    drift += "".join(f" + power{x:g} Y^{x:g}" for x in model.dynamics.powers)
    return f"dY = ({drift}) dt + sigma {'Y^gamma ' * (model.dynamics.gamma != 0)}dW"


def _likelihood(results: Results, fit: FitRecord, model: Any) -> list[str]:
    # With one linear regime the filter is Kalman's.
    linear = model.k_regimes == 1 and not (model.positive or model.dynamics.powers)
    name = "mle" if fit.likelihood == "gaussian" and linear else fit.likelihood
    words = _LIKELIHOODS.get(name) or methods_of(model.model)[name].title
    said = [f"The reported likelihood is {words}."]
    if not model.shocks.brownian:
        said.append(f"Each gap has one shock: {model.shocks.title}.")
    if not model.exog_in_mean or (
        model.conditional and model.dynamics.initialization == "stationary"
    ):
        said.append(
            "The first observation, and any for which a delay reaches back before the data, is "
            "scored by the normal law with the sample's mean and variance (divisor n)."
        )
    elif model.conditional:
        said.append("The first observations fix the state, and are scored by a lower order's fit.")
    if results._problem.sample.cells is not None:
        said.append(
            "The values are rounded, and one whose predictive law is narrower than the unit of "
            "rounding is scored by the probability of its cell."
        )
    return said


def _estimation(results: Results, fit: FitRecord, model: Any) -> list[str]:
    if fit.origin == "given":
        return ["The parameters were given, and not estimated."]
    source = f" ({_SOURCES[fit.method.name]})" if fit.method.name in _SOURCES else ""
    said = [f"The estimator is {fit.method.name!r}: {fit.method.title}{source}."]
    said += ["It was applied to other data than these."] * (fit.origin == "other data")
    said += ["The search did not converge."] * (not fit.converged)
    said += [_VARIANTS[x] for x in notes.variants(results.notes) if x in _VARIANTS]
    if fit.panel is not None and fit.panel.integrated:
        said.append(
            "The estimates maximise the likelihood with each group's level integrated out, to "
            "which the profile and the information also refer."
        )
    if fit.options.max_increment is not None:
        said.append(f"Changes of {fit.options.max_increment:g} or more are left out.")
    said += ["The fit is kept stationary."] * fit.options.enforce_stationarity
    searched = model.threshold_positions[model.searched]
    for at, profile in zip(searched, fit.profiles, strict=False):
        low, high = profile.limits
        said.append(f"The search for {model.names[at]} ran from {low:.6g} to {high:.6g}.")
    if fit.profiles:
        said.append(
            f"Each regime kept at least {100 * model.thresholds.trim:.3g}% of the steps, and no "
            f"fewer than {model.least_per_regime}."
        )
    if fit.profiles and fit.profiles[0].stepwise and fit.options.candidates is None:
        said.append("Between two observed values the objective is flat, and the lower is reported.")
    if fit.profiles and fit.options.candidates is not None:
        said.append(f"Only {len(fit.options.candidates)} given candidates were tried.")
    if delays := model.switching.delays:
        said.append(f"The delay is the best of {len(delays)}, and is then taken as known.")
    return said


def _covariance(fit: FitRecord) -> list[str]:
    closed = fit.method.closed_form and fit.cov_type != "arato"
    name = _COVARIANCES["closed " * closed + fit.cov_type]
    if fit.earlier:
        return [f"It is {name}, with the adjustments of the release that saved the fit."]
    if fit.mixture is None:
        return [f"It is {name}{', with the thresholds taken as known' * bool(fit.profiles)}."]
    return [
        "Each threshold r in the search has a weight w(r) dr, in proportion to the profile "
        "likelihood; several take their joint weight. Let theta(r) be the estimates at r, and V(r) "
        f"their covariance as if r were known: {name}. The reported covariance is the integral of "
        "w(r) [V(r) + (theta(r) - theta)(theta(r) - theta)'], where theta is the estimate (after "
        "Burnham and Anderson 2002). It serves for standard errors and Wald tests. The "
        "integrals are numerical, and accurate to a few percent."
    ]


def _intervals(results: Results, fit: FitRecord, model: Any) -> list[str]:
    if fit.earlier:
        return ["They are those of the release that saved the fit; a new fit has today's."]
    law = f"t laws with {results._df} degrees of freedom" if results._df else "normal laws"
    said = [f"The intervals of the parameters are from {law} with that covariance."]
    if fit.mixture is not None:
        said = [
            f"A parameter's interval is the central part of the mixture over w(r) of {law} "
            "with mean theta(r) and variance V(r) (Turek and Fletcher 2012), stretched if need be "
            "to hold the estimate."
        ]
    powers = zip(model.names, per_parameter(model.blocks, "normal_power"), strict=True)
    if scales := [f"{name}^{power:g}" for name, power in powers if power != 1]:
        said.append(f"By the delta method those laws are taken in {', '.join(scales)}.")
    if fit.profiles and fit.interval_method == "su_chan":
        said.append(
            "A threshold has the equal-tailed interval from the limit process of Su and Chan "
            "(2015), with the drift's jump smeared as the gaps of the data smear it."
        )
    elif fit.profiles:
        whose = "the normalised profile likelihood"
        if fit.method.closed_form:
            title = methods_of(model.model)[fit.likelihood].title
            said += [
                re.sub(r" The threshold's.*", "", x)
                for x in results.notes
                if x.startswith("Su and")
            ]
            whose += f" of {fit.likelihood!r} ({title}), on all the data"
        said.append(
            f"A threshold's interval runs between the equal-tailed quantiles of {whose}, "
            "stretched if need be to hold that likelihood's maximum. An end is open, and shown at "
            "the end of the data, if the profile at that limit of the search is within half the "
            "chi-square point of its top."
        )
    if not model.dynamics.powers:
        averaged = " Each test's p-value is averaged over w(r) first." * (fit.mixture is not None)
        said.append(
            "The intervals of half-lives invert t tests whose critical values allow for a root "
            "near one (Stock 1991), and those of long-run means are Fieller's (1954)." + averaged
        )
    return said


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
