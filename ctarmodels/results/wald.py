"""Wald tests of linear hypotheses ``R params = q``.

With ``V`` the covariance of the estimates and ``d = R params - q``, the statistic is
``d' (R V R')^-1 d``, and is chi-square with as many degrees of freedom as ``R V R'`` has rank.
statsmodels computes it. This module first deals with parameters that have no standard error, and
with restrictions that the fit's own constraints already settle.
"""

from __future__ import annotations

import re
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data import Design
from ctarmodels.exceptions import Note, RankWarning, warn
from ctarmodels.inference.restrictions import Restrictions, precision
from ctarmodels.results import parameters
from ctarmodels.results.fitted import FittedModel
from ctarmodels.specification.base import Specification


class _StatsmodelsView(LikelihoodModelResults):
    """A fit as statsmodels' tests need it, with ``params`` as a plain array."""

    def __init__(self, fitted: FittedModel) -> None:
        super().__init__(fitted.model, fitted.params.to_numpy(), fitted.fit.covariance)
        self.use_t, self.df_resid = fitted.use_t, fitted.df_resid
        self.df_resid_inference = fitted.df_resid_inference
        self.cov_params = partial(parameters.cov_params, fitted)
        self.t_test, self.wald_test = partial(t_test, fitted), partial(wald_test, fitted)


def t_test(fitted: FittedModel, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
    """Test linear hypotheses one by one, such as ``"a1[0] = a1[1]"``, as statsmodels does.

    One that involves a threshold or a held parameter gives NaN. So, with a warning, does one
    whose value the fit's constraints fix.
    """
    with np.errstate(invalid="ignore"):
        test = LikelihoodModelResults.t_test(_StatsmodelsView(fitted), r_matrix, cov_p, use_t)
    imposed = _restrictions(fitted, *_parsed(fitted, r_matrix)).imposed
    if not imposed.any():
        return test
    numbers = ", ".join(str(k + 1) for k in np.flatnonzero(imposed))
    message = f"The fit's constraints fix the value of restriction {numbers}, so it has no test."
    warn([Note.warning(RankWarning, message)])
    mask = np.where(imposed, np.nan, 1.0).reshape(np.shape(test.sd))
    ratio = {"t": test.tvalue * mask}
    if test.distribution == "norm":
        ratio = {"statistic": ratio["t"], "distribution": "norm"}
    return ContrastResults(
        effect=test.effect, sd=test.sd * mask, df_denom=fitted.df_resid_inference, **ratio
    )


def t_test_pairwise(
    fitted: FittedModel,
    term_name: str,
    method: Any = "hs",
    alpha: float = 0.05,
    factor_labels: Any = None,
) -> Any:
    """Compare a coefficient such as ``"a1"`` between regimes, or a category's levels.

    The category must be a regressor of a ``CAR``, in patsy's default coding.
    The other arguments, and the ``result_frame`` of what it returns, are statsmodels' own.
    """
    from statsmodels.stats.contrast import MultiCompResult, t_test_multi

    pattern = re.compile(re.escape(term_name) + r"\[(?![DHS]\.)(T\.)?([^\]]*)\]")
    found = [pattern.fullmatch(name) for name in fitted.names]
    rows = {m[2]: row for m, row in zip(found, np.eye(len(found)), strict=True) if m}
    if any(match and match[1] for match in found):
        rows = {"reference": np.zeros(len(found))} | rows
    labels = list(rows if factor_labels is None else factor_labels)
    if len(rows) < 2 or len(labels) != len(rows):
        raise ValueError(
            f"A pairwise test needs two or more parameters named {term_name}[...], not in "
            f"Sum, Diff or Helmert coding, and a label for each. "
            f"The model has {quoted(fitted.names)}."
        )
    pairs = list(combinations(zip(labels, rows.values(), strict=True), 2))
    names = [f"{second[0]}-{first[0]}" for first, second in pairs]
    contrasts = np.array([second[1] - first[1] for first, second in pairs])
    tied = _restrictions(fitted, contrasts, np.zeros(len(pairs))).imposed
    if tied.any():
        raise ValueError(
            f"The fit's constraints fix {quoted(np.array(names)[tied].tolist())}, so not all "
            "pairs have a test. Use t_test for the others."
        )
    _require_standard_errors(parameters.cov_params(fitted, r_matrix=contrasts))
    frame = t_test_multi(_StatsmodelsView(fitted), contrasts, method, alpha, contrast_names=names)
    return MultiCompResult(
        result_frame=frame,
        contrasts=contrasts,
        term=term_name,
        contrast_labels=names,
        term_encoding_matrix=np.array(list(rows.values())),
    )


def wald_test(
    fitted: FittedModel,
    r_matrix: Any,
    cov_p: Any = None,
    invcov: Any = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
    scalar: bool = True,
) -> Any:
    """Test linear hypotheses jointly, as statsmodels does.

    A restriction that follows from the fit's constraints or from the others is left out, with a
    `RankWarning`. One that contradicts them is an error. The covariance of ``G`` clusters has
    a rank of at most ``G - 1``, and a test of more restrictions warns too.
    """
    if invcov is None:
        rows, values = _parsed(fitted, r_matrix)
        kept = _restrictions(fitted, rows, values).independent()
        r_matrix = rows[kept], values[kept]
        covariance = parameters.cov_params(fitted, r_matrix=rows[kept], cov_p=cov_p)
        _require_standard_errors(covariance)
        most = fitted.fit.cluster_df if cov_p is None else None
        invcov, rank = precision(covariance, most or len(kept))
        warn(_rank_notes(len(rows), len(kept), rank))
        df_constraints = df_constraints or rank
    arguments = r_matrix, cov_p, invcov, use_f, df_constraints, scalar
    return LikelihoodModelResults.wald_test(_StatsmodelsView(fitted), *arguments)


def wald_test_terms(
    fitted: FittedModel,
    skip_single: bool = False,
    extra_constraints: Any = None,
    combine_terms: Any = None,
    scalar: bool = True,
) -> Any:
    """A Wald test for each term, such as all the dummies of a category, as statsmodels gives.

    A threshold model has a row for each term in each regime. Thresholds and held parameters
    are left out, and so is a term that lacks a standard error.

    Parameters
    ----------
    skip_single : bool, default False
        Leave out the terms that have one parameter.
    extra_constraints : list of (name, hypothesis), optional
    combine_terms : list of str, optional
        For each, a joint test of the terms that hold it as a whole word: ``"g"`` takes in
        ``C(g)`` and ``g:x`` in every regime, but not ``sigma`` or ``age``. One that is no
        whole word takes in each regressor whose name contains it.
    scalar : bool, default True
    """
    specification = fitted.specification
    terms = _terms(specification, fitted.problem.design)
    known = parameters.bse(fitted).notna().to_numpy()

    def rows(positions: list[int]) -> FloatArray:
        return np.eye(len(known))[[at for at in positions if specification.regular[at]]]

    shown = [(x.name, rows(x.positions)) for x in terms if len(x.positions) > skip_single]
    tests = [(name, r) for name, r in shown if len(r) and not r[:, ~known].any()]
    for part in [combine_terms] if isinstance(combine_terms, str) else combine_terms or ():
        tests.append((part, rows(_positions_named(terms, part))))
        if not len(tests[-1][1]):
            raise ValueError(f"{part!r} names only thresholds or held parameters.")
    tests += list(extra_constraints or ())
    return _StatsmodelsView(fitted).wald_test_terms(True, tests, None, scalar)


def _parsed(fitted: FittedModel, hypothesis: Any) -> tuple[FloatArray, FloatArray]:
    """``R`` and ``q`` of ``R params = q``."""
    from patsy import DesignInfo

    found = DesignInfo(list(fitted.names)).linear_constraint(hypothesis)
    return found.coefs, found.constants.ravel()


def _restrictions(fitted: FittedModel, rows: FloatArray, values: FloatArray) -> Restrictions:
    fit, constraints = fitted.fit, fitted.specification.constraints
    return Restrictions(rows, values, fit.params, fit.covariance, constraints)


def _require_standard_errors(covariance: FloatArray) -> None:
    if np.isnan(covariance).any() or (np.diag(covariance) <= 0).any():
        raise ValueError(
            "The hypothesis involves a parameter that has no standard error, such as a threshold, "
            "a group's effect or a held one. For a threshold use threshold_conf_int."
        )


def _rank_notes(asked: int, independent: int, rank: int) -> list[Note]:
    if rank == asked:
        return []
    cause = "The others follow from these and from the fit's constraints, and are left out."
    if rank < independent:
        cause = "The test is of only that many combinations, as with too few clusters."
    message = (
        "The covariance of constraints does not have full rank. The number of constraints is "
        f"{asked}, but rank is {rank}. {cause}"
    )
    return [Note.warning(RankWarning, message)]


class _Term(NamedTuple):
    """A regressor's term in one regime, or one of the model's own parameters."""

    name: str
    positions: list[int]
    is_regressor: bool


def _terms(specification: Specification, design: Design | None) -> list[_Term]:
    """The terms in the order of the parameters."""
    owners = {
        name: owner
        for column, term in _terms_of_columns(specification.dynamics.exog_names, design).items()
        for name, owner in zip(*map(specification.per_regime, (column, term)), strict=True)
    }
    groups: dict[tuple[str, bool], list[int]] = {}
    for position, name in enumerate(specification.names):
        groups.setdefault((owners.get(name, name), name in owners), []).append(position)
    return [_Term(name, positions, given) for (name, given), positions in groups.items()]


def _positions_named(terms: list[_Term], part: str) -> list[int]:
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


def _terms_of_columns(columns: tuple[str, ...], design: Design | None) -> dict[str, str]:
    """The formula's term for each column, inferred from its name, as a saved model has only names.

    patsy names a column by joining the factors of its term with colons, and may leave out
    categorical ones. A column is assigned to the smallest term that could have made it.
    """
    import patsy

    owners = dict(zip(columns, columns, strict=True))
    if design is None:
        return owners
    terms = patsy.ModelDesc.from_formula(design.formula).rhs_termlist
    for term in sorted(terms, key=lambda term: len(term.factors))[::-1]:
        pattern = "".join(
            rf"({re.escape(factor.name())}(\[((?!\]:).)*\])?:)"
            + ("?" if factor.code in design._right.levels else "")
            for factor in term.factors
        )
        owners |= {x: term.name() for x in columns if re.fullmatch(pattern, x + ":")}
    return owners
