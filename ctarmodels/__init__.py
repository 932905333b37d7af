"""Continuous-time autoregressions, their threshold versions and threshold diffusions."""

from ctarmodels import datasets, exceptions
from ctarmodels import storage as _storage  # noqa: F401  (registers the saved format)
from ctarmodels._version import __version__
from ctarmodels.comparison import compare
from ctarmodels.models.car import CAR
from ctarmodels.models.threshold import CTAR, ThresholdDiffusion
from ctarmodels.models.vector import VectorCAR, VectorCTAR
from ctarmodels.numerics.hdr import hdr
from ctarmodels.processes.car import CARProcess
from ctarmodels.processes.threshold import CTARProcess, ThresholdDiffusionProcess
from ctarmodels.selection import select_model, select_order

__all__ = [
    "CAR",
    "CTAR",
    "CARProcess",
    "CTARProcess",
    "ThresholdDiffusion",
    "ThresholdDiffusionProcess",
    "VectorCAR",
    "VectorCTAR",
    "__version__",
    "compare",
    "datasets",
    "exceptions",
    "hdr",
    "select_model",
    "select_order",
]
