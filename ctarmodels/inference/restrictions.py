"""Which linear restrictions ``R params = q`` a fit can test.

Wald's statistic is ``d' (R V R')^-1 d``, with ``d = R params - q``. Rows that the fit's constraints
or the other rows imply make ``R V R'`` singular, so they must be left out.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.specification.parameters import Constraints

#: A sum this small against its terms is zero, but for the error of numerical derivatives.
_CANCELLED = 1e-7


class Restrictions:
    """The ``rows`` of ``R`` and the ``values`` in ``q``, at estimates that obey ``constraints``.

    ``slopes`` has each row in terms of the free parameters, and ``misses`` has ``d``, both scaled
    to be free of units. A row whose slopes vanish is `imposed` by the fit.
    """

    def __init__(
        self,
        rows: FloatArray,
        values: FloatArray,
        params: FloatArray,
        covariance: FloatArray,
        constraints: Constraints,
    ) -> None:
        variances = np.diag(covariance)
        units = np.where(variances > 0, np.sqrt(np.abs(variances)), np.abs(params) + (params == 0))
        jacobian = constraints.jacobian(params, variances) * units
        sizes = np.linalg.norm(np.abs(rows) @ np.abs(jacobian), axis=1)
        sizes[sizes == 0] = 1.0
        self.slopes = rows @ jacobian / sizes[:, np.newaxis]
        self.misses = (rows @ params - values) / sizes
        self.rounding = 1e-10 * (np.abs(rows) @ np.abs(params) + np.abs(values)) / sizes

    @property
    def imposed(self) -> BoolArray:
        """The rows whose value the constraints fix."""
        return np.asarray(np.linalg.norm(self.slopes, axis=1) < _CANCELLED)

    def independent(self) -> list[int]:
        """The rows that do not follow from the constraints and from those before them."""
        kept: list[int] = []
        for k, row in enumerate(self.slopes):
            weights = np.linalg.lstsq(self.slopes[kept].T, row, rcond=None)[0]
            slack = self.rounding[k] + np.abs(weights) @ (
                self.rounding[kept] + _CANCELLED * np.abs(self.misses[kept])
            )
            if np.linalg.norm(row - weights @ self.slopes[kept]) >= _CANCELLED:
                kept.append(k)
            elif abs(self.misses[k] - weights @ self.misses[kept]) > slack:
                raise ValueError(
                    f"Restriction {k + 1} of the hypothesis contradicts the fit's constraints, or "
                    "the restrictions before it, so the hypothesis cannot hold."
                )
        if not kept:
            raise ValueError(
                "The fit's constraints already impose the whole hypothesis, so there is nothing to "
                "test. Test it on a fit without them."
            )
        return kept


def precision(covariance: FloatArray, most: int) -> tuple[FloatArray, int]:
    """A generalised inverse that no change of units alters, and its rank, capped at ``most``."""
    sizes = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    rank = min(int((values > len(values) * np.spacing(values[-1])).sum()), most)
    scaled = vectors[:, -rank:] / sizes[:, np.newaxis]
    return (scaled / values[-rank:]) @ scaled.T, rank
