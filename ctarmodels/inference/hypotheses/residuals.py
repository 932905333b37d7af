"""statsmodels' tests, on ``n`` residuals that are independent and standard normal in the model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._checks import check_choice, check_count
from ctarmodels._typing import FloatArray
from ctarmodels.exceptions import CTARModelsWarning, Note, warn
from ctarmodels.inference.hypotheses.outcome import HypothesisTest

_LEAST = 8


def _usable(residuals: FloatArray) -> FloatArray:
    residuals = residuals[np.isfinite(residuals)]
    if len(residuals) < _LEAST:
        raise ValueError(f"A residual test needs {_LEAST} observations, not {len(residuals)}.")
    return residuals


def serial_correlation(
    residuals: FloatArray, method: str, lags: int | None, fitted: int = 0
) -> HypothesisTest:
    """Ljung and Box's ``n (n + 2) sum r_k^2 / (n - k)``, or Box and Pierce's ``n sum r_k^2``.

    Each ``fitted`` ARMA coefficient takes a degree of freedom (Box and Pierce 1970).
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox

    residuals = _usable(residuals)
    ljung_box = check_choice("method", method, ("ljungbox", "boxpierce")) == "ljungbox"
    count = len(residuals)
    usual = min(max(min(10, count // 5), 2 * fitted), count // 2 - 1)
    lags = usual if lags is None else check_count("lags", lags, 1, count // 2 - 1)
    if lags <= fitted:
        message = f"The test has no p-value unless lags exceeds the {fitted} that the model fits."
        warn([Note.warning(CTARModelsWarning, message)])
    row = acorr_ljungbox(residuals, [lags], boxpierce=True, model_df=fitted).iloc[0]
    prefix, name = ("lb", "Ljung-Box") if ljung_box else ("bp", "Box-Pierce")
    return HypothesisTest(
        f"{name} test",
        f"the residuals are uncorrelated up to lag {lags}",
        "they are correlated",
        float(row[f"{prefix}_stat"]),
        float(row[f"{prefix}_pvalue"]),
        f"chi2({max(lags - fitted, 0)})",
    )


def normality(residuals: FloatArray, method: str) -> HypothesisTest:
    """Jarque and Bera's ``n (skewness^2 / 6 + (kurtosis - 3)^2 / 24)``, or Lilliefors's test."""
    from statsmodels.stats.diagnostic import lilliefors
    from statsmodels.stats.stattools import jarque_bera

    if check_choice("method", method, ("jarquebera", "ks")) == "ks":
        statistic, pvalue = lilliefors(_usable(residuals), pvalmethod="table")
        law = "Lilliefors's table, from 0.001 to 0.99"
        texts = "Kolmogorov-Smirnov test", "the residuals are normal", "they are not"
        return HypothesisTest(*texts, float(statistic), float(pvalue), law)
    statistic, pvalue, skewness, kurtosis = jarque_bera(_usable(residuals))
    return HypothesisTest(
        "Jarque-Bera test",
        "the residuals are normal",
        f"they are not (skewness {skewness:.2f}, kurtosis {kurtosis:.2f})",
        float(statistic),
        float(pvalue),
        "chi2(2)",
    )


def heteroskedasticity(residuals: FloatArray, method: str, lags: int | None) -> HypothesisTest:
    """The last third's sum of squares over the first's, or Ljung and Box's test of the squares."""
    from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

    residuals, null = _usable(residuals), "the residuals have one variance"
    if check_choice("method", method, ("breakvar", "mcleodli")) == "mcleodli":
        test = serial_correlation(residuals**2, "ljungbox", lags)
        return replace(test, name="McLeod-Li test", null=null, alternative="large ones cluster")
    if lags is not None:
        raise ValueError("lags belongs to method='mcleodli'.")
    outcome, third = breakvar_heteroskedasticity_test(residuals), round(len(residuals) / 3)
    return HypothesisTest(
        "Variance break test",
        null,
        "it differs between the first and last thirds",
        float(outcome[0]),
        float(outcome[1]),
        f"F({third}, {third}), two-sided",
    )
