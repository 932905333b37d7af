"""The parameters that belong together in a Wald test: the columns of one term of a formula."""

from __future__ import annotations

import re
from typing import NamedTuple

from ctarmodels._checks import quoted
from ctarmodels.data import Design
from ctarmodels.specification.base import Specification


class Term(NamedTuple):
    """A regressor's term in one regime, or one of the model's own parameters."""

    name: str
    positions: list[int]
    is_regressor: bool


def terms_of(specification: Specification, design: Design | None) -> list[Term]:
    """The terms in the order of the parameters."""
    owners = {
        name: owner
        for column, term in _owners(specification.dynamics.exog_names, design).items()
        for name, owner in zip(*map(specification.per_regime, (column, term)), strict=True)
    }
    groups: dict[tuple[str, bool], list[int]] = {}
    for position, name in enumerate(specification.names):
        groups.setdefault((owners.get(name, name), name in owners), []).append(position)
    return [Term(name, positions, given) for (name, given), positions in groups.items()]


def positions_named(terms: list[Term], part: str) -> list[int]:
    """The parameters of the terms that hold ``part`` as a whole word.

    If none does, ``part`` may be any piece of a regressor's name, or the letter of ``a1``, ``a2``.
    """
    text = re.escape(part)
    word = re.compile(rf"(?!(?<=\w)\w){text}(?!(?<=\w)\w)")
    found = [term for term in terms if word.search(term.name)] or [
        term
        for term in terms
        if (part in term.name if term.is_regressor else re.match(rf"{text}\d", term.name))
    ]
    if not found:
        names = quoted(term.name for term in terms)
        raise ValueError(f"combine_terms has {part!r}, which is in none of the terms {names}.")
    return [position for term in found for position in term.positions]


def _owners(columns: tuple[str, ...], design: Design | None) -> dict[str, str]:
    """The term of each column, by patsy's rules for naming columns, as a saved model has no more.

    A column joins the factors of its term with colons, and may leave out categorical ones. It
    belongs to the smallest term that could have made it.
    """
    import patsy

    owners = dict(zip(columns, columns, strict=True))
    if design is None:
        return owners
    terms = patsy.ModelDesc.from_formula(design.formula).rhs_termlist
    for term in sorted(terms, key=lambda term: len(term.factors))[::-1]:
        pattern = "".join(
            rf"({re.escape(factor.name())}(\[((?!\]:).)*\])?:)"
            + "?" * (factor.code in design._right.levels)
            for factor in term.factors
        )
        owners |= {x: term.name() for x in columns if re.fullmatch(pattern, x + ":")}
    return owners
