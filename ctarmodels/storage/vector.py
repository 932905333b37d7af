"""The records of the vector models, their results and their forecasts."""

from __future__ import annotations

from typing import Any

from ctarmodels.data import sample_from_record, sample_to_record
from ctarmodels.data.vector import VectorSample
from ctarmodels.engines.estimate import Profile
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.exceptions import Note
from ctarmodels.inference.mixture import Mixture
from ctarmodels.inference.vector.fitting import Settings, VectorFit
from ctarmodels.models.vector import VectorCAR, VectorCTAR, VectorModel
from ctarmodels.results import Prediction
from ctarmodels.results.vector.fitted import FittedSystem
from ctarmodels.results.vector.prediction import VectorPrediction
from ctarmodels.results.vector.results import VectorResults
from ctarmodels.specification.switching import Switching
from ctarmodels.specification.vector import VectorSpecification
from ctarmodels.storage import objects
from ctarmodels.storage.fits import decode, encode
from ctarmodels.storage.objects import Codec

_MODELS = {kind.__name__: kind for kind in (VectorCAR, VectorCTAR)}
_SAMPLE = ("values", "names", "spread", "windows", "slack")


def _read_specification(record: Any) -> VectorSpecification:
    fields = decode(record)
    return VectorSpecification(**fields | {"switching": Switching(**fields["switching"])})


def _write_model(model: VectorModel) -> dict[str, Any]:
    return {
        "model": next(name for name, kind in _MODELS.items() if isinstance(model, kind)),
        "specification": encode(model._specification),
        "sample": encode({name: getattr(model._sample, name) for name in _SAMPLE}),
        "rows": sample_to_record(model._sample.rows),
    }


def _read_model(record: dict[str, Any]) -> VectorModel:
    sample = VectorSample(rows=sample_from_record(record["rows"]), **decode(record["sample"]))
    return _MODELS[record["model"]]._of(sample, _read_specification(record["specification"]))


def _write_results(results: VectorResults) -> dict[str, Any]:
    fitted = results._fitted
    own = {"constrained": encode(fitted.specification), "fit": encode(fitted.fit)}
    return _write_model(fitted.model) | own


def _read_results(record: dict[str, Any]) -> VectorResults:
    model, fields = _read_model(record), decode(record["fit"])
    fields |= {
        "mixture": Mixture(**fields["mixture"]),
        "settings": Settings(**fields["settings"]),
        "profiles": tuple(Profile(**profile) for profile in fields["profiles"]),
        "notes": tuple(Note(**note) for note in fields["notes"]),
    }
    problem = VectorProblem(model._sample, _read_specification(record["constrained"]))
    return VectorResults(FittedSystem(model, problem, VectorFit(**fields)))


def _write_prediction(saved: VectorPrediction) -> dict[str, Any]:
    return {name: objects.CODECS[Prediction].write(part) for name, part in saved._parts.items()}


def _read_prediction(record: dict[str, Any]) -> VectorPrediction:
    return VectorPrediction(
        {name: objects.CODECS[Prediction].read(x) for name, x in record.items()}
    )


CODECS: dict[type, Codec] = {
    **{kind: Codec(_write_model, _read_model) for kind in _MODELS.values()},
    VectorResults: Codec(_write_results, _read_results),
    VectorPrediction: Codec(_write_prediction, _read_prediction),
}
