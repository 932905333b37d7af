"""The speed of the vector models: against statsmodels and tsDyn, and against the size of the data.

tsDyn runs through the ``Rscript`` that is on the path, or that ``CTARMODELS_RSCRIPT`` names.
"""

import os
import shutil
import subprocess
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VARMAX

import ctarmodels as ct
from benchmarks.speed import require, seconds
from benchmarks.studies.common import MissingDataError, reference, study
from tests.vector.reference import error_correction

TSDYN = """
suppressMessages(library(tsDyn))
y <- as.matrix(read.csv(file("stdin")))
spent <- system.time(
    fit <- TVECM(y, lag = 1, trim = 0.05, ngridBeta = 300, ngridTh = 300,
                 plot = FALSE, trace = FALSE)
)
cat("\\n", spent[["elapsed"]], log(det(crossprod(residuals(fit)) / nrow(residuals(fit)))))
"""


def _varmax():
    data = reference("zeroyld_mixed.csv")[["r120", "r12"]]

    def ours():
        return ct.VectorCAR(data).fit()

    def peer():
        return VARMAX(data, order=(1, 0)).fit(disp=False, maxiter=1000)

    # The peer also scores the first row, so its maximum lies near ours and not at it.
    found = ours().llf, peer().llf_obs[1:].sum()
    require(0 <= found[0] - found[1] < 2, f"log-likelihoods of {found}")
    return "Missing cells", "VARMAX", *seconds(ours, peer), "llf", *(f"{x:.3f}" for x in found)


def _tsdyn():
    rscript = shutil.which(os.environ.get("CTARMODELS_RSCRIPT", "Rscript"))
    if rscript is None:
        raise MissingDataError("install R with tsDyn, and set CTARMODELS_RSCRIPT to its Rscript")
    data = reference("zeroyld.csv")[["r120", "r12"]]
    done = subprocess.run(
        [rscript, "-e", TSDYN],
        input=data.to_csv(index=False),
        capture_output=True,
        text=True,
        check=True,
    )
    spent, theirs = map(float, done.stdout.split()[-2:])

    def ours():
        return ct.VectorCTAR(data, rank=1, lags=1).fit()

    found = np.linalg.slogdet(ours().shock_cov())[1], theirs
    require(found[0] < found[1], f"log determinants of {found}")
    return "Hansen and Seo", "tsDyn", *seconds(ours), spent, "log det", *(f"{x:.4f}" for x in found)


@study("vector")
def vector_speed(settings):
    """Each time includes reading the data and the covariance of the estimates."""
    columns = ["Fit", "Peer", "Seconds", "Peer's seconds", "Optimum", "Ours", "Peer's"]
    table = pd.DataFrame([_varmax(), _tsdyn()], columns=columns)
    table.insert(4, "Ratio", table["Peer's seconds"] / table["Seconds"])
    return table.assign(Target="20", Met=table["Ratio"] >= 20)


def _analyse(model, data, options):
    fit = model(data, **options).fit()
    return str(fit.summary()), fit.forecast(5, repetitions=1000)


@study("vector")
def vector_scaling(settings):
    """The seconds of a fit, its summary and a forecast, at two sizes."""
    rng, rows = np.random.default_rng(settings.seed), []
    whole = error_correction(rng, np.ones(10_000), parts=20)
    holes, known = whole.mask(rng.random(whole.shape) < 0.2), {"beta": [1, -1]}
    cases = {
        "linear, missing cells": (ct.VectorCAR, holes, {"rank": 1}),
        "lags=1, beta estimated": (ct.VectorCTAR, whole, {"rank": 1, "lags": 1}),
        "held, missing cells": (ct.VectorCTAR, holes, known),
        "crossing": (ct.VectorCTAR, whole, known),
    }
    for name, (model, data, options) in cases.items():
        jobs = (partial(_analyse, model, data.iloc[:size], options) for size in (1000, 10_000))
        small, large = seconds(*jobs, repeats=1)
        rows.append((name, small, large, "at most 12 times", bool(large < 12 * small)))
    return pd.DataFrame(rows, columns=["Model", "1,000 rows", "10,000 rows", "Target", "Met"])
