"""Several series: recovery from coarse data, coverage over random designs, and size."""

from functools import partial

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import covers, study
from tests.vector import reference

#: By what is searched: the model's options, and the runs.
RECOVERY = {
    "nothing": ({"beta": reference.BETA, "thresholds": reference.THRESHOLD}, 150),
    "the threshold": ({"beta": reference.BETA}, 30),
    "the threshold and beta": ({"rank": 1}, 12),
}


def _recover(options, rng):
    data = reference.error_correction(rng, np.ones(2999))
    fits = (ct.VectorCTAR(data, **options, lags=lags) for lags in (None, 0))
    fits = [model.fit(threshold_uncertainty=False) for model in fits]
    # The drift at a spread of 1, at the mean level of the second series.
    levels = np.array([1.0, 0.0]) + data["b"].mean()
    offsets = [levels @ fit.beta["ec1"] - 1 for fit in fits]
    return [
        [fit.thresholds.iloc[0] - offset, *(fit.coefficients(1) @ [1, 1 + offset])]
        for fit, offset in zip(fits, offsets, strict=True)
    ]


@study("vector")
def vector_recovery(settings):
    """Medians at a gap of 1, where the threshold is 0.5 and the drifts at 1 are -1.6 and 0.2."""
    rows = []
    for relation, (options, runs) in RECOVERY.items():
        found = np.array(settings.repeat(partial(_recover, options), runs, relation))
        for name, own in zip(("crossing", "lags=0"), found.swapaxes(0, 1), strict=True):
            median = np.median(own, axis=0)
            met = bool((np.abs(median - [0.5, -1.6, 0.2]) <= [0.1, 0.16, 0.02]).all())
            judged = ("0.1; 10%", met) if name == "crossing" else ("", "")
            errors = 1.25 * own.std(axis=0) / len(own) ** 0.5
            texts = (f"{x:.3f} ({error:.3f})" for x, error in zip(median, errors, strict=True))
            rows.append((relation, name, len(own), *texts, *judged))
    columns = ["Searched", "Fit", "Runs", "Threshold", "First drift", "Second drift"]
    return pd.DataFrame(rows, columns=[*columns, "Target", "Met"])


def _covariance(rng, size=2):
    root = np.tril(rng.uniform(-0.7, 0.7, (size, size)), -1) + np.eye(size)
    root *= rng.uniform(0.7, 1.4, (size, 1))
    return root @ root.T


def _relation(rng, rate):
    """A relation, and loadings that pull it back at this rate."""
    beta, share = np.array([1.0, -rng.uniform(0.5, 2.0)]), rng.uniform(0.0, 1.0)
    return beta, -rate * np.array([share, (1 - share) / beta[1]])


def _shocks(covariance):
    sigma = np.sqrt(np.diag(covariance))
    return [*sigma, covariance[0, 1] / sigma.prod()]


def _linear_design(rng):
    """Irregular times, or a mean of each three rows beside point values, or missing cells."""
    count, covariance, const = rng.integers(300, 1200), _covariance(rng), rng.normal(0, 0.1, 2)
    beta, loadings = _relation(rng, rng.uniform(0.1, 0.6))
    rank, pattern, options = rng.integers(1, 3), rng.integers(3), {}
    matrix = np.outer(loadings, beta) - (rank - 1) * rng.uniform(0.1, 0.3) * np.eye(2)
    gaps = [rng.integers(1, 8, count) / 4, np.full(10 * count, 0.1), np.ones(count)][pattern]
    data = reference.linear(rng, gaps, const, matrix, covariance)
    if pattern == 1:
        means = (data["b"] + data["b"].shift()).rolling(30).mean() / 2
        data = pd.DataFrame({"a": data["a"], "b": means.iloc[::30]}).iloc[::10]
        data, options = data.reset_index(drop=True), {"average": {"b": True}}
    if pattern == 2:
        data = data.mask(rng.random(data.shape) < 0.25)
    drift = np.column_stack([const, loadings if rank == 1 else matrix])
    truth = [*drift.ravel(), *beta[1 : 3 - rank], *_shocks(covariance)]
    decay = -np.sort(np.linalg.eigvals(matrix).real)[rank - 1]
    return ct.VectorCAR(data, rank=rank, **options), truth, [decay]


def _threshold_design(kind, estimated, rng):
    count, covariance = rng.integers(300, 1000), _covariance(rng)
    rates = np.array([rng.uniform(0.1, 0.3), rng.uniform(0.4, 0.9)])
    beta, loadings = _relation(rng, 1.0)
    loadings = np.outer(rates, loadings + rng.normal(0, 0.3) * np.array([-beta[1], 1.0]))
    sigma = np.sqrt(beta @ covariance @ beta)
    level = rng.uniform(-0.5, 0.5) * sigma
    const = np.array([[0.0, 0.0], [-rng.uniform(0.3, 1.0) * sigma, 0.0]])
    scheme = {"discrete": (1, True), "held": (100, True), "crossing": (100, False)}[kind]
    data = reference.error_correction(
        rng, np.ones(count), const, loadings, beta, covariance, [level], *scheme
    )
    options = {"lags": 0} if kind == "discrete" else {"crossing": kind == "crossing"}
    options |= {"rank": 1} if estimated else {"beta": beta}
    decays = -np.log1p(-rates) if kind == "discrete" else rates
    drift = np.stack([const, loadings], axis=-1).ravel()
    return ct.VectorCTAR(data, **options), [*drift, beta[1], *_shocks(covariance), level], decays


def _cover(design, rng):
    model, truth, decays = design(rng)
    fit = model.fit()
    hits = pd.Series(covers(fit.conf_int(), np.array(truth)), fit.params.index, float)
    hits = hits.drop([name for name, _ in model._specification.held])
    kinds = hits.index.str.extract("^(beta|threshold|sigma|corr)", expand=False).fillna("drift")
    found = hits.groupby(kinds.str.replace("corr", "sigma")).mean()
    found["half-life"] = covers(fit.half_lives().iloc[:, 1:], np.log(2) / np.array(decays)).mean()
    return found


DESIGNS = {
    "linear, any pattern": (_linear_design, 500),
    "lags=0, beta known": (partial(_threshold_design, "discrete", False), 300),
    "lags=0, beta estimated": (partial(_threshold_design, "discrete", True), 150),
    "held, beta known": (partial(_threshold_design, "held", False), 100),
    "held, beta estimated": (partial(_threshold_design, "held", True), 40),
    "crossing, beta known": (partial(_threshold_design, "crossing", False), 70),
    "crossing, beta estimated": (partial(_threshold_design, "crossing", True), 25),
}


@study("vector")
def vector_coverage(settings):
    """The coverage of 95% intervals, by kind of parameter, with a new design for each run."""
    rows, kinds = [], ["drift", "beta", "sigma", "threshold", "half-life"]
    for name, (design, runs) in DESIGNS.items():
        found = pd.DataFrame(settings.repeat(partial(_cover, design), runs, name))
        shares = found.mean().reindex(kinds).round(3)
        met = bool(shares.dropna().between(0.92, 0.98).all())
        rows.append((name, len(found), *shares, "0.92 to 0.98", met))
    columns = ["Model", "Runs", "Drift", "beta", "Shocks", "Threshold", "Half-life"]
    return pd.DataFrame(rows, columns=[*columns, "Target", "Met"])


def _null(rng, rank, garch):
    """A discrete linear system with a random design; in half the runs its trends drift."""
    count, covariance = rng.integers(200, 600), _covariance(rng)
    shocks = rng.standard_normal((count, 2))
    if garch:
        shocks, variance = rng.standard_t(5, (count, 2)) * 0.6**0.5, np.ones(2)
        for row in shocks:
            row *= np.sqrt(variance)
            variance = 0.05 + 0.1 * row**2 + 0.85 * variance
    changes = shocks @ np.linalg.cholesky(covariance).T + rng.integers(2) * rng.normal(0, 0.3, 2)
    matrix, path = rank * np.outer(*_relation(rng, rng.uniform(0.1, 0.5))[::-1]), [np.zeros(2)]
    for change in changes:
        path.append(path[-1] + matrix @ path[-1] + change)
    return pd.DataFrame(path, columns=["a", "b"])


def _reject(garch, rng):
    walks, tied = _null(rng, 0, garch), _null(rng, 1, garch)
    options, lags = {"reps": 39, "rng": rng}, rng.integers(2)
    none, one = (ct.VectorCAR(data, rank=1, lags=lags).fit() for data in (walks, tied))
    holes = ct.VectorCAR(tied.mask(rng.random(tied.shape) < 0.2), rank=1).fit()
    pvalues = (
        none.test_rank(**options)["pvalue"][0],
        one.test_rank(**options)["pvalue"][1],
        none.test_cointegration(**options).pvalue,
        one.test_linearity(**options).pvalue,
        holes.test_linearity(**options).pvalue,
    )
    return np.array(pvalues) <= 0.05


def _reject_by_filter(garch, rng):
    walks = _null(rng, 0, garch).iloc[:200]
    fit = ct.VectorCAR(walks.mask(rng.random(walks.shape) < 0.2), rank=0).fit()
    return [fit.test_rank(reps=19, rng=rng, progress=False)["pvalue"][0] <= 0.05]


@study("vector")
def vector_size(settings):
    """The share of true nulls that each test rejects at 5%."""
    names = ["rank 0", "rank 1", "cointegration", "linearity", "linearity, missing cells"]
    rows = []
    for tests, function, runs in (
        (names, _reject, 500),
        (["rank 0, missing cells"], _reject_by_filter, 40),
    ):
        found = [
            np.array(settings.repeat(partial(function, garch), runs, f"{tests[0]} {garch}"))
            for garch in (False, True)
        ]
        for name, *shares in zip(tests, *(own.mean(axis=0) for own in found), strict=True):
            met = all(0.03 <= share <= 0.07 for share in shares)
            rows.append((name, len(found[0]), *shares, "0.03 to 0.07", met))
    return pd.DataFrame(rows, columns=["Test", "Runs", "Normal", "GARCH-t", "Target", "Met"])
