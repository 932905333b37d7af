"""Our times against each peer's in one run, after checking that both give the same answer."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.statespace.sarimax import SARIMAX

import ctarmodels as ct
from benchmarks.studies.common import DESIGN_X, ORDER_TWO, random_times, study

README_EXAMPLE = (
    "import ctarmodels as ct; y = ct.datasets.load_furnace(); "
    "print(ct.CTAR(y, time_unit='6min').fit().summary())"
)


def seconds(*functions, repeats=5):
    """The median warm time of each function, taken in turns so that all meet the same load."""
    times = np.empty((repeats + 1, len(functions)))
    for turn in range(repeats + 1):
        for k, function in enumerate(functions):
            start = time.perf_counter()
            function()
            times[turn, k] = time.perf_counter() - start
    return np.median(times[1:], axis=0)


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def require(condition, message):
    if not condition:
        raise RuntimeError(f"The answers differ: {message}.")


def compared(work, peer, ours, theirs, target, repeats=5):
    """A row in which ``target`` is the least acceptable ratio of their time to ours."""
    own, other = seconds(ours, theirs, repeats=repeats)
    row = {"Work": work, "Peer": peer, "Ours, s": own, "Peer, s": other}
    return row | {
        "Times faster": round(other / own, 2),
        "Target": round(target, 2),
        "Met": other / own >= target,
    }


def celerite_kernel(a, sigma):
    """The same covariance as a sum of celerite2's terms."""
    from celerite2 import terms

    if len(a) == 1:
        return terms.RealTerm(a=sigma**2 / (2 * a[0]), c=a[0])
    if len(a) == 2:
        return terms.SHOTerm(
            sigma=sigma / np.sqrt(2 * a[0] * a[1]), w0=a[1] ** 0.5, Q=a[1] ** 0.5 / a[0]
        )
    polynomial, parts = np.poly1d([1, *a]), []
    for root in polynomial.roots[polynomial.roots.imag > 0]:
        weight = 2 * sigma**2 / (polynomial.deriv()(root) * polynomial(-root))
        parts.append(terms.ComplexTerm(a=weight.real, b=-weight.imag, c=-root.real, d=root.imag))
    return terms.TermSum(*parts)


def celerite_loglike(times, values, mean, a, sigma):
    from celerite2 import GaussianProcess

    process = GaussianProcess(celerite_kernel(a, sigma), mean=mean)
    process.compute(times, check_sorted=False, quiet=True)
    return process.log_likelihood(values)


def likelihood_rows(rng):
    days = np.arange(1_400_000.0)
    # celerite2 cannot factor a smooth process across the very shortest exponential gaps.
    spacings = {"random": np.cumsum(rng.uniform(0.2, 1.8, 10**6)), "weekday": days[days % 7 < 5]}
    first, second, fourth = [0.5], [0.8, 0.5], np.convolve([1, 0.8, 0.5], [1, 1.2, 4.0])[1:]
    cases = [
        ("random", first, 5),
        ("random", second, 5),
        ("weekday", first, 8),
        ("weekday", second, 8),
    ]
    for spacing, a, target in [*cases, ("random", fourth, 2)]:
        times = spacings[spacing]
        values = ct.CARProcess(a, 1).simulate(times, rng).to_numpy()
        model, params = ct.CAR(values, order=len(a), times=times), [0, *a, 1]

        def ours(model=model, params=params):
            return model.loglike(params)

        def theirs(times=times, values=values, a=a):
            return celerite_loglike(times, values, 0.0, a, 1.0)

        require(abs(ours() / theirs() - 1) < 1e-5, f"CAR({len(a)}) likelihoods")
        yield compared(
            f"CAR({len(a)}) likelihood, n = 1e6, {spacing} gaps",
            "celerite2",
            ours,
            theirs,
            target,
            11,
        )


def linear_fit_rows(rng):
    process = ct.CARProcess([0.8, 0.5], 1, mean=1)
    y = process.simulate(np.cumsum(rng.uniform(0.2, 1.8, 10**5)), rng)
    times, values = y.index.to_numpy(), y.to_numpy()

    def celerite_fit():
        def loss(x):
            return -celerite_loglike(times, values, x[0], np.exp(x[1:3]), np.exp(x[3]))

        return -minimize(
            loss, [values.mean(), 0, 0, 0], method="L-BFGS-B", bounds=[(-5, 5)] * 4
        ).fun

    def ours(y=y):
        return ct.CAR(y, order=2).fit()

    require(-1e-3 < ours().llf - celerite_fit() < 1, "fitted likelihoods")
    yield compared("CAR(2) fit, n = 1e5, irregular", "celerite2, L-BFGS-B", ours, celerite_fit, 10)
    regular = process.simulate(10**4, rng).to_numpy()
    # The ARMA has one more free parameter, so it can gain half a chi-square on one degree.
    require(-1e-3 < sarimax(regular).llf - ours(regular).llf < 6, "ARMA likelihoods")
    yield compared(
        "CAR(2) fit, n = 1e4, regular",
        "SARIMAX(2,0,1)",
        lambda: ours(regular),
        lambda: sarimax(regular),
        20,
    )


def sarimax(values):
    return SARIMAX(values, order=(2, 0, 1), trend="c").fit(disp=False)


def plain_threshold(values):
    """The exhaustive least-squares threshold, by sorting and running sums in numpy."""
    order = np.argsort(values[:-1])
    level, change = values[order], values[order + 1] - values[order]
    lower = np.cumsum([np.ones(len(level)), level, level**2, change, level * change], axis=1)
    window = slice(int(np.ceil(0.2 * len(level))) - 1, int(0.8 * len(level)))
    gain = 0.0
    for n, x, xx, d, xd in (lower[:, window], lower[:, -1:] - lower[:, window]):
        gain = gain + d**2 / n + (xd - x * d / n) ** 2 / (xx - x**2 / n)
    return level[window][np.argmax(gain)]


def dense_path(count, rng):
    return DESIGN_X.simulate(np.arange(count) * 0.01, rng, scheme="euler", step=0.01).to_numpy()


def threshold_rows(rng):
    y = dense_path(10**7, rng)
    found = ct.ThresholdDiffusion(y).fit().thresholds.iloc[0]
    require(found == plain_threshold(y), "thresholds")
    yield compared(
        "ThresholdDiffusion fit, n = 1e7",
        "np.argsort",
        lambda: ct.ThresholdDiffusion(y).fit(),
        lambda: np.argsort(y),
        1 / 2,
        3,
    )
    furnace = ct.datasets.load_furnace()
    z = ((furnace - furnace.mean()) / furnace.std()).dropna().to_numpy()
    yield compared(
        "CTAR fit of the furnace",
        "MarkovAutoregression",
        lambda: ct.CTAR(furnace, time_unit="6min").fit(),
        lambda: MarkovAutoregression(z, 2, 1, switching_variance=True).fit(),
        1 / 2,
    )
    y = ORDER_TWO.simulate(10**4, rng).to_numpy()
    yield compared(
        "CTAR(2) fit, n = 1e4",
        "SARIMAX(2,0,1)",
        lambda: ct.CTAR(y, order=2).fit(),
        lambda: sarimax(y),
        1 / 5,
        3,
    )


def garch_rows(rng):
    from arch import arch_model

    options = {"dist": "t", "volatility": "garch"}
    process = ct.CARProcess([0.1], 1, nu=5, vol_alpha=0.1, vol_rate=0.03, **options)
    for count in (1000, 10_000):
        y = process.simulate(count, rng).to_numpy()

        def ours(y=y):
            return ct.CAR(y, **options).fit()

        def theirs(y=y):
            fit = arch_model(y, mean="AR", lags=1, dist="t").fit(disp="off")
            _ = fit.std_err
            return fit

        gain = ours().llf_obs.iloc[1:].sum() - theirs().loglikelihood
        require(abs(gain) < 0.5, "GARCH likelihoods")
        yield compared(f"CAR(1) fit with GARCH and t, n = {count:,}", "arch", ours, theirs, 1)


def python(code, **environment):
    subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, env=os.environ | environment
    )


@study("speed")
def speed_against_peers(settings):
    rng = np.random.default_rng(settings.seed)
    rows = [*likelihood_rows(rng), *linear_fit_rows(rng), *threshold_rows(rng), *garch_rows(rng)]
    ours, theirs = README_EXAMPLE.replace("CTAR", "CAR"), "import statsmodels.api"
    work = "import, CAR fit and summary in a new process"
    rows.append(compared(work, theirs, lambda: python(ours), lambda: python(theirs), 1 / 1.5))
    return pd.DataFrame(rows)


@study("speed")
def speed_limits(settings):
    y = dense_path(10**7, np.random.default_rng(settings.seed))
    ct.ThresholdDiffusion(y[:1000]).fit()
    memory = peak_bytes(lambda: ct.ThresholdDiffusion(y).fit()) / y.nbytes
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        python(README_EXAMPLE, NUMBA_CACHE_DIR=empty)
        first = time.perf_counter() - start
    rows = [
        ("Peak extra memory of ThresholdDiffusion at n = 1e7, in copies of the series", memory, 8),
        ("Seconds for the README example on its first run, compilation included", first, 15),
    ]
    return pd.DataFrame(
        [(text, round(x, 1), most, x <= most) for text, x, most in rows],
        columns=["Measure", "Value", "Target", "Met"],
    )


@study("speed")
def speed_scaling(settings):
    rng = np.random.default_rng(settings.seed)
    linear, first = (
        ct.CARProcess([0.8, 0.5], 1),
        ct.CTARProcess([0.6, 0.5], [-0.6, 0.6], [0.8, 1.3], 0),
    )

    def fitting(model, process, **options):
        def prepare(count):
            y = process.simulate(count, rng)
            return lambda: model(y, **options).fit()

        return prepare

    def dense(count):
        y = dense_path(count, rng)
        return lambda: ct.ThresholdDiffusion(y).fit()

    def smoothing(count):
        y = linear.simulate(random_times(count, 1, rng), rng)
        fit, times = ct.CAR(y, order=2).fit(), np.linspace(y.index[0], y.index[-1], count)
        return lambda: fit.get_prediction(times).se_mean

    cases = [
        ("CAR(2) fit", 10**5, fitting(ct.CAR, linear, order=2)),
        ("CTAR(1) fit", 10**4, fitting(ct.CTAR, first)),
        ("CTAR(2) fit", 4000, fitting(ct.CTAR, ORDER_TWO, order=2)),
        ("ThresholdDiffusion fit", 10**6, dense),
        ("CAR(2) smoothing", 10**5, smoothing),
        ("CAR(2) simulation", 10**5, lambda count: lambda: linear.simulate(count, 0)),
        ("CTAR(1) simulation", 10**4, lambda count: lambda: first.simulate(count, 0)),
        ("CTAR(2) simulation", 10**4, lambda count: lambda: ORDER_TWO.simulate(count, 0)),
    ]
    rows = []
    for work, count, prepare in cases:
        jobs = prepare(count), prepare(10 * count)
        short, long = seconds(*jobs, repeats=3)
        growth = long / short, peak_bytes(jobs[1]) / peak_bytes(jobs[0])
        row = {
            "Work": work,
            "n": f"{count:,}",
            "Seconds": short,
            "Time at 10 n": round(growth[0], 1),
        }
        rows.append(row | {"Memory at 10 n": round(growth[1], 1), "Met": max(growth) <= 12})
    return pd.DataFrame(rows)
