"""The outcome of a test."""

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
    return float(1 + (simulated >= observed).sum()) / (1 + len(simulated))


def doubt_about(method: str, found: Rejection, options: str) -> str:
    """Warn if a test rests on shocks that the residuals reject, and say so for its p-value."""
    if not any(found):
        return ""
    message = (
        f"test_linearity({method!r}) is not robust to {found.evidence}, which the residuals have, "
        f"so it may reject a linear process far too often. Use 'sup_lm', or refit with {options}."
    )
    warn([Note.warning(ShockWarning, message)])
    return "; not robust to these residuals"
