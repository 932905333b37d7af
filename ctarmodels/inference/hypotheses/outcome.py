"""The result of a hypothesis test, and what the tests share in reporting it."""

from __future__ import annotations

from dataclasses import dataclass

from ctarmodels._typing import FloatArray
from ctarmodels.exceptions import Note, ShockWarning, warn
from ctarmodels.inference.cautions.shocks import Rejection


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest:
    """A test statistic and its p-value.

    Attributes
    ----------
    name, null, alternative : str
        The test and its hypotheses.
    statistic, pvalue : float
    distribution : str
        Where the p-value comes from.
    simulated : ndarray or None
        The statistic of each series simulated under the null, if there were any.
    n_failed : int
        The simulated series that gave no statistic.
    """

    name: str
    null: str
    alternative: str
    statistic: float
    pvalue: float
    distribution: str
    simulated: FloatArray | None = None
    n_failed: int = 0

    def __repr__(self) -> str:
        failed = f", {self.n_failed} more failed" if self.n_failed else ""
        return (
            f"{self.name}\n"
            f"H0: {self.null}\n"
            f"H1: {self.alternative}\n"
            f"Statistic: {self.statistic:.4f}\n"
            f"P-value: {self.pvalue:.4f} ({self.distribution}{failed})"
        )


def simulated_pvalue(observed: float, simulated: FloatArray) -> float:
    """``(1 + the number of simulated statistics >= the observed) / (1 + their number)``."""
    return float(1 + (simulated >= observed).sum()) / (1 + len(simulated))


def at_any_delay(count: int) -> str:
    """The end of an alternative hypothesis that searches ``count`` delays."""
    return f", at any of {count} delays" if count > 1 else ""


def warn_if_not_robust(method: str, found: Rejection, options: str) -> str:
    """Warn if a test assumes shocks that the residuals reject; return a remark for its p-value."""
    if not any(found):
        return ""
    message = (
        f"test_linearity({method!r}) is not robust to {found.evidence}, which the residuals have, "
        f"so it may reject a linear process far too often. Use 'sup_lm', or refit with {options}."
    )
    warn([Note.warning(ShockWarning, message)])
    return "; not robust to these residuals"
