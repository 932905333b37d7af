"""The public process of a model at given parameters."""

from __future__ import annotations

from typing import Any

from ctarmodels._typing import FloatArray
from ctarmodels.processes.car import CARProcess
from ctarmodels.processes.threshold import CTARProcess, ThresholdDiffusionProcess
from ctarmodels.specification.switching import EXPONENTIAL


def process_of(specification: Any, params: FloatArray, **options: Any) -> Any:
    """``options`` are the process's keywords for its shocks and its time unit."""
    if specification.is_car:
        fitted = specification.unpack(params)
        return CARProcess(fitted.a, fitted.sigma, fitted.mean, fitted.b, **options)
    regimes = specification.unpack(params)
    shared = regimes.sigma, regimes.thresholds
    if (extension := regimes.extension) is not None:
        options["powers"] = dict(zip(regimes.powers, regimes.power_coefficients.T, strict=True))
        options |= {"b": extension.b} if len(extension.b) else {}
        if regimes.smooth:
            widths = None if extension.transition == EXPONENTIAL else extension.widths
            options |= {"transition": extension.transition, "width": widths}
        if regimes.count > 1 and (kind := extension.switching.kind) != "level":
            options |= {"threshold_variable": kind, "delay": extension.switching.delay}
    if specification.dynamics.diffusion:
        slope, options["shift"] = -regimes.a[:, 0], regimes.shift
        return ThresholdDiffusionProcess(regimes.const, slope, *shared, regimes.gammas, **options)
    return CTARProcess(regimes.a, regimes.const, *shared, regimes.boundary, **options)
