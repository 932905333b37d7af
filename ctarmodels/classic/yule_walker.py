"""Hyndman's (1992, section 3.1) Yule-Walker estimators of a CAR process."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.kalman.space import SearchSpace, expand, factorise, limits_of, scatter
from ctarmodels.exceptions import ApproximationWarning, ConvergenceWarning, EstimationError, Note
from ctarmodels.numerics.linear import Linear, autocovariance, is_stationary, signal_variance
from ctarmodels.specification.linear import LinearSpecification

_NONE = np.empty(0)
#: The equations count as solved if each holds to this share of one minus the autocorrelation.
_SOLVED = 1e-7
#: The lags in the first pass, the trial starts for each coefficient, and how many are refined.
_PROBE, _CANDIDATES, _ATTEMPTS = 200, 40, 6
#: Data are dense if the correlation of neighbours exceeds this.
_DENSE = 0.9


def fit(sample: Sample, specification: LinearSpecification, options: Options) -> PointEstimate:
    """Match the first ``p`` autocorrelations (Hyndman's section 3.1.5).

    For ``k = 1, ..., p`` the equation is ``sum_i x[i] x[i+k] / (m g) = mean_i rho(t[i+k] - t[i])``.
    Here ``g`` is the sample variance and ``rho`` the exact autocorrelation of the model, for which
    Hyndman has a Taylor series. The divisor ``m`` is ``n - k`` if ``options.adjusted``, and else
    ``n``. Then ``sigma`` matches the variance. The objective is minus the squared mismatch.

    The sums lack ``k`` terms at the ends of the series. On dense data that bias swamps the
    information about ``a``. Burg's autocorrelations are free of it, and are matched instead if the
    two sets imply prediction variances that differ by a share of more than ``sqrt(2 / n)``.
    """
    p, n = specification.order, sample.nobs
    mean, x = _centre(sample, specification)
    lags = np.arange(1, p + 1)
    sums = np.array([x[k:] @ x[:-k] for k in lags])
    targets = sums / (n - lags if options.adjusted else n) / np.mean(x * x)
    targets, notes = _without_end_effects(x, targets)
    if not np.abs(targets).max() < 1:
        raise EstimationError(
            "A sample autocorrelation reaches 1 in size, which no stationary process has. Use "
            "method='mle'."
        )
    start = None if options.start is None else specification.unpack(options.start).a
    best = _solve(sample, targets, start, max(options.maxiter, 1))
    # A status of 0 means that scipy ran out of evaluations.
    if best is None or not (best.solved or best.status == 0):
        listed = ", ".join(f"{target:.6g}" for target in targets)
        cause = ""
        if p > 1 and targets[0] > _DENSE:
            cause = " At so dense a spacing, small errors in them swamp what they say of a."
        raise EstimationError(
            f"No stationary CAR({p}) process was found with the sample's autocorrelations "
            f"({listed}).{cause} Use method='mle'."
        )
    converged = bool(best.solved)
    if not converged:
        message = "The search did not solve the Yule-Walker equations. Use method='mle'."
        notes += (Note.warning(ConvergenceWarning, message),)
    params = matching_variance(specification, mean, expand(best.x[np.newaxis])[0], float(x @ x / n))
    return PointEstimate(params, -2.0 * best.cost, converged, int(best.nfev), notes)


def _without_end_effects(x: FloatArray, plain: FloatArray) -> tuple[FloatArray, tuple[Note, ...]]:
    """The plain autocorrelations, or Burg's and a note if the two imply different predictions."""
    from statsmodels.tsa.stattools import levinson_durbin, levinson_durbin_pacf, pacf_burg

    p = len(plain)
    with np.errstate(all="ignore"):
        partial = pacf_burg(x, p, demean=False)[0]
        own = levinson_durbin(np.append(1.0, plain), p, isacov=True)[0]
        ratio = own / np.prod(1.0 - partial[1:] ** 2)
    # The two variances of the prediction error may differ by their standard error.
    if abs(ratio - 1.0) < np.sqrt(2.0 / len(x)) or not np.abs(partial[1:]).max() < 1:
        return plain, ()
    message = (
        "The ends of the series distort its sample autocorrelations, as they do on dense data, so "
        "Burg's autocorrelations are matched instead."
    )
    return levinson_durbin_pacf(partial)[1][1:], (Note(message),)


def _solve(sample: Sample, targets: FloatArray, a: FloatArray | None, maxiter: int) -> Any:
    """scipy's result for the first solution that is not aliased, else the nearest miss, or None."""
    p = len(targets)
    space = SearchSpace(np.full(p, np.nan), _NONE, np.nan, 0.0, False, limits_of(sample.gaps))
    lower, upper = space.bounds
    tight = {"ftol": 1e-10, "xtol": 1e-13, "gtol": 1e-14, "max_nfev": maxiter}

    def descend(equations: _Equations, start: FloatArray) -> Any:
        inside = start.clip(lower + 1e-6, upper - 1e-6)
        step = 1e-3 if equations.partial else None
        found = least_squares(equations, inside, bounds=(lower, upper), diff_step=step, **tight)
        found.solved = np.abs(found.fun).max() < equations.tolerance
        return found

    def starts() -> Iterator[FloatArray]:
        if a is not None:
            yield factorise(a)
        # A solution of low frequency is wanted, so a slow start goes first.
        yield np.log(np.resize([1.0, 0.25], p) * (1 - targets[0]))
        candidates = scatter(space, _CANDIDATES * p, sample.span)
        yield from candidates[np.argsort([np.sum(probe(x) ** 2) for x in candidates])[:_ATTEMPTS]]

    if p > 1 and targets[0] > _DENSE:
        slow = np.log(np.resize([np.sqrt(1 - targets[0]), 1 - targets[0]], p))
        found = descend(_Equations(sample.gaps, targets, sample.nobs, partial=True), slow)
        if found.solved and (space.aliasing(found.x[np.newaxis]) <= 0).all():
            return found
    probe, solutions = _Equations(sample.gaps, targets, _PROBE), []
    for start in starts():
        found = descend(probe, start)
        if (space.aliasing(found.x[np.newaxis]) <= 0).all():
            solutions.append(found)
            if found.solved:
                break
    best = min(solutions, key=lambda found: found.cost, default=None)
    if best is None or probe.complete:
        return best
    return descend(_Equations(sample.gaps, targets, sample.nobs), best.x)


class _Equations:
    """The mismatch at each lag, as a share of one minus the sample autocorrelation.

    Where there are more than ``most`` distinct time lags, that many of their quantiles stand in.
    Near 1 these equations are almost dependent, and ``partial`` compares the partial
    autocorrelations instead, on Fisher's scale.
    """

    def __init__(
        self, gaps: FloatArray, targets: FloatArray, most: int, partial: bool = False
    ) -> None:
        self.partial, self.tolerance = partial, _SOLVED
        if partial:
            # Rounding errors count against the variance of the prediction error.
            self.tolerance += min(1e-13 * np.prod(np.cosh(_fisher(targets))) ** 2, 1e-3)
        self.targets, self.complete, spans = targets, True, gaps
        lags, self.weights = [], []
        for k in range(1, len(targets) + 1):
            distinct, counts = np.unique(spans, return_counts=True)
            if len(distinct) > most:
                shares, self.complete = (np.arange(most) + 0.5) / most, False
                distinct = distinct[np.searchsorted(np.cumsum(counts), shares * len(spans))]
                counts = np.ones(most, int)
            lags.append(distinct)
            self.weights.append(counts / counts.sum())
            spans = spans[:-1] + gaps[k:]
        self.lags = np.concatenate([[0.0], *lags])
        self.ends = np.cumsum([len(part) for part in lags])[:-1]

    def __call__(self, logs: FloatArray) -> FloatArray:
        linear = Linear(0.0, _NONE, expand(logs[np.newaxis])[0], _NONE, 1.0, 0.0)
        with np.errstate(all="ignore"):
            covariances = autocovariance(linear, self.lags)
            parts = np.split(covariances[1:] / covariances[0], self.ends)
            means = np.array([w @ part for w, part in zip(self.weights, parts, strict=True)])
        if self.partial:
            return _fisher(means) - _fisher(self.targets)
        return (np.nan_to_num(means, nan=2.0).clip(-2.0, 2.0) - self.targets) / (1 - self.targets)


def _fisher(correlations: FloatArray) -> FloatArray:
    """The inverse hyperbolic tangents of the partial autocorrelations, kept finite."""
    from statsmodels.tsa.stattools import levinson_durbin

    with np.errstate(all="ignore"):
        partial = levinson_durbin(np.append(1.0, correlations), len(correlations), isacov=True)[2]
    return np.arctanh(np.nan_to_num(partial[1:]).clip(-1 + 1e-15, 1 - 1e-15))


def fit_derivative(
    sample: Sample, specification: LinearSpecification, options: Options
) -> PointEstimate:
    """Solve the Yule-Walker equations in the derivatives (Hyndman's sections 3.1.2 to 3.1.4).

    With forward differences for the derivatives, ``D[j, k]`` is the time average of the product of
    derivatives ``j`` and ``k``, as in (3.1.11) and (3.1.12). The equations (3.1.5) keep only the
    ``D[j, j]`` and ``D[p-1, p]``, from which stationarity gives the other entries. Then ``sigma``
    matches the variance.
    """
    p = specification.order
    mean, x = _centre(sample, specification)
    if not sample.gaps.all():
        raise EstimationError("Observations at one time have no derivative between them.")
    derivative, squares = x, np.empty(p)
    weights = np.append(sample.gaps, sample.span / len(sample.gaps))
    with np.errstate(all="ignore"):
        for j in range(p):
            if j > 0:
                # A divided difference over j gaps, times j!, estimates derivative j.
                widths = np.convolve(sample.gaps, np.ones(j) / j, "valid")
                derivative = np.diff(derivative) / widths
            squares[j] = weights[: len(derivative)] @ derivative**2 / weights.sum()
        last = derivative[:-1] @ np.diff(derivative) / weights.sum()
    row, column = np.indices((p, p + 1))
    moments = np.append(squares, 0.0)[(row + column) // 2] * (-1.0) ** ((row - column) // 2)
    moments[(row + column) % 2 == 1] = 0.0
    moments[p - 1, p] = last
    try:
        a = -np.linalg.solve(moments[:, :p], moments[:, p])[::-1]
    except np.linalg.LinAlgError:
        a = np.full(p, np.nan)
    if not is_stationary(a):
        raise EstimationError(
            f"No stationary CAR({p}) process has the sample's covariances of derivatives. Use "
            "method='mle'."
        )
    message = (
        "Above order 1 the derivative version of the Yule-Walker estimator is biased however dense "
        "the data are: at order 2, a1 tends to two thirds of its value. Use method='mle'."
    )
    notes = (Note.warning(ApproximationWarning, message),) if p > 1 else ()
    return PointEstimate(matching_variance(specification, mean, a, squares[0]), notes=notes)


def _centre(sample: Sample, specification: LinearSpecification) -> tuple[float, FloatArray]:
    """The mean, if the model has one, and the series without it."""
    mean = float(sample.values.mean()) if specification.dynamics.intercept else 0.0
    centred = sample.values - mean
    if sample.nobs <= specification.order + 1 or not centred.any() or not sample.gaps.any():
        raise EstimationError("The series is too short, or does not vary over time.")
    return mean, centred


def matching_variance(
    specification: LinearSpecification, mean: float, a: FloatArray, variance: float
) -> FloatArray:
    """The parameters of the stationary CAR process with this mean, ``a`` and variance."""
    sigma = float(np.sqrt(variance / signal_variance(a, _NONE)))
    return specification.pack(Linear(mean, _NONE, a, _NONE, sigma, 0.0))
