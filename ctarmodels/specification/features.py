"""The features of a model: the options that it uses, each by the name that a user knows.

Every field of a model's part is a feature unless it has its default. So a new option is a new
feature, which no engine supports until it says so.
"""

from __future__ import annotations

from dataclasses import field, fields
from typing import Any


def option(default: Any, feature: str | None) -> Any:
    """A field that counts as the feature of this name. For None, it only refines another option."""
    return field(default=default, metadata={"feature": feature})


def features_of(part: Any) -> set[str]:
    """The features of a dataclass of options."""
    used = (x for x in fields(part) if getattr(part, x.name) != x.default)
    return {name for x in used if (name := x.metadata.get("feature", x.name))}
