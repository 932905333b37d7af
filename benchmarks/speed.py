"""Our times against each peer's in one run, after checking that both give the same answer."""

import cProfile
import os
import pstats
import re
import subprocess
import sys
import tempfile
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.statespace.sarimax import SARIMAX

import ctarmodels as ct
from benchmarks.studies.common import DESIGN_X, ORDER_TWO, reference, study, tbill

FIRST_FIT = (
    "import ctarmodels as ct; y = ct.datasets.load_furnace(); "
    "print(ct.CTAR(y, time_unit='6min').fit().summary())"
)
README = Path(__file__).parents[1] / "README.rst"


def seconds(*functions, repeats=5):
    """The median warm time of each function, taken in turns so that all meet the same load."""
    times = np.empty((repeats + 1, len(functions)))
    for turn in range(repeats + 1):
        for k, function in enumerate(functions):
            start = time.perf_counter()
            function()
            times[turn, k] = time.perf_counter() - start
    return np.median(times[1:], axis=0)


def require(condition, message):
    if not condition:
        raise RuntimeError(f"The answers differ: {message}.")


def profile(function):
    """The share of a warm call on one core that each kernel takes, if a tenth or more."""

    def measure():
        spent, profiler = seconds(function, repeats=1)[0], cProfile.Profile()
        profiler.runcall(function)
        return spent, pstats.Stats(profiler).stats

    with ThreadPoolExecutor(1) as pool:  # Work outside the main thread starts no others.
        spent, calls = pool.submit(measure).result()
    shares = [
        (own / spent, name)
        for (path, _, name), (_, _, own, *_) in calls.items()
        if "kernels" in path
    ]
    return ", ".join(f"``{name}`` {min(x, 1):.0%}" for x, name in sorted(shares)[::-1] if x >= 0.1)


def compared(work, peer, ours, theirs, target, repeats=5, profiled=None):
    """A row in which ``target`` is the least acceptable ratio of their time to ours.

    If that is missed, the row has the profile of ``profiled``, or else of ``ours``.
    """
    own, other = seconds(ours, theirs, repeats=repeats)
    row = {"Work": work, "Peer": peer, "Ours, s": own, "Peer, s": other}
    met = other / own >= target
    return row | {
        "Times faster": float(f"{other / own:.3g}"),
        "Kernels": "" if met else profile(profiled or ours),
        "Target": round(target, 3),
        "Met": met,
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
        ("random", first, 10),
        ("random", second, 10),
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
    yield compared("CAR(2) fit, n = 1e5, irregular", "celerite2, L-BFGS-B", ours, celerite_fit, 20)
    regular = process.simulate(10**4, rng).to_numpy()
    # The ARMA has one more free parameter, so it can gain half a chi-square on one degree.
    require(-1e-3 < sarimax(regular).llf - ours(regular).llf < 6, "ARMA likelihoods")
    yield compared(
        "CAR(2) fit, n = 1e4, regular",
        "SARIMAX(2,0,1)",
        lambda: ours(regular),
        lambda: sarimax(regular),
        100,
    )


def sarimax(values):
    return SARIMAX(values, order=(2, 0, 1), trend="c").fit(disp=False)


def markov(y):
    z = ((y - y.mean()) / y.std()).dropna().to_numpy()
    return MarkovAutoregression(z, 2, 1, switching_variance=True).fit()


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
    yield compared(
        "CTAR fit of the furnace",
        "MarkovAutoregression",
        lambda: ct.CTAR(furnace, time_unit="6min").fit(),
        lambda: markov(furnace),
        15,
    )
    y = ORDER_TWO.simulate(10**4, rng).to_numpy()
    yield compared(
        "CTAR(2) fit, n = 1e4",
        "SARIMAX(2,0,1)",
        lambda: ct.CTAR(y, order=2).fit(),
        lambda: sarimax(y),
        3,
        3,
    )


def garch_rows(rng):
    from arch import arch_model

    options = {"dist": "t", "volatility": "garch"}
    process = ct.CARProcess([0.1], 1, nu=5, vol_alpha=0.1, vol_rate=0.03, **options)
    for count, target in ((1000, 1), (15_000, 5)):
        y = process.simulate(count, rng).to_numpy()

        def ours(y=y):
            return ct.CAR(y, **options).fit()

        def theirs(y=y):
            fit = arch_model(y, mean="AR", lags=1, dist="t").fit(disp="off")
            _ = fit.std_err
            return fit

        gain = ours().llf_obs.iloc[1:].sum() - theirs().loglikelihood
        require(abs(gain) < 0.5, "GARCH likelihoods")
        yield compared(f"CAR(1) fit with GARCH and t, n = {count:,}", "arch", ours, theirs, target)


def bill_rows():
    from arch import arch_model

    y = tbill("2007")

    def theirs():
        fit = arch_model(y.to_numpy(), mean="AR", lags=1, dist="t", rescale=False).fit(disp="off")
        return fit.std_err

    def fitting(model, volatility):
        return lambda: model(y, dt=1, dist="t", volatility=volatility).fit()

    work = "CAR(1) fit with GARCH and t, the T-bill"
    yield compared(work, "arch", fitting(ct.CAR, "garch"), theirs, 5)
    work = "CTAR fit with score-driven volatility and t, the T-bill"
    yield compared(work, "arch, AR-GARCH-t", fitting(ct.CTAR, "score"), theirs, 1 / 5)


def linearity_rows(rng):
    from arch.data import default

    yields = default.load()
    spread = (yields["BAA"] - yields["AAA"]).to_period("M")
    fit = ct.CTAR(spread).fit()
    yield compared(
        '"sup_lr", 199 replicates on two cores, BAA less AAA',
        "one MarkovAutoregression fit",
        lambda: fit.test_linearity(rng=0, n_jobs=2, progress=False),
        lambda: markov(spread),
        1 / 40,
        3,
        lambda: fit.test_linearity(reps=19, rng=0, progress=False),
    )
    y = ct.CARProcess([0.5], 1).simulate(10**4, rng)
    linear = ct.CAR(y).fit()
    yield compared(
        '"sup_lm", 999 replicates, n = 1e4',
        "one MarkovAutoregression fit",
        lambda: linear.test_linearity("sup_lm", reps=999, rng=0),
        lambda: markov(y),
        1,
        1,
    )


def setar_rows():
    import tsecon

    y = reference("iipus.csv").growth.to_numpy()

    def ours():
        fit = ct.CTAR(y, lags=15, delay=5, trim=0.1, switching_variance=False).fit()
        return fit.test_linearity(reps=199, rng=0, progress=False)

    def theirs():
        return tsecon.setar_test(y, p=16, delay=6, trim=0.1, n_boot=199, seed=0)

    # Their F is n (S1 / S2 - 1), and our likelihood ratio n log(S1 / S2).
    steps = theirs()["nobs"]
    require(abs(steps * np.expm1(ours().statistic / steps) - theirs()["stat"]) < 1e-6, "statistics")
    work = 'Fit with 15 lags and "sup_lr", 199 replicates, industrial production'
    yield compared(work, "tsecon, setar_test", ours, theirs, 1, 21)


@study("speed")
def speed_with_lags(settings):
    return pd.DataFrame(setar_rows())


def panel_rows(rng):
    process, shape = ct.CARProcess([0.3], 1), (10_000, 50)
    values = process.simulate(shape[1], rng, repetitions=shape[0]).to_numpy().T.ravel()
    panel = pd.Series(values, pd.MultiIndex.from_product(map(range, shape)))
    single = process.simulate(len(panel), rng)
    for effects in (False, True):
        yield compared(
            "CAR(1) fit, 10,000 series of 50" + " with effects" * effects,
            "our fit of one series as long",
            lambda effects=effects: ct.CAR(panel, entity_effects=effects).fit(),
            lambda: ct.CAR(single).fit(),
            1 / 3,
        )


def python(code, **environment):
    subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, env=os.environ | environment
    )


def start_rows():
    peer, linear = "import statsmodels.api", FIRST_FIT.replace("CTAR", "CAR")

    example = re.search(r"code-block:: python\n\n((?:    .*\n)+)", README.read_text("utf-8"))[1]

    def uncached(code):
        with tempfile.TemporaryDirectory() as empty:
            python(textwrap.dedent(code), NUMBA_CACHE_DIR=empty, MPLBACKEND="Agg")

    for work, job, target, repeats in [
        ("import, CAR fit and summary in a new process", partial(python, linear), 1 / 1.5, 3),
        ("the README's example with nothing compiled", partial(uncached, example), 1 / 2.5, 2),
        ("CTAR fit of the furnace with nothing compiled", partial(uncached, FIRST_FIT), 0, 1),
    ]:
        yield compared(work, peer, job, partial(python, peer), target, repeats)


@study("speed")
def speed_against_peers(settings):
    rng = np.random.default_rng(settings.seed)
    rows = [*likelihood_rows(rng), *linear_fit_rows(rng), *threshold_rows(rng), *garch_rows(rng)]
    rows += [*bill_rows(), *linearity_rows(rng), *panel_rows(rng), *start_rows()]
    return pd.DataFrame(rows)
