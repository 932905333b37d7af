"""Models and results as records of builtin values: writing, reading and upgrading old ones."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from ctarmodels.classic.threshold_law import first_order_smear
from ctarmodels.data import (
    Design,
    array_from_record,
    array_to_record,
    sample_from_record,
    sample_to_record,
)
from ctarmodels.engines.estimate import Options, Profile
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import methods_of
from ctarmodels.exceptions import Note
from ctarmodels.inference.by_likelihood import LikelihoodThresholds
from ctarmodels.inference.earlier import EarlierFit
from ctarmodels.inference.mixture import Mixture
from ctarmodels.inference.record import FitRecord, PanelFit
from ctarmodels.inference.threshold_intervals import ThresholdEstimate
from ctarmodels.models.base import Model
from ctarmodels.models.car import CAR
from ctarmodels.models.threshold import CTAR, ThresholdDiffusion
from ctarmodels.results import Results
from ctarmodels.results.fitted import KEPT, Description
from ctarmodels.specification.band import BandSpecification
from ctarmodels.specification.base import Specification
from ctarmodels.specification.linear import LinearSpecification
from ctarmodels.specification.observation import Window
from ctarmodels.specification.scaling import Scaling
from ctarmodels.specification.shocks import Shocks
from ctarmodels.specification.switching import Switching
from ctarmodels.specification.threshold import ThresholdSpecification

MODELS: dict[str, type[Model]] = {
    model.__name__: model for model in (CAR, CTAR, ThresholdDiffusion)
}


def encode(value: Any) -> Any:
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
        return {"dict": {key: encode(item) for key, item in value.items()}}
    return tuple(map(encode, value)) if isinstance(value, tuple) else value


def decode(value: Any) -> Any:
    """The inverse of `encode`, except that dataclasses and named tuples stay dicts."""
    if isinstance(value, dict):
        if "array" in value:
            return array_from_record(value["array"])
        return {key: decode(item) for key, item in value["dict"].items()}
    return tuple(map(decode, value)) if isinstance(value, tuple) else value


def model_record(model: Model) -> dict[str, Any]:
    design = model._stored.design
    return {
        "model": next(name for name, kind in MODELS.items() if isinstance(model, kind)),
        "specification": encode(_options(model._specification)),
        "sample": sample_to_record(model._sample),
        "design": None if design is None else design.to_record(),
        "has_data": model._stored.has_data,
    }


def _options(specification: Specification) -> dict[str, Any]:
    """The specification's options in one flat dict, where ``levels`` is saved as ``thresholds``."""
    options = specification.options
    options["thresholds"] = options.pop("levels")
    return options


def results_record(results: Results) -> dict[str, Any]:
    fitted = results._fitted
    fit, problem = fitted.fit, fitted.problem
    parts = {field.name: getattr(fit, field.name) for field in fields(fit)}
    by_likelihood = fit.without_data().by_likelihood
    saved = {
        "fit": parts
        | {"method": fit.method.name, "by_likelihood": by_likelihood and by_likelihood.known},
        "earlier": fit.earlier,
        "held": dict(problem.specification.held),
        "ties": problem.specification.ties,
        "scaling": problem.scaling,
        "use_t": fitted.use_t,
        "groups": fitted.group_summaries,
        **{name: getattr(fitted, name) for name in KEPT},
    }
    return model_record(results.model) | {"results": encode(saved)}


def from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """A record of format 1 in format 2. Results keep their likelihood and default intervals."""
    if "results" not in record:
        return record
    saved, arguments = decode(record["results"]), _specification_arguments(record)
    fit, thresholds, linear = saved["fit"], [], record["model"] == "CAR"
    name = fit["method"]
    others = {"qmle": "euler", "weighted": "euler"}
    others |= dict.fromkeys(["girsanov", "tong_yeung", "min_mse"], "gaussian")
    closed = name in ("qmle", "weighted", "girsanov")
    for k, (profile, scales) in enumerate(zip(fit.pop("profiles"), fit.pop("scales"), strict=True)):
        specification = ThresholdSpecification.of(**arguments | {"held": saved["held"]})
        regimes, number = specification.unpack(fit["params"]), specification.searched[k]
        level, gap = regimes.thresholds[number], saved["description"]["gaps"][1]
        # Above order 1 the saved scales already allow for the spacing.
        volatility = regimes.sigma[number : number + 2] * level**regimes.gamma
        smear = first_order_smear(
            volatility, np.array([gap * (1.0 if regimes.order == 1 else 1e-20)])
        )
        profile["roughness"] = 1.0
        law = {"scales": scales, "smear": smear, "leverage": 0.0, "closed_form": closed}
        thresholds.append({"level": level, "profile": profile} | law)
    fit |= {
        "likelihood": "mle" if linear else others.get(name, name),
        "interval_method": "su_chan_continuous" if closed else "hansen",
        "thresholds": tuple(thresholds),
        "second_opinion": None,
    }
    return record | {"results": encode(saved | {"shortfall": 0.0, "ties": ()})}


def from_format_2(record: dict[str, Any]) -> dict[str, Any]:
    """A record of format 2 in format 3. Results become an `EarlierFit`, with the same intervals."""
    if record.get("object") == "Selection":
        state = record["state"]
        return record | {"state": state | {"best": from_format_2(state["best"])}}
    if "results" not in record:
        return record
    saved = decode(record["results"])
    fit, thresholds = saved["fit"], saved["fit"]["thresholds"]
    fit |= {
        "leverages": tuple(x.pop("leverage") for x in thresholds),
        "by_weight": True in [x.pop("by_weight", False) for x in thresholds],
        "second": fit.pop("second_opinion") or (),
        "widths": fit.get("widths", ()),
    }
    return record | {"results": encode(saved | {"earlier": True})}


def _thresholds(saved: Any) -> tuple[ThresholdEstimate, ...]:
    return tuple(ThresholdEstimate(**x | {"profile": Profile(**x["profile"])}) for x in saved)


def _specification_arguments(record: dict[str, Any]) -> dict[str, Any]:
    """The inverse of `_options`: the arguments that rebuild the specification."""
    fields = decode(record["specification"])
    fields["levels"] = fields.pop("thresholds", None)
    parts = {"shocks": Shocks, "switching": Switching}
    fields["window"] = fields.get("window") and Window(**fields["window"])
    return fields | {name: kind(**fields.get(name, {})) for name, kind in parts.items()}


def restore_fit(record: dict[str, Any]) -> Model | Results:
    """The model, or the results, of a record in the present format."""
    arguments, sample = _specification_arguments(record), sample_from_record(record["sample"])
    kind: Any = BandSpecification if "target" in arguments else ThresholdSpecification
    kind = LinearSpecification if record["model"] == "CAR" else kind
    design = None if record["design"] is None else Design.from_record(record["design"])
    model = MODELS[record["model"]]._from_problem(
        Problem(sample, kind.of(**arguments), None, design, record["has_data"])
    )
    return _restore_results(model, record) if "results" in record else model


def _restore_results(model: Model, record: dict[str, Any]) -> Results:
    kind, sample = type(model._specification), model._sample
    arguments, saved = _specification_arguments(record), decode(record["results"])
    specification = kind.of(**arguments | {"held": saved["held"], "ties": saved["ties"]})
    fit = saved["fit"]
    fit |= {
        "method": methods_of(specification.model)[fit["method"]],
        "options": Options(**fit["options"]),
        "notes": tuple(Note(**note) for note in fit["notes"]),
        "panel": PanelFit(**fit["panel"]) if fit.get("panel") else None,
        "mixture": Mixture(**fit["mixture"]) if fit.get("mixture") else None,
        "thresholds": _thresholds(fit["thresholds"]),
    }
    scaling, stored = Scaling(**saved["scaling"]), model._stored
    problem = Problem(sample, specification, scaling, stored.design, stored.has_data)
    if saved["earlier"]:
        fit |= {key: tuple(Profile(**x) for x in fit[key]) for key in ("second", "widths")}
    elif fit["method"].closed_form and fit["thresholds"]:
        if known := fit["by_likelihood"]:
            known = _thresholds(known[0]), tuple(Note(**note) for note in known[1])
        # The likelihood's threshold intervals can be computed only from the data of the fit.
        own = problem.at_delay(fit["delay"]) if stored.has_data and fit["origin"] == "fit" else None
        fit["by_likelihood"] = LikelihoodThresholds(own, fit["options"], fit["params"], known)
    results = model._results(problem, (EarlierFit if saved["earlier"] else FitRecord)(**fit))
    fitted = results._fitted
    vars(fitted).update({name: saved[name] for name in KEPT})
    fitted.use_t, fitted.description = saved["use_t"], Description(**saved["description"])
    fitted.group_summaries = tuple((Description(**x), llf) for x, llf in saved.get("groups", ()))
    return results


def copy_fit(saved: Any, memo: Any = None) -> Model | Results:
    """A copy, which unlike a file keeps the formula's functions and the user's own calendar."""
    old = saved.model if isinstance(saved, Results) else saved
    stored, sample = old._stored, old._sample.tail(old._sample.nobs)
    model = old._from_problem(
        Problem(sample, stored.specification, None, stored.design, stored.has_data)
    )
    return model if saved is old else _restore_results(model, results_record(saved))
