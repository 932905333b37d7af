"""Format 1 pickled all but models and results by the paths of their classes.

Those paths must still lead to the classes, and the classes must accept the attributes of then.
"""

import sys
from importlib import import_module

#: Each module that has moved since, and where its classes are.
_MOVED = {
    "estimators.scaling": "specifications.scaling",
    "inference.bootstrap": "resampling.bootstrap",
    "inference.hypothesis": "hypotheses.outcome",
    "inference.laws": "forecasting.laws",
    "processes.specification": "processes.linear",
    "results.tables": "results.summary.tables",
}


def register_old_paths() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"ctarmodels.{old}"] = import_module(f"ctarmodels.{new}")
