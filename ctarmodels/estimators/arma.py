"""Phillips' (1959) estimator: fit the sampled process as an ARMA, and map it back."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from ctarmodels.estimators.record import Estimate, Options
from ctarmodels.estimators.yule_walker import matching_variance
from ctarmodels.exceptions import ConvergenceWarning, EstimationError, Note
from ctarmodels.processes.linear import is_stationary
from ctarmodels.processes.specification import LinearSpecification

if TYPE_CHECKING:
    from ctarmodels.data import Sample


def fit(sample: Sample, specification: LinearSpecification, options: Options) -> Estimate:
    """Fit an ARMA(p, p - 1) by maximum likelihood, and take the logarithms of its roots.

    A CAR(p) process with roots ``r``, sampled every ``h``, is an ARMA(p, p - 1) with the inverse
    autoregressive roots ``exp(r h)``. The principal logarithm of each root gives the frequencies
    below the Nyquist frequency. ``sigma`` matches the variance of the fitted ARMA, whose moving
    average is not restricted to that of a CAR process. The objective is the ARMA's ``log L``.
    """
    from statsmodels.tsa.arima.model import ARIMA

    if not sample.is_regular:
        raise EstimationError(
            "method='arma' needs equally spaced observations with none missing. Use method='mle'."
        )
    p, trend = specification.order, "c" if specification.intercept else "n"
    # What statsmodels says about its start values is of no use here, and convergence is reported.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            model = ARIMA(np.array(sample.values), order=(p, 0, p - 1), trend=trend)
            results = model.fit(cov_type="none", method_kwargs={"maxiter": options.maxiter})
        except (np.linalg.LinAlgError, ValueError, IndexError) as error:
            raise EstimationError(
                f"The ARMA({p}, {p - 1}) could not be fitted ({error}). Use method='mle'."
            ) from None
    variance = float(results.filter_results.forecasts_error_cov[0, 0, 0])
    if not (np.isfinite(results.params).all() and 0 < variance < np.inf):
        raise EstimationError(f"The ARMA({p}, {p - 1}) has no finite fit. Use method='mle'.")
    multipliers = np.roots(np.append(1.0, -results.arparams)).astype(complex)
    negative = multipliers.real[(multipliers.imag == 0) & (multipliers.real <= 0)]
    if len(negative):
        raise EstimationError(
            f"The fitted ARMA({p}, {p - 1}) has no continuous-time counterpart: one of its inverse "
            f"autoregressive roots is {negative[0]:.3g}, and exp(r h) is never real and below "
            "zero. Use method='mle', or a lower order."
        )
    a = np.poly(np.log(multipliers) / sample.gaps[0]).real[1:]
    if not is_stationary(a):
        raise EstimationError(f"The fitted ARMA({p}, {p - 1}) has a unit root. Use method='mle'.")
    converged = bool(results.mle_retvals["converged"])
    message = "The ARMA fit did not converge. Raise maxiter, or use method='mle'."
    notes = () if converged else (Note.warning(ConvergenceWarning, message),)
    mean = float(results.params[0]) if specification.intercept else 0.0
    params = matching_variance(specification, mean, a, variance)
    iterations = int(results.mle_retvals["iterations"])
    return Estimate(params, float(results.llf), converged, iterations, notes)
