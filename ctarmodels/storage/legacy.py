"""Aliases for modules that have moved, so that pickles of format 1 still load.

Format 1 pickled every object but models and results by the path of its class. Those paths must
still lead to the classes, and the classes must accept the attributes that they had then.
"""

import sys
from importlib import import_module
from types import ModuleType

#: Each module that has moved since, and the modules that now have its classes.
_MOVED = {
    "estimators.scaling": "specification.scaling",
    "inference.hypothesis": "inference.hypotheses.outcome",
    "inference.laws": "engines.laws engines.diffusion.laws",
    "processes.regimes": "specification.coefficients",
    "processes.specification": "numerics.linear",
    "results.tables": "results.summary.tables",
}


def register_old_paths() -> None:
    for old, new in _MOVED.items():
        module = sys.modules[f"ctarmodels.{old}"] = ModuleType(f"ctarmodels.{old}")
        for source in (import_module(f"ctarmodels.{name}") for name in new.split()):
            vars(module).update({k: x for k, x in vars(source).items() if isinstance(x, type)})
