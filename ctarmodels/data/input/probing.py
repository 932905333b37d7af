"""Find the terms of a formula that read other rows, as ``x.shift(1)`` and ``x - x.min()`` do.

A term may be any Python code, so it is tried: a row must keep its value in any company.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

_SPREAD_ROWS = 12


def reads_in_order(factor: Any, data: pd.DataFrame) -> bool:
    """Whether the values of patsy's ``FactorInfo`` depend on the order of the rows."""
    rows = np.arange(len(data))
    shuffled = np.r_[rows[::2], rows[1::2]][::-1]
    return _differs(_values(factor, data), shuffled, _values(factor, data.iloc[shuffled]))


def reads_other_rows(factor: Any, data: pd.DataFrame, *, invent: bool) -> bool:
    """Whether the values of patsy's ``FactorInfo`` depend on the other rows, or on their order.

    With ``invent``, the rows are also tried beside made-up ones, as a single row needs.
    """
    whole = _values(factor, data)
    if whole is None:
        return False
    if invent:
        numeric = _numeric(data)
        below, above = (data.assign(**dict((numeric + shift).items())) for shift in (-1, 1))
        among = _values(factor, pd.concat([below, above, data]))
        if among is not None and _differs(whole, slice(None), among[-len(data) :]):
            return True
    return reads_in_order(factor, data) or any(
        _differs(whole, rows, _values(factor, data.iloc[rows])) for rows in _subsets(data, whole)
    )


def _numeric(data: pd.DataFrame) -> pd.DataFrame:
    return data.select_dtypes("number", exclude=["timedelta", "complexfloating"])


def _subsets(data: pd.DataFrame, values: np.ndarray) -> Iterator[Any]:
    """Each half of the rows; then single rows: some evenly spread, and the extreme ones."""
    yield from (slice(len(data) // 2), slice(len(data) // 2, None))
    rows = set(np.linspace(0, len(data) - 1, _SPREAD_ROWS).astype(int))
    numbers = _numeric(data).to_numpy(dtype=float)
    for column in np.c_[numbers, values].T if values.dtype.kind == "f" else numbers.T:
        if not (missing := np.isnan(column)).all():
            rows |= {np.nanargmin(column), np.nanargmax(column), missing.argmax()}
    if values.dtype.kind != "f":
        rows |= set(pd.Series(values[:, 0]).astype(str).drop_duplicates().index[:_SPREAD_ROWS])
    yield from (slice(row, row + 1) for row in rows)


def _values(factor: Any, data: pd.DataFrame) -> np.ndarray | None:
    """The factor as a matrix with a row for each of ``data``, or None if it gives no such thing."""
    from patsy.builtins import C

    try:
        with np.errstate(all="ignore"):
            values = factor.factor.eval(factor.state, data.reset_index(drop=True))
        if factor.type == "categorical":
            values = pd.Series(list(C(values).data), dtype=object).to_numpy(na_value=None)
        else:
            values = np.asarray(values, dtype=float)
        return np.asarray(values).reshape(len(data), factor.num_columns or 1)
    except Exception:  # The user's code may fail in any way on rows that it was not meant for.
        return None


def _differs(whole: np.ndarray | None, rows: Any, tried: np.ndarray | None) -> bool:
    """Whether a trial gave values, and they are not those ``rows`` of ``whole``."""
    if whole is None or tried is None:
        return False
    if whole.dtype.kind != "f":
        return bool((whole[rows] != tried).any())
    rounding = 1e-9 * np.abs(np.where(np.isfinite(whole), whole, 0.0)).max(axis=0)
    return not np.isclose(tried, whole[rows], rtol=0, atol=rounding, equal_nan=True).all()
