"""Every study, registered by importing its module."""

import pkgutil
from importlib import import_module

from benchmarks import studies
from benchmarks.studies.common import STUDIES

__all__ = ["STUDIES"]

import_module("benchmarks.speed")
for module in pkgutil.iter_modules(studies.__path__, "benchmarks.studies."):
    import_module(module.name)
