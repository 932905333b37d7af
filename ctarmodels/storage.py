"""The saved form of models and results.

A pickle holds one call of `restore` on a record of builtin values: no array, frame or class of any
package. So that old files open, `restore` keeps its name and place, and a change to the record
raises `FORMAT`, adds a step to `_MIGRATIONS` and stores a fixture beside the old ones.
"""

from __future__ import annotations

import copyreg
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from ctarmodels._version import __version__
from ctarmodels.data import (
    Design,
    array_from_record,
    array_to_record,
    sample_from_record,
    sample_to_record,
)
from ctarmodels.estimators.methods import methods_of
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, Profile
from ctarmodels.estimators.scaling import Scaling
from ctarmodels.exceptions import Note
from ctarmodels.inference.fit import Fit
from ctarmodels.inference.likelihood_check import LikelihoodProfiles
from ctarmodels.inference.threshold_law import ThresholdEstimate, rough_smear
from ctarmodels.models.base import Model
from ctarmodels.models.car import CAR
from ctarmodels.models.threshold import CTAR, ThresholdDiffusion
from ctarmodels.processes.specification import LinearSpecification, ThresholdSpecification
from ctarmodels.results import Results
from ctarmodels.results.core import KEPT
from ctarmodels.results.description import Description

FORMAT = 2
_MODELS: dict[str, type[Model]] = {
    model.__name__: model for model in (CAR, CTAR, ThresholdDiffusion)
}


def _plain(value: Any) -> Any:
    """``value`` in builtin types; a dataclass or named tuple becomes a dict of its fields."""
    if isinstance(value, np.ndarray):
        return {"array": array_to_record(value)}
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "__dataclass_fields__"):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {"dict": {key: _plain(item) for key, item in value.items()}}
    return tuple(map(_plain, value)) if isinstance(value, tuple) else value


def _thawed(value: Any) -> Any:
    """The inverse of `_plain`, but for the classes."""
    if isinstance(value, dict):
        if "array" in value:
            return array_from_record(value["array"])
        return {key: _thawed(item) for key, item in value["dict"].items()}
    return tuple(map(_thawed, value)) if isinstance(value, tuple) else value


def _model_record(model: Model) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": __version__,
        "model": next(name for name, kind in _MODELS.items() if isinstance(model, kind)),
        "specification": _plain(model._specification),
        "sample": sample_to_record(model._sample),
        "design": None if model._design is None else model._design.to_record(),
        "has_data": model.endog is not None,
    }


def _results_record(results: Results) -> dict[str, Any]:
    fit, problem = results._fit, results._problem
    parts = {field.name: getattr(fit, field.name) for field in fields(fit)}
    second = fit.second_opinion
    saved = {
        "fit": parts | {"method": fit.method.name, "second_opinion": second and second.profiles},
        "held": dict(problem.specification.held),
        "scaling": problem.scaling,
        "use_t": results.use_t,
        **{name.lstrip("_"): getattr(results, name) for name in KEPT},
    }
    return _model_record(results.model) | {"results": _plain(saved)}


def _from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """The results keep the likelihood and the default intervals that they were saved with."""
    if "results" not in record:
        return record
    saved, arguments = _thawed(record["results"]), _thawed(record["specification"])
    fit, thresholds, linear = saved["fit"], [], record["model"] == "CAR"
    name = fit["method"]
    others = {"qmle": "euler", "weighted": "euler"}
    others |= dict.fromkeys(["girsanov", "tong_yeung", "min_mse"], "gaussian")
    closed = name in ("qmle", "weighted", "girsanov")
    for k, (profile, scales) in enumerate(zip(fit.pop("profiles"), fit.pop("scales"), strict=True)):
        specification = ThresholdSpecification(**arguments | {"held": saved["held"]})
        regimes, number = specification.unpack(fit["params"]), specification.searched[k]
        level, gap = regimes.thresholds[number], saved["description"]["gaps"][1]
        # Above order 1 the saved scales already allow for the spacing.
        volatility = regimes.sigma[number : number + 2] * level**regimes.gamma
        smear = rough_smear(volatility, np.array([gap * (1.0 if regimes.order == 1 else 1e-20)]))
        profile["roughness"] = 1.0
        law = {"scales": scales, "smear": smear, "leverage": 0.0, "closed_form": closed}
        thresholds.append({"level": level, "profile": profile} | law)
    fit |= {
        "likelihood": "mle" if linear else others.get(name, name),
        "interval_method": "su_chan_continuous" if closed else "hansen",
        "thresholds": tuple(thresholds),
        "second_opinion": None,
    }
    return record | {"results": _plain(saved | {"shortfall": 0.0})}


#: For each older format, the function that turns its record into one of the next.
_MIGRATIONS: dict[int, Callable[[dict], dict]] = {1: _from_format_1}


def restore(record: dict[str, Any]) -> Model | Results:
    """The model or results that ``record`` describes, from this release or an earlier one."""
    if record["format"] > FORMAT:
        raise ValueError(
            f"This file was saved by ctarmodels {record['version']}, in format {record['format']}. "
            f"Version {__version__} reads formats up to {FORMAT}; upgrade the package."
        )
    for older in range(record["format"], FORMAT):
        record = _MIGRATIONS[older](record)
    kind = LinearSpecification if record["model"] == "CAR" else ThresholdSpecification
    arguments, sample = _thawed(record["specification"]), sample_from_record(record["sample"])
    design = None if record["design"] is None else Design.from_record(record["design"])
    model = _MODELS[record["model"]]._from_parts(
        sample, kind(**arguments), design, record["has_data"]
    )
    return _restore_results(model, record) if "results" in record else model


def _restore_results(model: Model, record: dict[str, Any]) -> Results:
    kind, sample = type(model._specification), model._sample
    arguments, saved = _thawed(record["specification"]), _thawed(record["results"])
    specification, fit = kind(**arguments | {"held": saved["held"]}), saved["fit"]
    fit |= {
        "method": methods_of(specification)[fit["method"]],
        "options": Options(**fit["options"]),
        "notes": tuple(Note(**note) for note in fit["notes"]),
        "thresholds": tuple(
            ThresholdEstimate(**x | {"profile": Profile(**x["profile"])}) for x in fit["thresholds"]
        ),
    }
    if fit["second_opinion"] is not None:
        profiles = tuple(Profile(**profile) for profile in fit["second_opinion"])
        fit["second_opinion"] = LikelihoodProfiles(None, profiles)
    results = Results(
        model, Problem(sample, specification, Scaling(**saved["scaling"])), Fit(**fit)
    )
    results.use_t = saved["use_t"]
    description = Description(**saved["description"])
    results.__dict__.update({name: saved[name[1:]] for name in KEPT}, _description=description)
    return results


def _reduce(saved: Any) -> tuple:
    return restore, (
        _results_record(saved) if isinstance(saved, Results) else _model_record(saved),
    )


def _copy(saved: Any, memo: Any = None) -> Model | Results:
    """A copy, which unlike a file keeps the formula's functions and the user's own calendar."""
    old = saved.model if isinstance(saved, Results) else saved
    sample = old._sample.tail(old._sample.nobs)
    model = old._from_parts(sample, old._specification, old._design, old.endog is not None)
    return model if saved is old else _restore_results(model, _results_record(saved))


_kind: Any
for _kind in (*_MODELS.values(), Results):
    copyreg.pickle(_kind, _reduce)
    _kind.__copy__ = _kind.__deepcopy__ = _copy
