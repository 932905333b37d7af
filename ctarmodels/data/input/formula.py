"""Formulas such as ``"np.log(y) ~ x"``, through patsy, which is imported on first use.

patsy's designs cannot be saved, so `Design` keeps what it takes to build the same columns again.
A *nonlocal* term reads other rows, as ``x.shift(1)`` and ``x - x.min()`` do, and is refused on new
data. A term may be any Python code, so such ones are found by trial, on subsets and reorderings.
"""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ctarmodels.data.input.columns import find_rows
from ctarmodels.data.input.values import (
    as_row,
    is_labelled,
    is_missing,
    looks_numeric,
    named_column,
    one_column,
    read_numbers,
    unwrap,
)
from ctarmodels.data.messages import counted, listed, show
from ctarmodels.data.records import (
    index_from_record,
    index_to_record,
    label_from_record,
    label_to_record,
    plain,
)

# The names that a saved formula may use besides patsy's own.
_MODULES = {"np": np, "pd": pd}
# The number of evenly spread rows on which a term is tried alone.
_SPREAD_ROWS = 12


@dataclass(frozen=True, eq=False)
class _Side:
    """One side of a formula, with what it takes to evaluate it again in another process."""

    columns: tuple[str, ...]  # as patsy names them, without the intercept
    variables: tuple[str, ...]  # the columns of the data that it reads
    numeric: tuple[str, ...]  # those of them that are read as numbers
    levels: dict[str, list[Any]]  # of each categorical factor
    portable: bool  # whether it needs nothing from the caller's namespace
    stateful: bool  # whether it learned from the data, as center() does
    training: pd.DataFrame | None  # what it learned from
    order_free: bool = True  # whether the rows may be reordered, which under shift() they may not
    nonlocal_terms: tuple[str, ...] = ()  # those that read other rows, in order or not
    coded: dict[str, list[Any]] = field(default_factory=dict)  # the categories behind x.cat.codes
    info: Any = None  # patsy's DesignInfo, which cannot be saved

    def to_record(self) -> dict[str, Any]:
        training = None
        if self.training is not None:
            training = {
                name: index_to_record(pd.Index(column, dtype=column.dtype))
                for name, column in self.training.items()
            }
        return {
            "columns": list(self.columns),
            "variables": list(self.variables),
            "numeric": list(self.numeric),
            "levels": {
                code: [*map(label_to_record, levels)] for code, levels in self.levels.items()
            },
            "portable": self.portable,
            "stateful": self.stateful,
            "training": training,
            "rowwise": self.order_free,
            "nonlocal_terms": list(self.nonlocal_terms),
            "coded": self.coded,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> _Side:
        training = record["training"]
        if training is not None:
            training = pd.DataFrame({key: index_from_record(x) for key, x in training.items()})
        return cls(
            tuple(record["columns"]),
            tuple(record["variables"]),
            tuple(record["numeric"]),
            {code: [*map(label_from_record, levels)] for code, levels in record["levels"].items()},
            record["portable"],
            record["stateful"],
            training,
            record["rowwise"],
            tuple(record.get("nonlocal_terms", () if record["rowwise"] else record["columns"])),
            record.get("coded", {}),
        )

    @property
    def is_plain(self) -> bool:
        """Whether the columns are variables, untransformed."""
        quotes = {f"Q({mark}{name}{mark})" for name in self.variables for mark in "'\""}
        return all(column.isidentifier() or column in quotes for column in self.columns)

    def evaluate(self, terms: list[Any], frame: pd.DataFrame, *, is_new: bool) -> pd.DataFrame:
        """The columns for ``frame``, with NaN in the rows where a variable is missing."""
        import patsy

        if not self.columns:
            return pd.DataFrame(index=frame.index)
        if is_new:
            _refuse_nonlocal(self.nonlocal_terms)
        if absent := [name for name in self.variables if name not in frame.columns]:
            raise ValueError(f"the data lack {listed(absent)}")
        data = _prepare(frame, self.variables, self.numeric, self.levels)
        for name, categories in self.coded.items():
            if _categories(data[name]) != categories:
                raise ValueError(f"{show(name)} must have the categories {listed(categories)}")
        try:
            info = self.info or self._rebuild(terms, data)
            if is_new:  # A term such as x.ffill() shows what it does only on some data.
                _refuse_nonlocal(self.find_nonlocal(info.factor_infos.values(), data))
            (built,) = patsy.build_design_matrices([info], data, return_type="dataframe")
        except patsy.PatsyError as error:
            raise ValueError(error.message) from error
        if len(built) > len(frame):
            raise ValueError("a variable from outside the data has another length")
        built = built.iloc[:, int(patsy.INTERCEPT in terms) :].reindex(range(len(frame)))
        return pd.DataFrame(built.to_numpy(), index=frame.index, columns=list(self.columns))

    def find_nonlocal(self, factors: Iterable[Any], data: pd.DataFrame) -> dict[str, Any]:
        """Those of patsy's ``factors`` that read other rows of ``data``, by their code."""
        return {
            factor.factor.code: factor
            for factor in factors
            if factor.factor.code not in self.variables
            # The user's own functions are given only real data.
            and _reads_other_rows(factor, data, invent=self.portable)
        }

    def _rebuild(self, terms: list[Any], data: pd.DataFrame) -> Any:
        import patsy

        if not self.portable:
            raise ValueError("it uses a function or variable that was not saved with the model")
        if self.stateful and self.training is None:
            raise ValueError("it learned from data that have been removed")

        def pinned(factor: Any) -> Any:
            if factor.code not in self.levels:
                return factor
            return patsy.EvalFactor(f"_with_levels({factor.code}, _levels[{factor.code!r}])")

        terms = [patsy.Term([pinned(factor) for factor in term.factors]) for term in terms]
        names = _MODULES | {"_with_levels": _with_levels, "_levels": self.levels}
        training = data if self.training is None else self.training
        namespace = patsy.EvalEnvironment([names])
        return patsy.design_matrix_builders([terms], lambda: iter([training]), namespace)[0]


def _categories(column: pd.Series) -> list[Any]:
    return [plain(level) for level in getattr(column.dtype, "categories", ())]


def _refuse_nonlocal(codes: Collection[str]) -> None:
    if codes:
        raise ValueError(f"{listed(codes)} reads other rows, as shift(), min() and mean() do")


def _with_levels(values: Any, levels: list[Any]) -> Any:
    """patsy's ``C(values, levels=levels)`` for saved levels, some of which may be known by text."""
    from patsy.builtins import C

    given, known = C(values), set(levels)
    cells = [None if pd.isna(x) is True else x if x in known else plain(x) for x in given.data]
    return C(pd.Series(cells, dtype=object), given.contrast, levels)


@dataclass(frozen=True, eq=False)
class Design:
    """A formula as fitted, which builds the same columns from new data.

    Transforms such as ``center()`` and the levels of categories keep what they learned. Where a
    saved formula can no longer be evaluated, the new data may hold the built columns instead.
    """

    formula: str
    _left: _Side
    _right: _Side

    @property
    def order_free(self) -> bool:
        """Whether each row's values are the same whatever the order of the rows."""
        return self._left.order_free and self._right.order_free

    def regressors(self, data: Any) -> Any:
        """The regressors for the rows of ``data``."""
        return self._build(self._right, _parse(self.formula).rhs_termlist, data)

    def response(self, data: Any) -> Any:
        """The modelled series for the rows of ``data``."""
        built = self._build(self._left, _parse(self.formula).lhs_termlist, data)
        return built.iloc[:, 0] if isinstance(built, pd.DataFrame) else built

    def _build(self, side: _Side, terms: list[Any], data: Any) -> Any:
        frame = unwrap(data, "data")
        if not isinstance(frame, pd.DataFrame):
            if side.is_plain:
                return data
            frame = _named_values(frame, side)
        is_built = set(side.columns) <= set(frame.columns)
        if is_built and not side.portable:  # or patsy would reuse the caller's old array
            return frame[list(side.columns)]
        try:
            return side.evaluate(terms, frame, is_new=True)
        except ValueError as error:
            if is_built:
                return frame[list(side.columns)]
            raise ValueError(
                f"The formula {self.formula!r} cannot be applied to the new data: {error}. In "
                "place of its variables, the new data may be a DataFrame of the built columns "
                f"{list(side.columns)}."
            ) from error

    def without_data(self) -> Design:
        """The design without the rows that its transforms learned from."""
        sides = (replace(side, training=None) for side in (self._left, self._right))
        return Design(self.formula, *sides)

    def to_record(self) -> dict[str, Any]:
        """The design as plain values."""
        left, right = self._left.to_record(), self._right.to_record()
        return {"formula": self.formula, "response": left, "regressors": right}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Design:
        """The design that `to_record` saved."""
        sides = (_Side.from_record(record[key]) for key in ("response", "regressors"))
        return cls(record["formula"], *sides)

    def __reduce__(self) -> tuple[Any, ...]:
        return Design.from_record, (self.to_record(),)


class FormulaData(NamedTuple):
    """The arguments of `read_sample` that a formula gives. ``exog`` never holds the intercept."""

    endog: pd.Series
    exog: pd.DataFrame | None
    times: Any
    errors: Any
    outside: Any
    groups: Any
    intercept: bool
    design: Design


def read_formula(
    formula: str,
    data: Any,
    *,
    times: Any = None,
    subset: Any = None,
    errors: Any = None,
    outside: Any = None,
    groups: Any = None,
    eval_env: Any,
) -> FormulaData:
    """Evaluate ``formula`` on ``data``, keeping the rows with missing values.

    ``times``, ``errors``, ``outside`` and ``groups`` name a column, or have a row for each row of
    ``data``. ``subset`` is a mask or a list of labels. Other names than columns, ``np`` and ``pd``
    are looked up in patsy's ``eval_env``.
    """
    import patsy

    description = _parse(formula)
    frame = _as_frame(data)
    rows = None if subset is None else _subset_rows(subset, frame.index)
    times = _companion(times, "times", frame, rows)
    errors = _companion(errors, "measurement_error", frame, rows)
    outside = _companion(outside, "threshold_variable", frame, rows)
    groups = _companion(groups, "groups", frame, rows)
    if rows is not None:
        frame = frame.iloc[rows]
    if len(frame) == 0:
        raise ValueError("The data have no rows" + ("." if rows is None else " in the subset."))
    namespace = eval_env.with_outer_namespace(_MODULES)
    try:
        left, response = _learn(description.lhs_termlist, frame, namespace, is_response=True)
        right, exog = _learn(description.rhs_termlist, frame, namespace, is_response=False)
    except patsy.PatsyError as error:
        raise ValueError(
            f"The formula {formula!r} cannot be evaluated: {error.message}. The columns of the "
            f"data are {listed(frame.columns)}."
        ) from error
    if len(left.columns) != 1:
        raise ValueError(
            f"The left side of {formula!r} must be one numeric series, not {listed(left.columns)}."
        )
    intercept = patsy.INTERCEPT in description.rhs_termlist
    regressors = exog if right.columns else None
    design = Design(formula, left, right)
    companions = times, errors, outside, groups
    return FormulaData(response.iloc[:, 0], regressors, *companions, intercept, design)


def _named_values(data: Any, side: _Side) -> pd.DataFrame:
    """A Series as a row or a column of a frame. Bare values may be raw or built, so give none."""
    if not isinstance(data, pd.Series):
        return pd.DataFrame()
    rows = (as_row(data, names) for names in (side.variables, side.columns))
    return next((row for row in rows if row is not None), data.to_frame())


def _parse(formula: Any) -> Any:
    import patsy

    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ x', not a {type(formula).__name__}.")
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        raise ValueError(
            f"The formula {formula!r} cannot be read: {error.message}. "
            "A column whose name has spaces or signs is written Q('3 Mo')."
        ) from error
    if not description.lhs_termlist:
        raise ValueError(f"The formula {formula!r} names no series: write 'y ~ x' or 'y ~ 1'.")
    return description


def _as_frame(data: Any) -> pd.DataFrame:
    frame = unwrap(data, "data")
    if isinstance(frame, pd.Series) and frame.name is not None:
        return frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise TypeError("With a formula, the data must be a DataFrame with the columns it names.")
    return frame


def _subset_rows(subset: Any, index: pd.Index) -> np.ndarray:
    """The positions that a mask, a slice of labels or a list of labels picks."""
    positions = pd.Series(np.arange(len(index)), index=index)
    try:
        return np.atleast_1d(np.asarray(positions.loc[subset]))
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be a mask with {counted(len(index), 'row')} or labels of the data: "
            f"{error}"
        ) from None


def _companion(given: Any, name: str, frame: pd.DataFrame, rows: np.ndarray | None) -> Any:
    """An argument that has a row for each of the data, for the rows of the subset."""
    if isinstance(given, str):
        given = named_column(frame, given, name)
    if rows is None or not pd.api.types.is_list_like(given):
        return given
    if is_labelled(given) and not given.index.equals(frame.index):
        found = find_rows(given.index, frame.index[rows])
        return given.iloc[found] if (found >= 0).all() else given
    column = one_column(unwrap(given, name), name)
    if len(column) != len(frame):
        raise ValueError(
            f"{name} has {counted(len(column), 'row')} but the data have {len(frame):,}. "
            "Give one for each row of the data; subset is applied to both."
        )
    if isinstance(column, pd.Series):
        return column.set_axis(frame.index).iloc[rows]
    return column[rows]


def _names_in(codes: Iterable[str]) -> set[str]:
    """The variables that pieces of Python code read, those quoted by ``Q`` included."""
    names = set()
    for code in codes:
        try:
            nodes = list(ast.walk(ast.parse(code.strip(), mode="eval")))
        except SyntaxError:
            raise ValueError(
                f"{show(code)} in the formula is not a Python expression. "
                f"If it is the name of a column, write Q({code!r})."
            ) from None
        names |= {node.id for node in nodes if isinstance(node, ast.Name)}
        for node in nodes:
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
                names |= {str(part.value) for part in node.args if isinstance(part, ast.Constant)}
    return names


def _is_numeric(column: pd.Series) -> bool:
    """Whether a column holds numbers that patsy would take for categories, or fail on."""
    if column.dtype.kind in "fiu":
        return not isinstance(column.dtype, np.dtype)
    if column.dtype.kind not in "OU" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    cells = [cell for cell in column if not is_missing(cell)]
    return 2 * sum(looks_numeric(str(cell)) for cell in cells) > len(cells)


def _prepare(
    frame: pd.DataFrame, variables: Iterable[str], numeric: Iterable[str], codes: Iterable[str]
) -> pd.DataFrame:
    """The ``variables`` of ``frame`` in types that patsy reads, with the rows numbered."""
    data = pd.DataFrame(index=pd.RangeIndex(len(frame)))
    bare = {re.sub(r"^C\((\w+)[,)].*", r"\1", code) for code in codes}
    for name in variables:
        column: Any = one_column(frame[name], f"The column {show(name)}")
        if name in numeric:
            data[name] = read_numbers(column, f"The column {show(name)}", frame.index)
        elif isinstance(column.dtype, pd.StringDtype | pd.BooleanDtype | pd.ArrowDtype) or (
            name in bare
            and isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype | pd.DatetimeTZDtype)
        ):
            data[name] = pd.Series(column.to_numpy(dtype=object, na_value=None), dtype=object)
        else:
            data[name] = column.reset_index(drop=True)
    return data


def _learn(
    terms: list[Any], frame: pd.DataFrame, namespace: Any, *, is_response: bool
) -> tuple[_Side, pd.DataFrame]:
    """One side of a formula fitted to ``frame``, and its columns."""
    import patsy

    codes = [factor.code for term in terms for factor in term.factors]
    if not codes:
        return _Side((), (), (), {}, True, False, None), pd.DataFrame(index=frame.index)
    names = _names_in(codes)
    variables = tuple(sorted(name for name in names if name in frame.columns))
    categories = _names_in(code for code in codes if code.startswith("C("))
    numeric = tuple(
        name
        for name in variables
        if (is_response and len(variables) == 1)
        or (name not in categories and _is_numeric(one_column(frame[name], show(name))))
    )
    data = whole = _prepare(frame, variables, numeric, codes)
    outside = {name: namespace.namespace.get(name) for name in names.difference(variables)}
    portable = all(value is None or value is _MODULES.get(key) for key, value in outside.items())
    # One NaN would spoil what center() or a spline learns. An array from outside has every row.
    if not any(pd.api.types.is_list_like(value) for value in outside.values()):
        data = data.dropna() if data.notna().all(axis=1).any() else data
    (info,) = patsy.design_matrix_builders([terms], lambda: iter([data]), namespace)
    factors = info.factor_infos.values()
    stateful = any(factor.state["transforms"] for factor in factors)
    side = _Side(
        columns=tuple(info.column_names[int(patsy.INTERCEPT in terms) :]),
        variables=variables,
        numeric=numeric,
        levels={f.factor.code: list(f.categories) for f in factors if f.type == "categorical"},
        portable=portable,
        stateful=stateful,
        training=data if stateful and portable else None,
        coded={
            name: _categories(whole[name])
            for name in variables
            if f"{name}.cat." in " ".join(codes)
        },
        info=info,
    )
    # A term with an array from outside the data cannot be probed, as the array keeps all its rows.
    arrays = {key for key, value in outside.items() if operator.length_hint(value) == len(frame)}
    probed = (factor for factor in factors if not arrays & _names_in([factor.factor.code]))
    found = side.find_nonlocal(probed, whole)
    order_free = not any(_reads_in_order(factor, whole) for factor in found.values())
    side = replace(side, order_free=order_free, nonlocal_terms=tuple(found))
    return side, side.evaluate(terms, frame, is_new=False)


def _reads_in_order(factor: Any, data: pd.DataFrame) -> bool:
    """Whether the values of patsy's ``FactorInfo`` depend on the order of the rows."""
    rows = np.arange(len(data))
    shuffled = np.r_[rows[::2], rows[1::2]][::-1]
    return _differs(_values(factor, data), shuffled, _values(factor, data.iloc[shuffled]))


def _reads_other_rows(factor: Any, data: pd.DataFrame, *, invent: bool) -> bool:
    """Whether the values of patsy's ``FactorInfo`` depend on the other rows, or on their order.

    With ``invent``, made-up rows are added too, which shows the dependence even in a single row.
    """
    whole = _values(factor, data)
    if whole is None:
        return False
    if invent:
        numeric = _numeric(data)
        below, above = (data.assign(**dict((numeric + shift).items())) for shift in (-1, 1))
        among = _values(factor, pd.concat([below, above, data]))
        if among is not None and _differs(whole, slice(None), among[-len(data) :]):
            return True
    return _reads_in_order(factor, data) or any(
        _differs(whole, rows, _values(factor, data.iloc[rows])) for rows in _subsets(data, whole)
    )


def _numeric(data: pd.DataFrame) -> pd.DataFrame:
    return data.select_dtypes("number", exclude=["timedelta", "complexfloating"])


def _subsets(data: pd.DataFrame, values: np.ndarray) -> Iterator[Any]:
    """Each half of the rows; then single rows: some evenly spread, and the extreme ones."""
    yield from (slice(len(data) // 2), slice(len(data) // 2, None))
    rows = set(np.linspace(0, len(data) - 1, _SPREAD_ROWS).astype(int))
    numbers = _numeric(data).to_numpy(dtype=float)
    for column in np.c_[numbers, values].T if values.dtype.kind == "f" else numbers.T:
        if not (missing := np.isnan(column)).all():
            rows |= {np.nanargmin(column), np.nanargmax(column), missing.argmax()}
    if values.dtype.kind != "f":
        rows |= set(pd.Series(values[:, 0]).astype(str).drop_duplicates().index[:_SPREAD_ROWS])
    yield from (slice(row, row + 1) for row in rows)


def _values(factor: Any, data: pd.DataFrame) -> np.ndarray | None:
    """The factor as a matrix with a row for each of ``data``, or None if it gives no such thing."""
    from patsy.builtins import C

    try:
        with np.errstate(all="ignore"):
            values = factor.factor.eval(factor.state, data.reset_index(drop=True))
        if factor.type == "categorical":
            values = pd.Series(list(C(values).data), dtype=object).to_numpy(na_value=None)
        else:
            values = np.asarray(values, dtype=float)
        return np.asarray(values).reshape(len(data), factor.num_columns or 1)
    except Exception:  # The user's code may fail in any way on rows that it was not meant for.
        return None


def _differs(whole: np.ndarray | None, rows: Any, tried: np.ndarray | None) -> bool:
    """Whether a trial gave values, and they are not those ``rows`` of ``whole``."""
    if whole is None or tried is None:
        return False
    if whole.dtype.kind != "f":
        return bool((whole[rows] != tried).any())
    rounding = 1e-9 * np.abs(np.where(np.isfinite(whole), whole, 0.0)).max(axis=0)
    return not np.isclose(tried, whole[rows], rtol=0, atol=rounding, equal_nan=True).all()
