"""The maximum over the regular parameters, by Fisher scoring with Marquardt's damping."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.engines.vector.likelihood import VectorLikelihood

#: What is added in turn to the information, scaled to a unit diagonal, until a step gains.
_DAMPING = (1e-11, 1e-5, 1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3, 1e5)
#: A step must gain this share of what the quadratic predicts.
_SUFFICIENT = 0.1
#: A search that can take no step has converged if the quadratic predicts less than this gain.
_STALLED = 1e-3
#: The bound of a correlation's coordinate, at which it is within 1e-5 of one.
_STEEPEST = 200.0


class Top(NamedTuple):
    """Where a climb ended, in standard units."""

    params: FloatArray
    value: float
    converged: bool = True
    iterations: int = 0


class Climber:
    """Moves the regular parameters of a likelihood, in coordinates that keep them admissible.

    Those are the logarithm of a sigma and the square of a noise. For the correlations they are the
    rows of a Cholesky factor over their diagonal entries, unless a constraint involves any.
    ``moving`` has the positions of the parameters to move, if those are not all the regular ones.
    """

    def __init__(self, likelihood: VectorLikelihood, moving: IntArray | None = None) -> None:
        self.likelihood, self.problem = likelihood, likelihood.problem
        self.model = model = likelihood.specification
        self.moving = model.regular if moving is None else moving
        self.logged, self.squared = (
            np.isin(self.moving, model.at(x)) for x in ("sigma", "noise_sd")
        )
        self.factored = model.size > 1 and not model.binds(model.at("corr"))
        steep = np.isin(self.moving, model.at("corr")) & self.factored
        self.upper = np.where(steep, _STEEPEST, np.inf)
        self.lower = np.where(self.squared, 0.0, -self.upper)
        self._shifts = likelihood.step * np.eye(len(self.moving) + 1, len(self.moving), -1)

    def _squares(self, params: FloatArray, symmetric: bool) -> FloatArray:
        """The entries for the correlations, below a unit diagonal and perhaps above it."""
        model, (one, other) = self.model, self.model.pairs
        entries = params[..., model.positions["corr"]].reshape(-1, len(one))
        squares = np.zeros((len(entries), model.size, model.size)) + np.eye(model.size)
        squares[:, other, one], squares[:, one, other] = entries, entries * symmetric
        return squares

    def encode(self, params: FloatArray) -> FloatArray:
        params, (one, other) = params.copy(), self.model.pairs
        if self.factored:
            roots = np.linalg.cholesky(self._squares(params, True))
            slopes = roots[:, other, one] / roots[:, other, other]
            params[self.model.positions["corr"]] = slopes.ravel()
        x = params[self.moving]
        x[self.logged], x[self.squared] = np.log(x[self.logged]), x[self.squared] ** 2
        return np.clip(x, self.lower, self.upper)

    def decode(self, x: FloatArray, others: FloatArray) -> FloatArray:
        """A vector for each row of ``x``, with the parameters that do not move from ``others``."""
        params, moved = others[np.newaxis].repeat(len(x), axis=0), x.copy()
        np.exp(x, out=moved, where=self.logged)
        params[:, self.moving] = np.sqrt(x, out=moved, where=self.squared)
        if self.factored:
            roots, (one, other) = self._squares(params, False), self.model.pairs
            roots /= np.sqrt((roots * roots).sum(axis=2, keepdims=True))
            corr = (roots @ roots.swapaxes(1, 2))[:, one, other]
            params[:, self.model.positions["corr"]] = corr.reshape(len(x), -1)
        return self.problem.impose(params)

    def around(self, x: FloatArray, others: FloatArray) -> FloatArray:
        """The parameters at ``x``, and one step away in each coordinate."""
        return self.decode(x + self._shifts, others)

    def on_bounds(self, x: FloatArray) -> BoolArray:
        return (x <= self.lower + 1e-12) | (np.abs(x) >= self.upper * (1 - 1e-6))

    def climb(
        self,
        start: FloatArray,
        maxiter: int,
        tolerance: float | None = None,
        floor: float = -np.inf,
    ) -> Top:
        """Climb until the predicted gain is below ``tolerance``, or cannot reach ``floor``.

        The gain that is left is then added to the value. Near the top the information is updated
        by the BFGS formula, as scoring converges slowly if the model is wrong.
        """
        with np.errstate(all="ignore"):
            try:
                return self._climb(start, maxiter, tolerance or self.likelihood.tolerance, floor)
            except np.linalg.LinAlgError:
                return Top(start, -np.inf, False)

    def _climb(self, start: FloatArray, maxiter: int, tolerance: float, floor: float) -> Top:
        x, top, gain = self.encode(start), Top(start, -np.inf, False), np.inf
        previous: tuple[FloatArray, FloatArray, FloatArray] | None = None
        for iteration in range(maxiter + 1):
            batch = self.around(x, start)
            if gain > 20 * tolerance:  # After a smaller step, what `settle` computes still serves.
                self.likelihood.settle(batch[0])
            value, scores, information = self.likelihood.slopes(batch)
            gradient = scores.sum(axis=1)
            if not np.isfinite(value + gradient.sum() + information.sum()):
                return top
            if previous is not None:
                information = _updated(information, x, gradient, previous)
            blocked = ((x <= self.lower) & (gradient < 0)) | ((x >= self.upper) & (gradient > 0))
            steps = _damped_steps(information, gradient, ~blocked)
            gain, top = float(gradient @ steps[0]) / 2, Top(batch[0], value, False, iteration)
            if gain < tolerance:
                if np.abs(steps[0]).max(initial=0.0) < 0.5:
                    moved = np.clip(x + steps[:1], self.lower, self.upper)
                    return Top(self.decode(moved, start)[0], value + gain, True, iteration)
                return top._replace(converged=True)
            if value + 2 * gain < floor:
                return top._replace(value=value + gain)
            # In a long series the bias of the differences alone predicts a slight gain.
            for step in steps[:3] if gain < _STALLED else steps:
                moved = np.clip(x + step, self.lower, self.upper)
                step, tried = moved - x, self.decode(moved[np.newaxis], start)[0]
                expected = max(gradient @ step - step @ information @ step / 2, 0.0)
                if self.likelihood.terms(tried).sum() - value > _SUFFICIENT * expected:
                    break
            else:
                if previous is None:
                    return top._replace(converged=gain < _STALLED)
                previous = None
                continue
            previous, x = (x, gradient, information) if gain < 1 else None, moved
        return top


def _damped_steps(information: FloatArray, gradient: FloatArray, free: BoolArray) -> FloatArray:
    """A row with the step of the ``free`` coordinates under each damping."""
    sizes = np.sqrt(np.abs(np.diag(information)))
    scale = np.where(free & (sizes > 0), 1 / sizes, 0.0)
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    along = (gradient * scale) @ vectors / np.add.outer(_DAMPING, np.maximum(values, 0.0))
    return along @ vectors.T * scale


def _updated(
    fresh: FloatArray, x: FloatArray, gradient: FloatArray, previous: tuple[FloatArray, ...]
) -> FloatArray:
    """The BFGS update of the last information; the ``fresh`` one if the step met no curvature."""
    step, change, information = x - previous[0], previous[1] - gradient, previous[2]
    bend = information @ step
    if not change @ step > 1e-3 * (bend @ step) > 0:
        return fresh
    gained, lost = np.outer(change, change) / (change @ step), np.outer(bend, bend) / (bend @ step)
    return information + gained - lost
