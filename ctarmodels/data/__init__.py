"""Reading a user's data into a validated `Sample`, and converting between dates and model time."""

from ctarmodels.data.input.extending import (
    append_sample,
    index_by_times,
    read_future_exog,
    read_future_outside,
    read_like,
)
from ctarmodels.data.input.formula import Design, read_formula
from ctarmodels.data.input.reading import (
    backfill_lead,
    read_sample,
    require_above,
    require_estimable,
    require_nonnegative,
    require_positive,
    require_same_unit,
)
from ctarmodels.data.records import (
    array_from_record,
    array_to_record,
    index_from_record,
    index_to_record,
    sample_from_record,
    sample_to_record,
)
from ctarmodels.data.sample import Sample

__all__ = [
    "Design",
    "Sample",
    "append_sample",
    "array_from_record",
    "array_to_record",
    "backfill_lead",
    "index_by_times",
    "index_from_record",
    "index_to_record",
    "read_formula",
    "read_future_exog",
    "read_future_outside",
    "read_like",
    "read_sample",
    "require_above",
    "require_estimable",
    "require_nonnegative",
    "require_positive",
    "require_same_unit",
    "sample_from_record",
    "sample_to_record",
]
