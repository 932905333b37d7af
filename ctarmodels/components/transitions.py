"""How the coefficients pass from one regime to the next; the kernel `blend` has the moments."""

from __future__ import annotations

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.exceptions import ConvergenceWarning, Note
from ctarmodels.kernels.threshold import blend
from ctarmodels.parameters.blocks import Block

TRANSITIONS = {"step": blend.STEP, "linear": blend.LINEAR, "logistic": blend.LOGISTIC}

_ON_BOUNDS = (
    Note("A width is at its lower bound: the data favour transition='step'."),
    Note.warning(
        ConvergenceWarning,
        "A width is at its upper bound, far wider than the data, so the regimes' own coefficients "
        "are not determined. Give a width, or try powers with one regime.",
    ),
)


def width_block(count: int) -> Block:
    names = tuple(f"width[{k}]" for k in range(count))
    block = Block("width", names, 0.0, strict=True, coordinate="log", on_bounds=_ON_BOUNDS)
    return block._replace(normal_power=0.5)


def shares_of(
    transition: str, thresholds: FloatArray, widths: FloatArray, variable: FloatArray
) -> FloatArray:
    """The weight of each regime, in a last axis, at each value of the variable."""
    distance = np.asarray(variable)[..., np.newaxis] - thresholds
    if transition == "step":
        above = (distance > 0).astype(float)
    elif transition == "linear":
        above = np.clip(0.5 + distance / (2 * widths), 0.0, 1.0)
    else:
        above = special.expit(distance / widths)
    return -np.diff(above, prepend=1.0, append=0.0)
