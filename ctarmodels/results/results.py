"""The results of every model."""

from __future__ import annotations

from ctarmodels.results.dynamics import DynamicsResults
from ctarmodels.results.evaluation import EvaluationResults
from ctarmodels.results.inference import InferenceResults
from ctarmodels.results.methodology import methodology
from ctarmodels.results.plotting import PlottingResults
from ctarmodels.results.summary.report import summarise
from ctarmodels.results.summary.tables import Summary


class Results(
    DynamicsResults,
    EvaluationResults,
    InferenceResults,
    PlottingResults,
):
    """A fitted model: what ``fit``, ``fit_constrained`` and ``filter`` return.

    Attributes
    ----------
    params : Series
        The estimates, by name.
    model : CAR, CTAR or ThresholdDiffusion
    method, cov_type : str
        How the estimates and their covariance were made.
    converged : bool
        Whether the search reached an optimum; a closed form always does.

    Examples
    --------
    >>> import numpy as np
    >>> import ctarmodels as ct
    >>> results = ct.CAR(np.log10(ct.datasets.load_lynx()), order=2).fit()
    >>> results.params.round(2).to_dict()
    {'mean': 2.9, 'a1': 0.51, 'a2': 0.51, 'sigma': 0.4}
    >>> round(results.llf, 2)
    2.82
    """

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """The report of the fit, for printing or for ``as_html`` and ``as_latex``.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the intervals.
        title : str, optional
            A heading in place of the model's name.

        Returns
        -------
        Summary
        """
        return summarise(self, alpha, title)

    def methodology(self) -> str:
        """How these results were computed, in plain text for a paper.

        It gives the model, the likelihood, the search, the covariance, the intervals and each
        correction that was applied, with references. :doc:`/inference` has the formulas.

        Examples
        --------
        >>> import numpy as np
        >>> import ctarmodels as ct
        >>> results = ct.CAR(np.log10(ct.datasets.load_lynx()), order=2).fit()
        >>> [part.partition(".")[0] for part in results.methodology().split("\\n\\n")][:4]
        ['Model', 'Likelihood', 'Estimation', 'Covariance']
        """
        return methodology(self)
