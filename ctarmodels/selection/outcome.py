"""The criterion that ranks candidates, and the result of a selection.

It is ``-2 llf + c (df_model - m) + 2 m log n``, for ``m`` thresholds and ``n`` observations, where
``c`` is the penalty for a parameter under AIC, BIC or HQIC.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd

from ctarmodels.results import Results

CRITERIA = ("aic", "bic", "hqic")

#: The printed table of `select_model` has this many of the leaders, and the best of each step.
_LEADERS = 6


def penalty_of(ic: str, nobs: int, parameters: int, thresholds: int) -> float:
    """What the criterion adds to ``-2 llf``. The ``thresholds`` are among the ``parameters``."""
    log_n = math.log(nobs)
    price = {"aic": 2.0, "bic": log_n, "hqic": 2 * math.log(log_n)}[ic]
    return price * (parameters - thresholds) + 2 * log_n * thresholds


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """What `select_order` and `select_model` return.

    Attributes
    ----------
    table : DataFrame
        From `select_order`, a row for each ``order`` and ``k_regimes``: the ``method``, ``llf``,
        ``df_model``, ``aic``, ``bic`` and ``hqic`` of its fit; Tong and Yeung's ``naic`` and
        ``nbic``, which are per observation; the ``criterion`` that ranks the fits; and the classes
        of any ``warnings``.

        From `select_model`, a row for each ``model``, named by its arguments, with the best first:
        the ``step`` that tried it; its ``llf`` on the ``nobs`` rows that all share; ``df_model``;
        the ``penalty``; the ``criterion``, which is that less twice ``llf``; how far it lies
        ``behind`` the best; and any ``warnings`` of its search.
    best : Results
        The fit with the least ``criterion``.
    order, k_regimes : int
        Those of the best fit. A model with ``lags`` has order 1.
    ic : str
    """

    table: pd.DataFrame
    best: Results
    order: int
    k_regimes: int
    ic: str

    def __repr__(self) -> str:
        heading = f"Best by {self.ic.upper()}: {self.best.model._specification.title}"
        if "step" not in self.table:
            return f"{heading}\n{self.table.to_string(float_format='{:.3f}'.format)}"
        table = self.table.dropna(subset="criterion")
        first = table.iloc[0]
        shown = table[~table["step"].duplicated() | table.index.isin(table.index[:_LEADERS])]
        lines = [
            heading,
            f"{len(table)} models were scored on the same {first['nobs']:,.0f} rows. Against the "
            "best, each is behind by",
            "its loss of fit (twice that in llf) plus its further penalty.",
            "",
            f"{'behind':>8} {'fit':>8} {'penalty':>8}  {'step':<10}  model",
        ]
        for name, row in shown.iterrows():
            loss, cost = 2 * (first["llf"] - row["llf"]), row["penalty"] - first["penalty"]
            remark = f"  ({row['warnings']})" if row["warnings"] else ""
            figures = f"{row['behind']:8.1f} {loss:+8.1f} {cost:+8.1f}"
            lines.append(f"{figures}  {row['step']:<10}  {name}{remark}")
        return "\n".join(lines)
