"""How often the tests reject at the 5% level, and how often select_order is right."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import DESIGN_X, grid, random_times, study
from ctarmodels.inference.hypotheses.sup_lr import fit_both, nested_models, simulated_statistic

CIR = ct.ThresholdDiffusionProcess(0.5, -0.25, 0.5, (), gamma=0.5)


def vasicek(rng, count=200, gap=1.0):
    return ct.CARProcess([0.5], 1, mean=3).simulate(random_times(count, gap, rng), rng)


def cyclical(rng):
    return ct.CARProcess([0.8, 0.5], 1).simulate(200, rng)


def persistent(rng):
    return ct.CARProcess([0.02], 1).simulate(200, rng)


def rejects(fit, reps, rng):
    """The decision of ``test_linearity(reps=reps)`` at 5%, reached without the needless replicates.

    Once enough simulated statistics pass the observed one, the rest cannot change the decision.
    """
    contest = nested_models(fit._problem, fit._fit, 1)
    observed, allowed = fit_both(contest, fit._problem.sample), (reps + 1) // 20
    for seed in rng.bit_generator.seed_seq.spawn(reps):
        allowed -= simulated_statistic(contest, observed, seed) >= observed.statistic
        if not allowed:
            return False
    return True


@study("tests")
def sup_lr_size(settings):
    def drift_test(y, **options):
        return ct.ThresholdDiffusion(y, **options).fit()

    cases = [
        ("Vasicek, irregular, n = 200", "mle", lambda rng: ct.CAR(vasicek(rng)).fit(), 19, 500),
        ("CAR(2), n = 200", "gaussian", lambda rng: ct.CAR(cyclical(rng), order=2).fit(), 19, 500),
        ("a1 = 0.02, n = 200", "mle", lambda rng: ct.CAR(persistent(rng)).fit(), 19, 500),
        (
            "Vasicek, irregular, n = 2,000",
            "qmle",
            lambda rng: drift_test(vasicek(rng, 2000, 0.1)),
            99,
            1000,
        ),
        ("a1 = 0.02, n = 200", "qmle", lambda rng: drift_test(persistent(rng)), 99, 1000),
        (
            "CIR, n = 2,000",
            "qmle",
            lambda rng: drift_test(CIR.simulate(grid(200, 0.1), rng), gamma=0.5),
            99,
            1000,
        ),
        (
            "CIR, fitted with gamma = 0",
            "qmle",
            lambda rng: drift_test(CIR.simulate(grid(200, 0.1), rng)),
            99,
            1000,
        ),
    ]
    rows = []
    for design, method, fit, reps, runs in cases:
        outcomes = settings.repeat(
            lambda rng, fit=fit, reps=reps: rejects(fit(rng), reps, rng), runs, design + method
        )
        row = {"Series": design, "Method": method, "reps": reps, "Runs": len(outcomes)}
        rows.append(row | {"Rejected": np.mean(outcomes), "Met": 0.03 <= np.mean(outcomes) <= 0.07})
    return pd.DataFrame(rows)


@study("tests")
def sup_lr_power(settings):
    def run(rng):
        y = DESIGN_X.simulate(grid(200, 0.01), rng)
        return rejects(ct.ThresholdDiffusion(y).fit(), 199, rng)

    outcomes = settings.repeat(run, 400, "power")
    fit = ct.CTAR(ct.datasets.load_furnace(), time_unit="6min").fit()
    reps = max(int(99 * settings.share), 19)
    test = fit.test_linearity(reps=reps, rng=settings.seed, n_jobs=settings.jobs, progress=False)
    furnace = (
        f"statistic {test.statistic:.0f}; largest of {reps} simulated {test.simulated.max():.0f}"
    )
    rows = [
        (
            "Su and Chan's X, T = 200",
            "qmle",
            f"{np.mean(outcomes):.1%} of {len(outcomes)} rejected",
            np.mean(outcomes) > 0.9,
        ),
        ("furnace", "mle", furnace, test.pvalue <= 0.05),
    ]
    return pd.DataFrame(rows, columns=["Series", "Method", "Outcome", "Met"])


@study("tests")
def quick_tests(settings):
    """Size, except that on the last row the tests of linearity show their power."""
    switching = ct.CTARProcess([0.5, 1.0], 0, [0.5, 1.0], 0)
    true = [0, 0.5, 0, 1, 0.5, 1]
    cases = {
        "Vasicek, irregular, n = 200": lambda rng: ct.CAR(vasicek(rng)).fit(),
        "CAR(2), n = 200": lambda rng: ct.CAR(cyclical(rng), order=2).fit(),
        "a1 = 0.02, n = 200": lambda rng: ct.CAR(persistent(rng)).fit(),
        "CTAR(1), n = 500": lambda rng: ct.CTAR(switching.simulate(500, rng), thresholds=0).fit(
            start_params=true
        ),
    }
    names = ["cusum", "reverse_cusum", "f", "Ljung-Box", "Jarque-Bera", "variance break"]
    rows = []
    for design, make in cases.items():

        def run(rng, make=make):
            fit = make(rng)
            tests = [fit.test_linearity(name) for name in names[:3]]
            tests += [
                fit.test_serial_correlation(),
                fit.test_normality(),
                fit.test_heteroskedasticity(),
            ]
            return [test.pvalue <= 0.05 for test in tests]

        shares = np.mean(settings.repeat(run, 1000, "quick " + design), axis=0)
        rows.append({"Series": design, **dict(zip(names, shares, strict=True))})
    return pd.DataFrame(rows)


@study("tests")
def regime_selection(settings):
    cases = [
        (ct.CTARProcess([0.3], 0, 1, ()), 0.9),
        (ct.CTARProcess([0.3, 0.6], [0, 0.3], [0.6, 1.3], 0), 0.85),
        (ct.CTARProcess([0.4, 0.2, 0.4], 0, [1.4, 0.6, 1.4], [-0.5, 0.5]), 0.85),
    ]
    rows = []
    for process, target in cases:

        def run(rng, process=process):
            y = process.simulate(np.arange(1000) * 0.5, rng)
            return ct.select_order(y, max_order=1, max_regimes=3, progress=False).k_regimes

        chosen = np.array(settings.repeat(run, 300, f"regimes {process.k_regimes}"))
        shares = {f"Chose {count}": np.mean(chosen == count) for count in (1, 2, 3)}
        met = np.mean(chosen == process.k_regimes) >= target
        rows.append({"True regimes": process.k_regimes, "Runs": len(chosen), **shares, "Met": met})
    return pd.DataFrame(rows)
