"""The speed of the vector models, against statsmodels and tsDyn.

tsDyn runs through the ``Rscript`` that is on the path, or that ``CTARMODELS_RSCRIPT`` names.
"""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VARMAX

import ctarmodels as ct
from benchmarks.speed import require, seconds
from benchmarks.studies.common import MissingDataError, reference, study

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
