"""Coordinates in which every point is a stationary, invertible linear process.

A polynomial whose roots all decay is a product of factors ``s^2 + u s + v`` with positive ``u`` and
``v``, and at an odd degree one factor ``s + w``. Its coordinates are the logarithms of these
numbers, in that order. The moving-average polynomial is treated alike, with its powers reversed.
A *signed* space reaches the processes that are not stationary as well.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.kalman.filter import LinearBatch, state_covariance
from ctarmodels.numerics.linear import readout, roots

#: The signal's standard deviation, and the noise relative to it, keep within exp(+-this).
_LOG_SCALE_RANGE = 20.0
#: Irregular times are searched for oscillations of up to four cycles in a typical gap.
TOP_FREQUENCY = 8.0 * np.pi
#: Gaps lie on a lattice if the mean cosine of their phases on it exceeds this.
_ON_LATTICE = 0.95


def expand(logs: FloatArray) -> FloatArray:
    """For each row of coordinates, the coefficients of the monic polynomial after its first."""
    degree = logs.shape[1]
    factors = np.exp(logs)
    if degree <= 2:
        return factors
    product = np.zeros((len(logs), degree + 1))
    product[:, 0], product[:, 1:3] = 1.0, factors[:, :2]
    for first in range(2, degree, 2):
        known = product[:, : first + 1].copy()
        for shift, factor in enumerate(factors[:, first : first + 2].T, 1):
            product[:, shift : shift + first + 1] += known * factor[:, np.newaxis]
    return product[:, 1:]


def factorise(coefficients: FloatArray) -> FloatArray:
    """The coordinates of one polynomial, with growing roots reflected.

    The closest real roots share a factor, since only those can merge into an oscillation.
    """
    found = roots(coefficients)
    rates = np.maximum(np.abs(found.real), 1e-30)
    logs = []
    for rate, root in zip(rates[found.imag > 0], found[found.imag > 0], strict=True):
        logs += [np.log(2.0 * rate), np.log(rate**2 + root.imag**2)]
    real = sorted(np.log(rates[found.imag == 0]))
    while len(real) > 1:
        k = int(np.argmin(np.diff(real)))
        logs += [np.logaddexp(real[k], real[k + 1]), real[k] + real[k + 1]]
        del real[k : k + 2]
    return np.array(logs + real)


def with_roots(logs: FloatArray, rates: FloatArray) -> FloatArray:
    """The coordinates of one polynomial times ``s + rate``, with a row for each rate."""
    rows, added = np.tile(logs, (len(rates), 1)), np.log(rates)
    if len(logs) % 2 == 0:
        return np.column_stack([rows, added])
    return np.column_stack([rows[:, :-1], np.logaddexp(logs[-1], added), logs[-1] + added])


def with_oscillations(logs: FloatArray, rates: FloatArray, frequencies: FloatArray) -> FloatArray:
    """The coordinates of one polynomial with each further pair ``-rate +- i frequency``."""
    rows = np.tile(logs, (len(rates), 1))
    return np.column_stack([np.log(2.0 * rates), np.log(rates**2 + frequencies**2), rows])


class Limits(NamedTuple):
    """The range of the rates of decay, and the highest angular frequency."""

    slowest: float
    fastest: float
    frequency: float


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """Coordinates for ``a``, for ``b``, and for the scales that the search must find.

    ``held_a`` and ``held_b`` are NaN for free coefficients. A polynomial with a held coefficient
    has no free factors: the coordinates are then ``log a`` or ``b`` itself, and not every point is
    stationary. ``sigma`` and ``noise_sd`` are NaN unless they are fixed.

    The scales are the logarithms of the signal's standard deviation, if ``sigma`` is free but the
    likelihood is not `concentrated`, and of a free ``noise_sd`` relative to it. Neither changes
    when a very fast root is added. The deviation is that which builds up over ``horizon``: the
    stationary one if that is infinite. A ``signed`` space has ``arsinh(a[k] horizon^k)`` for each
    free ``a[k]``, which is like a logarithm but passes through zero.
    """

    held_a: FloatArray
    held_b: FloatArray
    sigma: float
    noise_sd: float
    known_errors: bool
    limits: Limits
    horizon: float = np.inf
    signed: bool = False

    @cached_property
    def concentrated(self) -> bool:
        """Whether a factor common to ``sigma`` and the noise is free."""
        return math.isnan(self.sigma) and not (self.known_errors or self.noise_sd > 0)

    @property
    def searches_sigma(self) -> bool:
        return math.isnan(self.sigma) and not self.concentrated

    @property
    def searches_noise(self) -> bool:
        return math.isnan(self.noise_sd)

    @cached_property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of coordinates for ``a``, ``b`` and the scales."""
        p, q = (int(np.count_nonzero(np.isnan(held))) for held in (self.held_a, self.held_b))
        return p, q, self.searches_sigma + self.searches_noise

    @cached_property
    def factored(self) -> bool:
        """Whether the coordinates of ``a`` are those of its factors."""
        return not self.signed and bool(np.isnan(self.held_a).all())

    @property
    def _units(self) -> FloatArray:
        """The size from which each free coefficient of ``a`` matters over the horizon."""
        return self.horizon ** -(1.0 + np.flatnonzero(np.isnan(self.held_a)))

    @cached_property
    def _free_spaces(self) -> dict[tuple[int, int], SearchSpace]:
        return {}

    def free(self, p: int, q: int) -> SearchSpace:
        """This space at other orders, with no coefficient held."""
        if (p, q) not in self._free_spaces:
            held_a, held_b = np.full(p, np.nan), np.full(q, np.nan)
            self._free_spaces[p, q] = replace(self, held_a=held_a, held_b=held_b)
        return self._free_spaces[p, q]

    def up_to(self, frequency: float) -> SearchSpace:
        """This space with another highest frequency."""
        if frequency == self.limits.frequency:
            return self
        return replace(self, limits=self.limits._replace(frequency=frequency))

    def _deviation(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """The signal's standard deviation at ``sigma = 1``, for each row."""
        vector, covariance = readout(b, a.shape[1]), state_covariance(a, self.horizon)
        return np.sqrt(np.einsum("li,lij,lj->l", vector, covariance, vector))

    def split(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        p, q, _ = self.sizes
        return x[..., :p], x[..., p : p + q], x[..., p + q :]

    def decode(self, x: FloatArray) -> LinearBatch:
        """The process at each row of ``x``; where `concentrated`, up to the common factor."""
        ar, ma, scales = self.split(x)
        with np.errstate(all="ignore"):
            if self.factored:
                a = expand(ar)
            else:
                a = _fill(self.held_a, np.sinh(ar) * self._units if self.signed else np.exp(ar))
            b = expand(ma) if ma.shape[1] == len(self.held_b) else _fill(self.held_b, ma)
            sigma, noise_sd = np.empty(len(x)), np.empty(len(x))
            sigma[:], noise_sd[:] = 1.0 if self.concentrated else self.sigma, self.noise_sd
            if scales.size:
                deviation = self._deviation(a, b)
                if self.searches_sigma:
                    sigma = np.exp(scales[:, 0]) / deviation
                if self.searches_noise:
                    noise_sd = np.exp(scales[:, -1]) * sigma * deviation
        return LinearBatch(a, b, sigma, noise_sd)

    def encode(self, dynamics: LinearBatch) -> FloatArray:
        """The coordinates of the free parameters of each process."""
        (p, q, _), rows = self.sizes, []
        for a, b, sigma, noise_sd in zip(*dynamics, strict=True):
            if self.signed:
                whole, ar = a, np.arcsinh(a[np.isnan(self.held_a)] / self._units)
            else:
                ar = factorise(a)
                whole = expand(ar[np.newaxis])[0]
                ar = ar if p == len(a) else np.log(whole[np.isnan(self.held_a)])
            ma = factorise(b) if q == len(b) else b[np.isnan(self.held_b)]
            with np.errstate(all="ignore"):
                deviation = sigma * self._deviation(whole[np.newaxis], b[np.newaxis])[0]
                scales = np.log([deviation, noise_sd / deviation])
            scales = scales.clip(-_LOG_SCALE_RANGE, _LOG_SCALE_RANGE)
            rows.append([*ar, *ma, *scales[[self.searches_sigma, self.searches_noise]]])
        return np.array(rows).reshape(len(rows), sum(self.sizes))

    @cached_property
    def bounds(self) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest value of each coordinate."""
        (_, q, scales), unbounded = self.sizes, (-np.inf, np.inf)
        slowest, fastest = map(math.log, self.limits[:2])
        free = [k for k, held in enumerate(self.held_a) if math.isnan(held)]
        powers = [1 + k % 2 if self.factored else 1 + k for k in free]
        ends = [unbounded if self.signed else (k * slowest, k * fastest) for k in powers]
        for k in range(q):
            whole, power = q == len(self.held_b), 1 + k % 2
            ends.append((-power * fastest, -power * slowest) if whole else unbounded)
        ends += [(-_LOG_SCALE_RANGE, _LOG_SCALE_RANGE)] * scales
        lower, upper = np.array(ends).reshape(-1, 2).T
        return lower, upper

    @cached_property
    def safe(self) -> FloatArray:
        """Upper bounds below which no `aliasing` is positive either."""
        safe, squares = self.bounds[1].copy(), slice(1, self.sizes[0] * self.factored, 2)
        safe[squares] = np.minimum(safe[squares], 2.0 * math.log(self.limits.frequency))
        return safe

    def oscillations(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each quadratic factor's rate of decay and angular frequency; zero for real roots."""
        p = self.sizes[0]
        rates, squares = 0.5 * np.exp(x[..., 0 : p - 1 : 2]), np.exp(x[..., 1:p:2])
        return rates, np.sqrt(np.maximum(squares - rates**2, 0.0))

    def aliasing(self, x: FloatArray) -> FloatArray:
        """For each quadratic factor, the log of ``v`` over its value at the highest frequency.

        It is positive for an oscillation beyond that limit.
        """
        p = self.sizes[0]
        if not self.factored or self.limits.frequency == np.inf:
            return x[:, :0]
        rates = x[:, 0 : p - 1 : 2] - np.log(2.0)
        return x[:, 1:p:2] - np.logaddexp(2.0 * rates, 2.0 * np.log(self.limits.frequency))


def _fill(held: FloatArray, free: FloatArray) -> FloatArray:
    rows = np.tile(held, (len(free), 1))
    rows[:, np.isnan(held)] = free
    return rows


def limits_of(gaps: FloatArray) -> Limits:
    """Rates beyond which the data cannot tell the difference, and the highest frequency.

    Where the gaps are nearly whole multiples of one step, a frequency above half a cycle per step
    has an alias below. Other times have no exact aliases, but need a limit too: among ever more
    frequencies, some fit a short series ever better by chance. The limit is then four cycles in a
    typical gap, or half a cycle in the lower quartile of the gaps if that is more.
    """
    positive = gaps[gaps > 0]
    probe = np.sort(positive[:: len(positive) // 1000 + 1])
    usual = probe[len(probe) // 2]
    if probe[0] == probe[-1]:
        return Limits(1e-8 / positive.sum(), 1e10 / usual, np.pi / usual)
    centres = [usual, probe[np.abs(probe / usual - 1.0) < 0.2].mean()]
    steps = np.outer(1.0 / np.arange(1, 9), centres).ravel()
    cycles = probe / steps[:, np.newaxis]
    # A gap of no whole step does not lie on the lattice: it resolves what the others alias.
    agreement = np.where(cycles > 0.5, np.cos(2.0 * np.pi * cycles), -1.0).mean(axis=1)
    lattices = steps[agreement > _ON_LATTICE]
    resolved = max(TOP_FREQUENCY / usual, np.pi / probe[len(probe) // 4])
    frequency = np.pi / lattices[0] if len(lattices) else resolved
    return Limits(1e-8 / positive.sum(), 1e10 / max(probe[0], 1e-4 * usual), frequency)


def scatter(space: SearchSpace, count: int, span: float) -> FloatArray:
    """Points that cover the plausible coordinates of a space without held coefficients evenly."""
    p, q, _ = space.sizes
    # Multiples of the roots of primes, modulo 1, are spread more evenly than random numbers.
    primes = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59])
    shares = np.outer(np.arange(1, count + 1), np.sqrt(primes[: sum(space.sizes)])) % 1.0
    top = min(space.limits.frequency, TOP_FREQUENCY)
    slow = np.log(min(2.0 / span, 0.1))
    rates = slow + shares * (np.log(10.0) - slow)
    sizes = slow + np.sqrt(shares) * (np.log(top) - slow)
    second = np.concatenate([np.arange(p), np.arange(q)]) % 2 == 1
    x = np.where(second, 2.0 * sizes[:, : p + q], rates[:, : p + q])
    x[:, p:] *= -1.0
    # The reversed polynomial's first coefficient is the damping over the squared frequency.
    x[:, p : p + q - 1 : 2] = rates[:, p : p + q - 1 : 2] + x[:, p + 1 : p + q : 2]
    scales = [2.0 * shares[:, p + q] - 1.5] if space.searches_sigma else []
    scales += [4.5 * shares[:, -1] - 3.5] if space.searches_noise else []
    return np.column_stack([x, *scales])
