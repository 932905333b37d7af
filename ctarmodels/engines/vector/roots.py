"""What each regime's drift does when it acts alone, in units of the typical gap."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ctarmodels._typing import FloatArray
from ctarmodels.specification.vector import System, VectorSpecification


def _companion(model: VectorSpecification, system: System, basis: FloatArray) -> FloatArray:
    """The matrix that steps ``basis' Y`` and the lagged changes of a discrete model.

    ``basis`` is ``beta``, or the identity for the levels themselves.
    """
    size, first, width = model.size, basis.shape[-1], model.size * (model.lags or 0)
    loadings = system.loadings if first == model.rank else system.matrix
    change = np.concatenate([loadings, system.others[..., :width]], axis=-1)
    step = np.zeros((*change.shape[:-2], first + width, first + width))
    step[..., :first, :] = basis.swapaxes(-1, -2)[..., np.newaxis, :, :] @ change
    step[..., :first, :first] += np.eye(first)
    if width:
        step[..., first : first + size, :] = change
        step[..., first:, first:] += np.eye(width, k=-size)
    return step


def log_roots(model: VectorSpecification, system: System) -> np.ndarray:
    """Each regime's roots as continuous rates, without the unit roots that the rank imposes.

    They are the eigenvalues of ``beta' loadings``, or the logarithms of a discrete model's.
    """
    if model.lags is None:
        return np.linalg.eigvals(
            system.beta.swapaxes(-1, -2)[..., np.newaxis, :, :] @ system.loadings
        )
    return np.log(np.linalg.eigvals(_companion(model, system, system.beta)) + 1e-300 + 0j)


def responses(
    model: VectorSpecification, system: System, j: int, horizons: FloatArray
) -> FloatArray:
    """The move of each series after a unit jump in each: by system, horizon, series and jump.

    ``system`` has one leading axis. The horizons of a discrete model are whole numbers.
    """
    size, matrix = model.size, system.matrix[:, j]
    found = np.empty((len(matrix), len(horizons), size, size))
    gaps, state = np.diff(horizons, prepend=0.0).round(12), np.eye(size)
    if model.lags is not None:
        step = _companion(model, system, np.eye(size))[:, j]
        state = np.vstack([state, np.eye(step.shape[-1] - size, size)])
    for at, gap in enumerate(gaps):
        if at == 0 or gap != gaps[at - 1]:
            continuous = model.lags is None
            move = (
                linalg.expm(matrix * gap) if continuous else np.linalg.matrix_power(step, int(gap))
            )
        state = move @ state
        found[:, at] = state[:, :size]
    return found
