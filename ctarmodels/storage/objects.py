"""The records of the public objects other than models and results."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from ctarmodels.data import index_from_record, index_to_record
from ctarmodels.data.records import label_from_record, label_to_record
from ctarmodels.data.time.week import Week
from ctarmodels.engines import laws
from ctarmodels.engines.diffusion.exits import ExactExit, MonitoredPassage
from ctarmodels.engines.diffusion.laws import BridgeLaw, TransitionLaw
from ctarmodels.engines.diffusion.passage import ExactPassage
from ctarmodels.engines.diffusion.recursion import ExactFilter
from ctarmodels.engines.diffusion.score_law import ScoreLaw
from ctarmodels.engines.diffusion.stationary import NumericalLaw, StationaryLaw
from ctarmodels.engines.laws import OneShockLaw
from ctarmodels.engines.transformed import TransformedLaw
from ctarmodels.processes.car import CARProcess
from ctarmodels.processes.simulated_passage import SimulatedPassage
from ctarmodels.processes.threshold import CTARProcess, ThresholdDiffusionProcess
from ctarmodels.results import (
    Bootstrap,
    Comparison,
    FirstPassage,
    HypothesisTest,
    Prediction,
    Summary,
)
from ctarmodels.results.prediction import PanelPrediction
from ctarmodels.results.summary.tables import Block, escaping, plain_table
from ctarmodels.selection import Selection
from ctarmodels.specification.coefficients import Extension, Regimes
from ctarmodels.specification.scaling import Scaling
from ctarmodels.specification.shocks import Shocks
from ctarmodels.specification.switching import Switching
from ctarmodels.storage.fits import decode, encode, restore_fit, results_record


class Codec(NamedTuple):
    """The functions that turn one class of object into builtin values, and back."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


#: Each kind of predictive law, and the attributes that are its arguments.
_LAWS: dict[str, tuple[type, tuple[str, ...]]] = {
    "normal": (laws.NormalLaw, ("mean", "variance")),
    "transition": (TransitionLaw, ("regimes", "starts", "horizons")),
    "shock": (OneShockLaw, ("centre", "sd", "dist", "shape", "reflected")),
    "score": (ScoreLaw, ("source", "rows")),
    "simulated": (laws.SimulatedLaw, ("draws",)),
    "bridge": (BridgeLaw, ("regimes", "steps", "intercepts", "extent")),
}
#: The tables that make up a stationary law.
_STATIONARY = (
    *("gamma", "tail_index", "levels", "cuts", "origins", "push", "pull"),
    *("offsets", "edges", "below", "above", "shift"),
)


def _read_regimes(fields: dict[str, Any]) -> Regimes:
    if extension := fields.get("extension"):
        extension = Extension(**extension | {"switching": Switching(**extension["switching"])})
    fields["extension"] = extension
    return Regimes(**fields)


def _write_law(law: Any) -> dict[str, Any]:
    if isinstance(law, laws.JoinedLaw):
        parts = [_write_law(part) for part in law.parts]
        return {"kind": "joined", "moments": encode(tuple(law.moments)), "parts": parts}
    if isinstance(law, TransformedLaw):
        table = encode((law.knots, law.images, *law.moments))
        return {"kind": "transformed", "law": _write_law(law.law), "table": table}
    kind, names = next((k, names) for k, (cls, names) in _LAWS.items() if type(law) is cls)
    return {"kind": kind, "arguments": encode({name: getattr(law, name) for name in names})}


def _read_law(record: dict[str, Any]) -> laws.Law:
    if record["kind"] == "joined":
        return laws.JoinedLaw(decode(record["moments"]), *map(_read_law, record["parts"]))
    if record["kind"] == "transformed":
        return TransformedLaw(_read_law(record["law"]), *decode(record["table"]))
    arguments = decode(record["arguments"])
    if "regimes" in arguments:
        arguments["regimes"] = _read_regimes(arguments["regimes"])
    if source := arguments.get("source"):
        parts = {"regimes": _read_regimes(source["regimes"]), "shocks": Shocks(**source["shocks"])}
        arguments["source"] = ExactFilter(**source | parts)
    return _LAWS[record["kind"]][0](**arguments)


def _write_prediction(saved: Prediction) -> dict[str, Any]:
    history = saved._history
    return {
        "law": _write_law(saved._law),
        "indexes": [index_to_record(index) for index in (saved._index, history.index)],
        "rest": encode((saved._scaling, saved._thresholds, history.to_numpy(), history.name)),
        "chances": encode(saved._chances),
    }


def _read_prediction(record: dict[str, Any]) -> Prediction:
    index, past = map(index_from_record, record["indexes"])
    scaling, thresholds, values, name = decode(record["rest"])
    history = pd.Series(values, past, name=name)
    law, chances = _read_law(record["law"]), decode(record["chances"])
    return Prediction(law, index, Scaling(**scaling), thresholds, history, chances)


def _write_groups(saved: PanelPrediction) -> dict[str, Any]:
    parts = [(label_to_record(label), _write_prediction(x)) for label, x in saved._parts.items()]
    return {"parts": parts, "title": label_to_record(saved._title)}


def _read_groups(record: dict[str, Any]) -> PanelPrediction:
    parts = {label_from_record(label): _read_prediction(x) for label, x in record["parts"]}
    return PanelPrediction(parts, label_from_record(record["title"]))


def _read_stationary(record: Any) -> StationaryLaw:
    law = object.__new__(StationaryLaw)
    vars(law).update({f"_{name}": table for name, table in decode(record).items()})
    return law


def _write_passage(saved: FirstPassage) -> Any:
    return encode({name.lstrip("_"): value for name, value in vars(saved).items()})


def _read_passage(record: Any) -> FirstPassage:
    fields = decode(record)
    law = fields.pop("law")
    if "regimes" not in law:
        return FirstPassage(SimulatedPassage(**law), **fields)
    exits = ExactPassage if law.get("end") is None else ExactExit
    kind: Any = MonitoredPassage if "monitor" in law else exits
    return FirstPassage(kind(**law | {"regimes": _read_regimes(law["regimes"])}), **fields)


def _write_bootstrap(saved: Bootstrap) -> Any:
    arrays = {"params": saved.params.to_numpy(), "estimates": saved.estimates.to_numpy()}
    return encode(vars(saved) | arrays | {"names": tuple(saved.estimates.index)})


def _read_bootstrap(record: Any) -> Bootstrap:
    fields = decode(record)
    names = list(fields.pop("names"))
    fields["params"] = pd.DataFrame(fields["params"], columns=names)
    return Bootstrap(**fields | {"estimates": pd.Series(fields["estimates"], names)})


def _write_selection(saved: Selection) -> dict[str, Any]:
    table = saved.table.reset_index().to_dict("list")
    return vars(saved) | {"table": table, "best": results_record(saved.best)}


def _read_selection(record: dict[str, Any]) -> Selection:
    table = pd.DataFrame(record["table"])
    table = table.set_index("model" if "model" in table else ["order", "k_regimes"])
    return Selection(**record | {"table": table, "best": restore_fit(record["best"])})


def _write_summary(saved: Summary) -> dict[str, Any]:
    """Tables that the user has added stay statsmodels' own objects."""
    return {
        "title": saved._title,
        "facts": saved._facts,
        "header": saved._header[1:],
        "blocks": [tuple(block) for block in saved._blocks],
        "text": saved.extra_txt,
        "added": [plain_table(table) for table in saved._added],
    }


def _read_summary(record: dict[str, Any]) -> Summary:
    left, right = ([(row[k], row[k + 1]) for row in record["facts"]] for k in (0, 2))
    blocks = [Block(*block) for block in record["blocks"]]
    summary = Summary(record["title"], left, right, record["header"], blocks, [])
    summary.extra_txt = record["text"]
    summary.tables += map(escaping, record["added"])
    return summary


def _by_attributes(kind: type) -> Codec:
    return Codec(lambda saved: encode(vars(saved)), lambda record: kind(**decode(record)))


def _of_process(kind: type) -> Codec:
    def read(record: Any) -> Any:
        arguments = decode(record)
        week = Week.from_record(arguments.pop("week", None))
        process = kind(**arguments)
        process._week = week
        return process

    return Codec(lambda process: encode(process._arguments | {"week": tuple(process._week)}), read)


CODECS: dict[type, Codec] = {
    **{kind: _of_process(kind) for kind in (CARProcess, CTARProcess, ThresholdDiffusionProcess)},
    StationaryLaw: Codec(
        lambda law: encode({name: getattr(law, f"_{name}") for name in _STATIONARY}),
        _read_stationary,
    ),
    NumericalLaw: Codec(
        lambda law: encode(law.regimes),
        lambda record: NumericalLaw(_read_regimes(decode(record))),
    ),
    HypothesisTest: _by_attributes(HypothesisTest),
    Prediction: Codec(_write_prediction, _read_prediction),
    FirstPassage: Codec(_write_passage, _read_passage),
    PanelPrediction: Codec(_write_groups, _read_groups),
    Comparison: _by_attributes(Comparison),
    Bootstrap: Codec(_write_bootstrap, _read_bootstrap),
    Selection: Codec(_write_selection, _read_selection),
    Summary: Codec(_write_summary, _read_summary),
}
