"""The estimates as statsmodels reports them: errors, intervals and Wald tests."""

from __future__ import annotations

import re
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from ctarmodels._checks import check_alpha, check_choice, check_count, quoted
from ctarmodels._typing import FloatArray
from ctarmodels.exceptions import Note, RankWarning, warn
from ctarmodels.inference.restrictions import Restrictions, precision
from ctarmodels.inference.threshold_intervals import INTERVAL_METHODS
from ctarmodels.results.base import BaseResults
from ctarmodels.results.terms import positions_named, terms_of


def _require_errors(covariance: FloatArray) -> None:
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


class ParameterResults(BaseResults):
    """The part of `Results` that gives the accuracy of the parameters."""

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN for a threshold at a jump, and for a held parameter.

        By default a likelihood's are averaged over its thresholds; see `methodology`.
        """
        return pd.Series(np.sqrt(np.diag(self._fit.covariance)), self._names)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        size = self.tvalues.abs().to_numpy()
        df = self.df_resid_inference
        return pd.Series(
            2 * (stats.t.sf(size, df) if self.use_t else special.ndtr(-size)), self._names
        )

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the estimates, or of linear combinations of them.

        The arguments are those of statsmodels; ``column`` may hold names or positions. A result
        is NaN only where it involves a parameter that has no standard error.
        """
        if column is not None and (r_matrix is not None or other is not None):
            raise ValueError("column must be given without r_matrix and other.")
        if other is not None and r_matrix is None:
            raise ValueError("other needs r_matrix.")
        own = self._fit.covariance * (1.0 if scale is None else scale)
        covariance = own if cov_p is None else np.asarray(cov_p, dtype=float)
        if r_matrix is None:
            frame = pd.DataFrame(covariance, self._names, self._names)
            if column is None:
                return frame
            return (frame.iloc if np.asarray(column).dtype.kind in "iu" else frame.loc)[
                column, column
            ]
        left = np.asarray(r_matrix, dtype=float)
        right = left if other is None else np.asarray(other, dtype=float)
        unknown = np.isnan(np.diag(covariance))
        lost = np.logical_or.outer(
            *((side[..., unknown] != 0).any(axis=-1) for side in (left, right))
        )
        return np.where(lost, np.nan, left @ np.nan_to_num(covariance) @ right.T)[()]

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Confidence intervals; a threshold's row is that of `threshold_conf_int`.

        With an estimated threshold, a likelihood's intervals are the central parts of the normal
        laws at each threshold, averaged by its weight. They are not the estimate plus and minus a
        multiple of `bse`. Some estimates are skewed, so their laws are normal in another scale: in
        ``1 / nu``, in the roots of widths and of the volatility's alphas and rates, and under GARCH
        in ``1 / sigma^2``. See `methodology`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level.
        cols : list, optional
            The names or positions of the parameters that are wanted.

        Returns
        -------
        DataFrame
            The lower ends in column 0 and the upper ends in column 1.
        """
        ends = self._intervals(alpha)
        warn(self._fit.later_notes)
        if cols is None:
            return ends
        return (ends.iloc if np.asarray(cols).dtype.kind in "iu" else ends.loc)[cols]

    @property
    def _df(self) -> int | None:
        return self.df_resid_inference if self.use_t else None

    def _intervals(self, alpha: float) -> pd.DataFrame:
        specification = self._problem.specification
        ends = self._fit.parameter_intervals(specification, check_alpha(alpha), self._df)
        ends = pd.DataFrame(ends, self._names)
        if len(thresholds := self._threshold_intervals(alpha, None)):
            ends.loc[thresholds.index] = thresholds.to_numpy()
        for name, constant, ((base, weight), *others) in specification.ties:
            if not others:
                ends.loc[name] = np.sort(constant + weight * ends.loc[base].to_numpy())
        return ends

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table of the summary: estimates, standard errors, tests and intervals."""
        frame = self._frame(alpha)
        warn(self._fit.later_notes)
        return frame

    def _frame(self, alpha: float) -> pd.DataFrame:
        ends, letter = self._intervals(alpha), "t" if self.use_t else "z"
        columns = {"coef": self.params, "std err": self.bse, letter: self.tvalues}
        return pd.DataFrame(
            columns | {f"P>|{letter}|": self.pvalues, "lower": ends[0], "upper": ends[1]}
        )

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, such as ``"a1[0] = a1[1]"``, as statsmodels does.

        One that involves a threshold or a held parameter gives NaN. So, with a warning, does one
        whose value the fit's constraints fix.
        """
        with np.errstate(invalid="ignore"):
            test = LikelihoodModelResults.t_test(self._unlabelled(), r_matrix, cov_p, use_t)
        imposed = self._restrictions(*self._parsed(r_matrix)).imposed
        if not imposed.any():
            return test
        numbers = ", ".join(str(k + 1) for k in np.flatnonzero(imposed))
        message = (
            f"The fit's constraints fix the value of restriction {numbers}, so it has no test."
        )
        warn([Note.warning(RankWarning, message)])
        lost = np.where(imposed, np.nan, 1.0).reshape(np.shape(test.sd))
        ratio = {"t": test.tvalue * lost}
        if test.distribution == "norm":
            ratio = {"statistic": ratio["t"], "distribution": "norm"}
        return ContrastResults(
            effect=test.effect, sd=test.sd * lost, df_denom=self.df_resid_inference, **ratio
        )

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Compare a coefficient such as ``"a1"`` between regimes, or a category's levels.

        The category must be a regressor of a ``CAR``, in patsy's default coding.
        The other arguments, and the ``result_frame`` of what it returns, are statsmodels' own.
        """
        from statsmodels.stats.contrast import MultiCompResult, t_test_multi

        pattern = re.compile(re.escape(term_name) + r"\[(?![DHS]\.)(T\.)?([^\]]*)\]")
        found = [pattern.fullmatch(name) for name in self._names]
        rows = {m[2]: row for m, row in zip(found, np.eye(len(found)), strict=True) if m}
        if any(match and match[1] for match in found):
            rows = {"reference": np.zeros(len(found))} | rows
        labels = list(rows if factor_labels is None else factor_labels)
        if len(rows) < 2 or len(labels) != len(rows):
            raise ValueError(
                f"A pairwise test needs two or more parameters named {term_name}[...], not in "
                f"Sum, Diff or Helmert coding, and a label for each. "
                f"The model has {quoted(self._names)}."
            )
        pairs = list(combinations(zip(labels, rows.values(), strict=True), 2))
        names = [f"{second[0]}-{first[0]}" for first, second in pairs]
        contrasts = np.array([second[1] - first[1] for first, second in pairs])
        tied = self._restrictions(contrasts, np.zeros(len(pairs))).imposed
        if tied.any():
            raise ValueError(
                f"The fit's constraints fix {quoted(np.array(names)[tied].tolist())}, so not all "
                "pairs have a test. Use t_test for the others."
            )
        _require_errors(self.cov_params(r_matrix=contrasts))
        frame = t_test_multi(self, contrasts, method, alpha, contrast_names=names)
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=np.array(list(rows.values())),
        )

    def wald_test(
        self,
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
        plain = self._unlabelled()
        if invcov is None:
            rows, values = self._parsed(r_matrix)
            kept = self._restrictions(rows, values).independent()
            r_matrix = rows[kept], values[kept]
            covariance = self.cov_params(r_matrix=rows[kept], cov_p=cov_p)
            _require_errors(covariance)
            most = self._fit.cluster_df if cov_p is None else None
            invcov, rank = precision(covariance, most or len(kept))
            warn(_rank_notes(len(rows), len(kept), rank))
            df_constraints = df_constraints or rank
        arguments = r_matrix, cov_p, invcov, use_f, df_constraints, scalar
        return LikelihoodModelResults.wald_test(plain, *arguments)

    def wald_test_terms(
        self,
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
        specification = self._problem.specification
        terms, known = terms_of(specification, self._problem.design), self.bse.notna().to_numpy()

        def rows(positions: list[int]) -> FloatArray:
            return np.eye(len(known))[[at for at in positions if specification.regular[at]]]

        shown = [(x.name, rows(x.positions)) for x in terms if len(x.positions) > skip_single]
        tests = [(name, r) for name, r in shown if len(r) and not r[:, ~known].any()]
        for part in [combine_terms] if isinstance(combine_terms, str) else combine_terms or ():
            tests.append((part, rows(positions_named(terms, part))))
            if not len(tests[-1][1]):
                raise ValueError(f"{part!r} names only thresholds or held parameters.")
        return super().wald_test_terms(True, tests + list(extra_constraints or ()), None, scalar)

    def _parsed(self, hypothesis: Any) -> tuple[FloatArray, FloatArray]:
        """``R`` and ``q`` of ``R params = q``."""
        from patsy import DesignInfo

        found = DesignInfo(list(self._names)).linear_constraint(hypothesis)
        return found.coefs, found.constants.ravel()

    def _restrictions(self, rows: FloatArray, values: FloatArray) -> Restrictions:
        fit, constraints = self._fit, self._problem.specification.constraints
        return Restrictions(rows, values, fit.params, fit.covariance, constraints)

    def _unlabelled(self) -> Self:
        """A view whose ``params`` is the plain array that statsmodels' tests index."""
        plain = self._clone()
        plain.params = self.params.to_numpy()
        return plain

    @property
    def thresholds(self) -> pd.Series:
        """Every threshold, estimated or fixed."""
        levels = self._regimes.thresholds
        return pd.Series(levels, [f"threshold[{k}]" for k in range(len(levels))], name="threshold")

    def threshold_conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Confidence intervals for the estimated thresholds, within the range of the data.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level.
        method : str, optional
            ``"integrated"``, the default of every likelihood, is the central ``1 - alpha`` of the
            profile likelihood's integral; there ``"profile"`` is the same. An end is open, and so
            at the end of the data, if the profile is still high at that limit of the search.
            ``"su_chan"`` is the law of Su and Chan's estimator at the spacing of the data. It is
            the default of a closed form, unless it does not apply; the most accurate likelihood's
            ``"integrated"`` interval then takes its place, and the summary says so.
            ``"hansen"`` is the hull of the thresholds within Hansen's (2000) cut-off of the best
            objective, and a closed form's ``"profile"`` the hull at the cut-off of its own law.
            ``"su_chan_continuous"`` is the law for a continuous record and ``"su_chan_printed"``
            that law as they print it; both cover too little.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, with a row for each estimated threshold, or for a band's
            ``centre`` and ``half_width``. They are NaN where
            the parameters were given, not fitted.
        """
        if method is not None:
            check_choice("method", method, INTERVAL_METHODS)
        if str(method).startswith("su_chan") and not self._problem.specification.jumps_at_level:
            raise ValueError(
                f"method={method!r} is the law of a free jump at the present level, which this "
                "model does not have. Use 'profile' or 'hansen'."
            )
        ends = self._threshold_intervals(alpha, method)
        warn(self._fit.later_notes if method is None else ())
        return ends

    def _threshold_intervals(self, alpha: float, method: str | None) -> pd.DataFrame:
        specification, fit = self._problem.specification, self._fit
        names = self._names[specification.threshold_positions[specification.searched]]
        ends = fit.threshold_intervals(specification, check_alpha(alpha), self._df, method)
        return pd.DataFrame(ends if fit.thresholds else np.nan, names, ["lower", "upper"])

    def threshold_profile(self, number: int | None = None) -> pd.Series:
        """The objective along one threshold, less its best value, with the others at theirs.

        Parameters
        ----------
        number : int, optional
            Which threshold; by default the first estimated one.

        Returns
        -------
        Series
            Indexed by the levels that the search scored. For the closed-form methods it is the
            quasi-log-likelihood over the mean variance at the threshold.
        """
        profiles, searched = self._profiles, self._problem.specification.searched.tolist()
        if number is not None and check_count("number", number, 0, 99) not in searched:
            raise ValueError(f"number must be one of the estimated thresholds, {searched}.")
        number = searched[0] if number is None else number
        profile = profiles[searched.index(number)]
        levels = pd.Index(
            profile.levels,
            name=self._names[self._problem.specification.threshold_positions[number]],
            copy=True,
        )
        return pd.Series(0.0 - profile.drop, levels, name="objective")
