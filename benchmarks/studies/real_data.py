"""The papers' fits to real series, beside the printed values."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import reference, study, tbill


def listed(values):
    return ", ".join(f"{value:.4g}" if abs(value) < 100 else f"{value:.1f}" for value in values)


def deviance(model, params, method):
    """Minus twice the log-likelihood, without the first observation."""
    return -2 * model.loglikeobs(params, method)[1:].sum()


def column(name):
    return reference(name).iloc[:, -1].astype(float)


@study("replication")
def linear_fits(settings):
    lynx, furnace = ct.datasets.load_lynx(), ct.datasets.load_furnace()
    sunspots = ct.CAR(ct.datasets.load_sunspots().loc[1749:1924], order=2)
    ibm = 100 * column("ibm.csv").pct_change().iloc[1:219]
    log_lynx = ct.CAR(np.log10(lynx), order=2)
    cases = [
        ("log10 lynx", log_lynx, "mle", "0.513, 0.507, 0.398, -2.821"),
        ("sunspots 1749-1924", sunspots, "mle", "0.789, 0.500, 30.63, -738.4"),
        ("IBM changes", ct.CAR(ibm), "mle", "1.559, 1.693, -295.3"),
        ("furnace", ct.CAR(furnace, time_unit="6min"), "mle", "0.1270, 16.23, -9899.2"),
        ("sunspots 1749-1924", sunspots, "yule_walker", "0.617, 0.478"),
        ("sunspots 1749-1924", sunspots, "yule_walker_derivative", "0.510, 0.376"),
        ("log10 lynx", log_lynx, "yule_walker_derivative", "0.438, 0.417"),
    ]
    rows = []
    for name, model, method, printed in cases:
        fit = model.fit(method)
        values = [*fit.params.iloc[1:], fit.llf][: printed.count(",") + 1]
        rows.append({"Series": name, "Method": method, "Printed": printed, "Here": listed(values)})
    return pd.DataFrame(rows)


@study("replication")
def threshold_likelihoods(settings):
    """Minus twice the log-likelihood at the printed parameters, and at the optimum found here."""
    furnace = ct.CTAR(ct.datasets.load_furnace(), time_unit="6min")
    ibm = ct.CTAR(100 * column("ibm.csv").pct_change().iloc[1:219])
    sunspots = ct.CTAR(column("sunspots_1770.csv"), order=2)
    lynx = np.log(ct.datasets.load_lynx())
    lynx = ct.CTAR(lynx - lynx.mean(), order=2, trend="n")
    model_a = [21.98, 0.1569, 22.04, 0.1284, 14.22, 53.15, 195.4]
    model_b = [10.18, 0.0642, -20.51, 0.0577, 13.02, 47.48, 176.6]
    cases = [
        ("furnace, Model A", furnace, "piecewise", model_a, "19253.8"),
        ("furnace, Model B", furnace, "hyndman", model_b, "19242.8"),
        ("furnace, Model A", furnace, "mle", model_a, ""),
        ("furnace, Model B", furnace, "mle", model_b, ""),
        ("IBM, Model B", ibm, "hyndman", [-0.84, 2.87, -0.61, 0.43, 2.8, 1.15, -0.56], "578.3"),
        (
            "sunspots 1770-1869, Model B1",
            sunspots,
            "hyndman",
            [31.6, 8.74, 0.33, 23, 0.55, 0.46, 43.3, 28.4, 10],
            "796.6",
        ),
        (
            "lynx, (6.5)",
            lynx,
            "hyndman",
            [0.354, 0.521, 1.877, 0.247, 0.707, 0.87, 0.857],
            "244.41",
        ),
        (
            "lynx, (6.6)",
            lynx,
            "hyndman",
            [0.3163, 0.1932, 1.2215, 0.9471, 1.15, 1.15, 0.478],
            "220.15",
        ),
    ]
    return pd.DataFrame(
        {
            "Series and model": name,
            "Method": method,
            "Printed": printed,
            "At the printed parameters": f"{deviance(model, params, method):.2f}",
            "At the optimum": f"{deviance(model, model.fit(method).params, method):.2f}",
        }
        for name, model, method, params, printed in cases
    )


@study("replication")
def threshold_fits(settings):
    rate, drift = tbill("2009"), ["const[0]", "slope[0]", "const[1]", "slope[1]"]
    free = ct.ThresholdDiffusion(rate, dt=0.046, gamma=0.5).fit()
    clean = ct.ThresholdDiffusion(rate, dt=0.046, gamma=0.5, thresholds=6.52).fit(max_increment=0.9)
    ibm = column("ibm.csv").pct_change().iloc[1:219]
    crossing = ct.CTAR((ibm - ibm.mean()) / ibm.std(), thresholds=-4 / 7, trend="n").fit(
        "tong_yeung"
    )
    outliers = "T-bill at 6.52, without changes of 0.9 or more"
    rows = [
        ("T-bill to 2009", "threshold", "6.52", free.thresholds),
        ("T-bill to 2009", "drift", "0.0216, -0.00498, 0.416, -0.0480", free.params[drift]),
        (outliers, "upper drift", "0.599, -0.0724", clean.params[drift[2:]]),
        (outliers, "standard errors", "0.022, 0.0066, 0.26, 0.030", clean.bse[drift]),
        (outliers, "sigma squared", "0.0186, 0.0573", clean.params[["sigma[0]", "sigma[1]"]] ** 2),
        ("IBM standardised, by tong_yeung", "a1, sigma", "0, 10.94, 0.662, 4.17", crossing.params),
    ]
    return pd.DataFrame(
        [(*row[:3], listed(row[3])) for row in rows], columns=["Series", "Of", "Printed", "Here"]
    )


@study("replication")
def sunspot_forecasts(settings):
    """Hyndman's Example 6.3.1: one-step mean squared errors for 1870 to 1889, at his estimates."""
    later = ct.datasets.load_sunspots().loc[1870:1889].to_numpy()
    y = np.append(column("sunspots_1770.csv"), later)
    models = {
        "Linear": ([21, 0.495, 0.433, 21, 0.495, 0.433, 24.7, 24.7, 50], "piecewise", 469.8),
        "A": ([23, 0.54, 0.68, 11.1, 0, 0.19, 23.5, 12.7, 48.8], "piecewise", 391.5),
        "B1": ([31.6, 8.74, 0.33, 23, 0.55, 0.46, 43.3, 28.4, 10], "hyndman", 450.9),
        "B2": ([17.3, 0.21, 0.34, 21.8, 0.7, 0.44, 7.1, 42.3, 36.3], "min_mse", 419.3),
    }
    rows = []
    for name, (params, method, printed) in models.items():
        errors = [ct.CTAR(y, order=2).filter(params, x).resid[-20:] for x in (method, "gaussian")]
        own, filtered = np.round(np.mean(np.square(errors), axis=1), 1)
        row = {"Model": name, "Method": method, "Printed": printed, "Here": own}
        rows.append(row | {"By the moment filter": filtered})
    return pd.DataFrame(rows)
