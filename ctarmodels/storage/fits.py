"""The records of models and results."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from ctarmodels.classic.threshold_law import rough_smear
from ctarmodels.data import (
    Design,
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
from ctarmodels.results.base import KEPT
from ctarmodels.results.summary.description import Description
from ctarmodels.specification.band import BandSpecification
from ctarmodels.specification.base import Specification
from ctarmodels.specification.linear import LinearSpecification
from ctarmodels.specification.observation import Window
from ctarmodels.specification.scaling import Scaling
from ctarmodels.specification.shocks import Shocks
from ctarmodels.specification.switching import Switching
from ctarmodels.specification.threshold import ThresholdSpecification
from ctarmodels.storage.records import plain, thawed

MODELS: dict[str, type[Model]] = {
    model.__name__: model for model in (CAR, CTAR, ThresholdDiffusion)
}


def model_record(model: Model) -> dict[str, Any]:
    design = model._stored.design
    return {
        "model": next(name for name, kind in MODELS.items() if isinstance(model, kind)),
        "specification": plain(_options(model._specification)),
        "sample": sample_to_record(model._sample),
        "design": None if design is None else design.to_record(),
        "has_data": model._stored.has_data,
    }


def _options(specification: Specification) -> dict[str, Any]:
    """A record has the options of all parts side by side, and calls the levels ``thresholds``."""
    options = specification.options
    options["thresholds"] = options.pop("levels")
    return options


def results_record(results: Results) -> dict[str, Any]:
    fit, problem = results._fit, results._problem
    parts = {field.name: getattr(fit, field.name) for field in fields(fit)}
    by_likelihood = fit.without_data().by_likelihood
    saved = {
        "fit": parts
        | {"method": fit.method.name, "by_likelihood": by_likelihood and by_likelihood.known},
        "earlier": fit.earlier,
        "held": dict(problem.specification.held),
        "ties": problem.specification.ties,
        "scaling": problem.scaling,
        "use_t": results.use_t,
        "groups": getattr(results, "_of_groups", ()),
        **{name.lstrip("_"): getattr(results, name) for name in KEPT},
    }
    return model_record(results.model) | {"results": plain(saved)}


def from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """The results keep the likelihood and the default intervals that they were saved with."""
    if "results" not in record:
        return record
    saved, arguments = thawed(record["results"]), _fields(record)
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
    return record | {"results": plain(saved | {"shortfall": 0.0, "ties": ()})}


def from_format_2(record: dict[str, Any]) -> dict[str, Any]:
    """The results become an `EarlierFit`, which has the intervals that they were saved with."""
    if record.get("object") == "Selection":
        state = record["state"]
        return record | {"state": state | {"best": from_format_2(state["best"])}}
    if "results" not in record:
        return record
    saved = thawed(record["results"])
    fit, thresholds = saved["fit"], saved["fit"]["thresholds"]
    fit |= {
        "leverages": tuple(x.pop("leverage") for x in thresholds),
        "by_weight": True in [x.pop("by_weight", False) for x in thresholds],
        "second": fit.pop("second_opinion") or (),
        "widths": fit.get("widths", ()),
    }
    return record | {"results": plain(saved | {"earlier": True})}


def _thresholds(saved: Any) -> tuple[ThresholdEstimate, ...]:
    return tuple(ThresholdEstimate(**x | {"profile": Profile(**x["profile"])}) for x in saved)


def _fields(record: dict[str, Any]) -> dict[str, Any]:
    fields = thawed(record["specification"])
    fields["levels"] = fields.pop("thresholds", None)
    parts = {"shocks": Shocks, "switching": Switching}
    fields["window"] = fields.get("window") and Window(**fields["window"])
    return fields | {name: kind(**fields.get(name, {})) for name, kind in parts.items()}


def restore_fit(record: dict[str, Any]) -> Model | Results:
    """The model, or the results, of a record in the present format."""
    arguments, sample = _fields(record), sample_from_record(record["sample"])
    kind: Any = BandSpecification if "target" in arguments else ThresholdSpecification
    kind = LinearSpecification if record["model"] == "CAR" else kind
    design = None if record["design"] is None else Design.from_record(record["design"])
    model = MODELS[record["model"]]._from_problem(
        Problem(sample, kind.of(**arguments), None, design, record["has_data"])
    )
    return _restore_results(model, record) if "results" in record else model


def _restore_results(model: Model, record: dict[str, Any]) -> Results:
    kind, sample = type(model._specification), model._sample
    arguments, saved = _fields(record), thawed(record["results"])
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
        # Only the data that gave the estimates can give their likelihood's thresholds.
        own = problem.at_delay(fit["delay"]) if stored.has_data and fit["origin"] == "fit" else None
        fit["by_likelihood"] = LikelihoodThresholds(own, fit["options"], fit["params"], known)
    results = model._results(problem, (EarlierFit if saved["earlier"] else FitRecord)(**fit))
    results.use_t = saved["use_t"]
    description = Description(**saved["description"])
    results.__dict__.update({name: saved[name[1:]] for name in KEPT}, _description=description)
    if groups := saved.get("groups"):
        results.__dict__["_of_groups"] = tuple((Description(**x), llf) for x, llf in groups)
    return results


def copy_fit(saved: Any, memo: Any = None) -> Model | Results:
    """A copy, which unlike a file keeps the formula's functions and the user's own calendar."""
    old = saved.model if isinstance(saved, Results) else saved
    stored, sample = old._stored, old._sample.tail(old._sample.nobs)
    model = old._from_problem(
        Problem(sample, stored.specification, None, stored.design, stored.has_data)
    )
    return model if saved is old else _restore_results(model, results_record(saved))
