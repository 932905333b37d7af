"""The Kalman filter and smoother of ``y = h'x + noise``, given the transitions of ``x``.

Over a gap, ``x`` becomes ``(I + E) x`` plus noise of covariance ``Q``. The covariance ``P`` of the
state is kept as ``L D L'`` with a unit lower triangle ``L``, in one matrix of ``factors``. Unlike
the covariance form, this stays accurate when an observation shrinks a variance by many decades.
``order`` is a tuple of length ``p``, so that each kernel is compiled for its size.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.numerics.jit import inlined, kernel, scratch
from ctarmodels.numerics.transitions import TINY
from ctarmodels.numerics.vectors import load_narrow, store

#: The coefficients of an interpolated transition.
TERMS = 8
#: A noise variance that marks a time without an observation.
UNOBSERVED = 1e150
#: A prediction variance below this counts as zero.
_SINGULAR = 1e-250
#: Transitions are evaluated this many at a time, in a loop that does not wait for the filter.
_BLOCK = 32
#: The factors have settled if a block of equal gaps changes them by no more than this share.
_SETTLED = 1e-15


def row_length(order: int) -> int:
    """The ``2 p^2`` entries of a tabulated transition, padded to a whole number of vectors."""
    return 2 if order == 1 else (order * order + 3) // 4 * 8


@inlined
def _evaluate(
    order: tuple, table: FloatArray, lane: int, codes: IntArray, places: FloatArray, out: FloatArray
) -> None:
    """Put the value of each polynomial ``table[lane, codes[t]]`` at ``places[t]`` in ``out[t]``."""
    for t in range(len(codes)):
        if len(order) == 1:
            pair = load_narrow(table, (lane, codes[t], 0, 0), 2)
            if len(places):
                for term in range(1, TERMS):
                    pair = pair * places[t] + load_narrow(table, (lane, codes[t], term, 0), 2)
            store(out, (t, 0), pair)
            continue
        for first in range(0, 2 * len(order) ** 2, 8):
            total = load_narrow(table, (lane, codes[t], 0, first), 8)
            if len(places):
                for term in range(1, TERMS):
                    total = total * places[t] + load_narrow(table, (lane, codes[t], term, first), 8)
            store(out, (t, first), total)


@inlined
def _predict_factors(
    order: tuple,
    first: int,
    step: FloatArray,
    factors: FloatArray,
    columns: FloatArray,
    column: FloatArray,
) -> None:
    """Carry ``L D L'`` over a transition; the columns before ``first`` have no variance.

    Each column of ``(I + E) L`` is added to the factors of ``Q`` by rotations without square
    roots (Gentleman's), in which the variances only grow. The last two arguments are scratch.
    """
    p = len(order)
    for k in range(p):
        columns[k, p] = factors[k, k]
        for i in range(p):
            total = step[0, i, k] + factors[i, k] if i > k else step[0, i, k]
            total = total + 1.0 if i == k else total
            for j in range(p):
                if j > k:
                    total += step[0, i, j] * factors[j, k]
            columns[k, i] = total
    for i in range(p):
        for j in range(p):
            factors[i, j] = step[1, i, j]
    for k in range(p):
        if k < first:
            continue
        weight = columns[k, p]
        for i in range(p):
            column[i] = columns[k, i]
        for j in range(p):
            before = factors[j, j]
            factors[j, j] = before + weight * (column[j] * column[j])
            inverse = 1.0 / factors[j, j]
            kept, added = before * inverse, weight * column[j] * inverse
            weight *= kept
            for i in range(p):
                if i > j:
                    entry = factors[i, j]
                    factors[i, j] = kept * entry + added * column[i]
                    column[i] -= column[j] * entry


@inlined
def _observe(
    order: tuple, readout: FloatArray, noise: float, factors: FloatArray, cross: FloatArray
) -> float:
    """Bierman's update of ``L D L'``; return the variance of ``y`` and put ``P h`` in ``cross``."""
    p, variance = len(order), noise + TINY
    for back in range(p):
        j = p - 1 - back
        loading = readout[j]
        for i in range(p):
            if i > j:
                loading += readout[i] * factors[i, j]
        before, cross[j] = variance, factors[j, j] * loading
        variance += cross[j] * loading
        factors[j, j] *= before / variance
        ratio = loading / before
        for i in range(p):
            if i > j:
                entry = factors[i, j]
                factors[i, j] -= ratio * cross[i]
                cross[i] += entry * cross[j]
    return variance


@inlined
def _update_mean(
    order: tuple,
    plain: bool,
    step: FloatArray,
    readout: FloatArray,
    gain: FloatArray,
    kept: float,
    value: float,
    increment: float,
    state: FloatArray,
    change: FloatArray,
) -> float:
    """Move the mean of the state on to the next value, and return the prediction error.

    ``state[p]`` is how far the last value lay from its filtered signal. Errors are built from
    increments, which keep their digits over the shortest gaps. ``change`` is scratch.
    """
    p = len(order)
    for i in range(p):
        change[i] = step[0, i, 0] * state[0]
        for k in range(1, p):
            change[i] += step[0, i, k] * state[k]
    error, state[0] = increment - change[0], value
    if not plain:
        error += state[p]
        for i in range(1, p):
            error -= readout[i] * change[i]
        state[p] = kept * error
        state[0] -= state[p]
    for i in range(1, p):
        state[i] = state[i] + change[i] + gain[i] * error
        if not plain:
            state[0] -= readout[i] * state[i]
    return error


@kernel
def kalman_filter(
    order: tuple,
    extras: tuple,
    table: FloatArray,
    codes: IntArray,
    places: FloatArray,
    start: int,
    values: FloatArray,
    level: float,
    errors: FloatArray,
    settings: FloatArray,
    carried: FloatArray,
    sums: FloatArray,
    detail: FloatArray,
) -> None:
    """Filter a stretch of ``values - level``, and a constant beside it, for several processes.

    ``table``, ``settings``, ``carried``, ``sums`` and ``detail`` have a leading axis with a lane
    for each process.

    Parameters
    ----------
    extras
        Empty if no process has noise or moving-average terms, for which a shorter loop is compiled.
    table, codes, places
        The factored transition before ``values[start + t]`` is the polynomial with coefficients
        ``table[lane, codes[t]]``, highest power first, at ``places[t]``. Constants need no place.
    errors, settings
        ``settings[lane]`` holds ``h``, whose first entry is 1, and then ``c`` and ``d``. The noise
        has variance ``c + d * errors[start + t]``, or ``c`` if ``errors`` is empty.
    carried
        ``(p + 2, p + 1)``, zero at first: the factors, then the means of the state for the series
        and for the constant.
    sums
        Receives, added to it, the sums of ``log v``, ``e e / v``, ``e u / v`` and ``u u / v``. Here
        ``e`` and ``u`` are the prediction errors of the series and the constant, of variance ``v``.
    detail
        Has no rows, or 3 to receive ``v``, ``e`` and ``u``. If there are ``errors``, it may have
        ``p`` more for ``P h``, where ``P`` is the predicted covariance.
    """
    p, plain = len(order), len(extras) == 0
    block = numba.carray(scratch(4096), (_BLOCK, (p * p + 3) // 4 * 8))
    rows = numba.carray(scratch(352), (3 + p, _BLOCK))
    buffer = scratch(128)
    entries, step = numba.carray(buffer, 128), numba.carray(buffer, (2, p, p))
    factors = numba.carray(scratch(64), (p, p))
    state, unit = numba.carray(scratch(9), p + 1), numba.carray(scratch(9), p + 1)
    readout, cross = numba.carray(scratch(8), p), numba.carray(scratch(8), p)
    gain, work = numba.carray(scratch(8), p), numba.carray(scratch(8), p)
    columns = numba.carray(scratch(72), (p, p + 1))
    for lane in range(len(table)):
        for i in range(p):
            readout[i] = settings[lane, i]
            for j in range(p):
                factors[i, j] = carried[lane, i, j]
        for i in range(p + 1):
            state[i], unit[i] = carried[lane, p, i], carried[lane, p + 1, i]
        previous, unit_increment = (values[start - 1], 0.0) if start > 0 else (level, 1.0)
        logarithm, squares, mixed, unit_squares = 0.0, 0.0, 0.0, 0.0
        first, variance, weight, kept = 0, 0.0, 0.0, 0.0
        while first < len(codes):
            last, origin = min(first + _BLOCK, len(codes)), np.uint64(start + first)
            _evaluate(order, table, lane, codes[first:last], places[first:last], block)
            product = least = 1.0
            for t in range(np.uint64(last - first)):
                for entry in range(2 * p * p):
                    entries[entry] = block[t, entry]
                _predict_factors(order, 1 if plain else 0, step, factors, columns, work)
                if plain:
                    variance, kept = factors[0, 0], 0.0
                    factors[0, 0], weight = 0.0, 1.0 / variance
                    for i in range(1, p):
                        gain[i] = factors[i, 0]
                else:
                    noise = settings[lane, p]
                    if len(errors) > 0:
                        noise += settings[lane, p + 1] * errors[origin + t]
                    variance = _observe(order, readout, noise, factors, cross)
                    weight, kept = 1.0 / variance, noise / variance
                    for i in range(p):
                        gain[i], rows[3 + i, t] = cross[i] * weight, cross[i]
                value, increment = values[origin + t] - level, values[origin + t] - previous
                error = _update_mean(
                    order, plain, step, readout, gain, kept, value, increment, state, work
                )
                other = _update_mean(
                    order, plain, step, readout, gain, kept, 1.0, unit_increment, unit, work
                )
                previous, unit_increment = values[origin + t], 0.0
                rows[0, t], rows[1, t], rows[2, t] = variance, error, other
                squares += error * weight * error
                mixed += error * weight * other
                unit_squares += other * weight * other
                product, least = product * variance, min(least, variance)
            # One logarithm serves a block, unless the product of its variances may have overflowed.
            if least > 1e-9 and product < np.inf:
                logarithm += math.log(product)
            else:
                for t in range(np.uint64(last - first)):
                    rows[0, t] = rows[0, t] if rows[0, t] > _SINGULAR else np.nan
                    logarithm += math.log(rows[0, t])
            for i in range(detail.shape[1]):
                for t in range(np.uint64(last - first)):
                    detail[lane, i, origin + t] = rows[i, t]

            # Over equal gaps the factors settle, and until the gap changes only the means move.
            first, even = last, table.shape[1] <= 2 and len(places) == 0 and len(errors) == 0
            if (plain and p == 1) or not even:
                continue
            settled = variance > _SINGULAR
            for i in range(p):
                for j in range(p):
                    change = abs(factors[i, j] - carried[lane, i, j])
                    settled &= change <= _SETTLED * abs(factors[i, j])
                    carried[lane, i, j] = factors[i, j]
            code = codes[last - 1]
            for back in range(min(_BLOCK, last) if settled else 0):
                settled &= codes[last - 1 - back] == code
            if not settled:
                continue
            while first < len(codes) and codes[np.uint64(first)] == code:
                row = np.uint64(start + first)
                value, increment = values[row] - level, values[row] - previous
                error = _update_mean(
                    order, plain, step, readout, gain, kept, value, increment, state, work
                )
                other = _update_mean(order, plain, step, readout, gain, kept, 1.0, 0.0, unit, work)
                previous, first = values[row], first + 1
                squares += error * weight * error
                mixed += error * weight * other
                unit_squares += other * weight * other
                if detail.shape[1]:
                    detail[lane, 0, row], detail[lane, 1, row] = variance, error
                    detail[lane, 2, row] = other
            logarithm += (first - last) * math.log(variance)
        sums[lane, 0] += logarithm
        sums[lane, 1] += squares
        sums[lane, 2] += mixed
        sums[lane, 3] += unit_squares
        for i in range(p):
            for j in range(p):
                carried[lane, i, j] = factors[i, j]
        for i in range(p + 1):
            carried[lane, p, i], carried[lane, p + 1, i] = state[i], unit[i]


@kernel
def complex_filter(
    order: tuple,
    extras: tuple,
    table: np.ndarray,
    codes: IntArray,
    places: FloatArray,
    start: int,
    values: FloatArray,
    level: float,
    errors: FloatArray,
    settings: np.ndarray,
    carried: np.ndarray,
    sums: np.ndarray,
    detail: np.ndarray,
) -> None:
    """`kalman_filter` in complex arithmetic. It gives the three rows of ``detail``, and no sums."""
    p, plain = len(order), len(extras) == 0
    step, columns = np.empty((2, p, p), np.complex128), np.empty((p, p + 1), np.complex128)
    gain, work = np.empty(p, np.complex128), np.empty(p, np.complex128)
    for lane in range(len(table)):
        factors, readout = carried[lane], settings[lane]
        state, unit = factors[p], factors[p + 1]
        for t in range(len(codes)):
            row, code = np.uint64(start + t), np.uint64(codes[t])
            for part in range(2):
                for i in range(p):
                    for j in range(p):
                        entry, total = (part * p + i) * p + j, 0j
                        for term in range(table.shape[2]):
                            total = total * places[t] if term else total
                            total += table[lane, code, term, entry]
                        step[part, i, j] = total
            _predict_factors(order, 1 if plain else 0, step, factors, columns, work)
            if plain:
                variance, kept, factors[0, 0] = factors[0, 0], 0j, 0.0
                for i in range(1, p):
                    gain[i] = factors[i, 0]
            else:
                noise = readout[p] + (readout[p + 1] * errors[row] if len(errors) else 0.0)
                variance = _observe(order, readout, noise, factors, gain)
                kept = noise / variance
                for i in range(p):
                    gain[i] /= variance
            detail[lane, 0, row], value = variance, values[row] - level
            increment = values[row] - values[start + t - 1] if row else value
            detail[lane, 1, row] = _update_mean(
                order, plain, step, readout, gain, kept, value, increment, state, work
            )
            detail[lane, 2, row] = _update_mean(
                order, plain, step, readout, gain, kept, 1.0, 1.0 * (row == 0), unit, work
            )


@kernel
def concentrate(
    count: int,
    determinants: FloatArray,
    products: FloatArray,
    first: int,
    diagonal: FloatArray,
    sigma: FloatArray,
    values: FloatArray,
) -> None:
    """Maximise each lane's normal likelihood of ``count`` terms over a regression, into ``values``.

    Gauss-Jordan steps regress column 0 of ``products`` on those from ``first`` on, and leave the
    coefficients in ``products[lane, first:, 0]``. They pass over a column that the others explain.
    A ``sigma`` of NaN is replaced by the best one. ``diagonal`` is scratch.
    """
    size = products.shape[1]
    for lane in range(len(products)):
        for k in range(size):
            diagonal[k] = products[lane, k, k]
        for k in range(first, size):
            pivot = products[lane, k, k]
            pivot = pivot if pivot > 1e-14 * diagonal[k] else np.inf
            for j in range(size):
                products[lane, k, j] /= pivot
            for i in range(size):
                factor = products[lane, i, k] if i != k else 0.0
                for j in range(size):
                    products[lane, i, j] -= factor * products[lane, k, j]
        # What is left of the squares means nothing if it is within their rounding error.
        squares = products[lane, 0, 0] if products[lane, 0, 0] > 1e-9 * diagonal[0] else np.nan
        scale = sigma[lane] = math.sqrt(squares / count) if math.isnan(sigma[lane]) else sigma[lane]
        constant = count * (math.log(2.0 * math.pi) + 2.0 * math.log(scale))
        value = -0.5 * (constant + determinants[lane] + squares / scale / scale)
        values[lane] = value if abs(value) < np.inf else -np.inf


@kernel
def sum_by_series(detail: FloatArray, ends: IntArray, sums: FloatArray) -> None:
    """The sums of ``e u / v`` and ``u u / v`` between neighbouring ``ends``, for each lane."""
    for lane in range(len(detail)):
        for k in range(len(ends) - 1):
            mixed, unit_squares = 0.0, 0.0
            for t in range(np.uint64(ends[k]), np.uint64(ends[k + 1])):
                weight = detail[lane, 2, t] / detail[lane, 0, t]
                mixed += weight * detail[lane, 1, t]
                unit_squares += weight * detail[lane, 2, t]
            sums[0, lane, k], sums[1, lane, k] = mixed, unit_squares


@kernel
def smooth(
    changes: FloatArray,
    readout: FloatArray,
    detail: FloatArray,
    start: int,
    gradient: FloatArray,
    root: FloatArray,
    work: FloatArray,
    out: FloatArray,
) -> None:
    """De Jong's backward recursion over a stretch of times, which inverts no matrix.

    ``changes[t]`` is the ``E`` that follows time ``start + t``, and ``detail`` is the filter's.
    ``gradient`` and ``root`` start at zero, and carry de Jong's ``r`` and a triangular root of his
    ``N`` between stretches; ``N`` itself would lose its digits at close observations.
    ``work`` is ``(3, p, p)`` scratch. ``out`` receives two rows: what the data from each time on
    add to the predicted signal, and the variance of the signal given all the data.
    """
    p = len(readout)
    carry, half, earlier = work[0], work[1], work[2, 0]
    for back in range(len(changes)):
        t = len(changes) - 1 - back
        row = start + t
        variance = detail[0, row]
        # carry = (I + E) (I - P h h' / v)
        for i in range(p):
            for j in range(p):
                half[i, j] = (1.0 if i == j else 0.0) - detail[3 + i, row] * readout[j] / variance
        for i in range(p):
            for j in range(p):
                carry[i, j] = half[i, j]
                for k in range(p):
                    carry[i, j] += changes[t, i, k] * half[k, j]
        for i in range(p):
            earlier[i] = readout[i] * detail[1, row] / variance
            for j in range(p):
                earlier[i] += carry[j, i] * gradient[j]
                half[i, j] = 0.0
                for k in range(p):
                    half[i, j] += root[i, k] * carry[k, j]
        for i in range(p):
            gradient[i] = earlier[i]
            for j in range(p):
                root[i, j] = readout[j] / math.sqrt(variance) if i == 0 else 0.0
        # Rotate each row of half into the triangle.
        for i in range(p):
            for j in range(p):
                length = math.sqrt(root[j, j] * root[j, j] + half[i, j] * half[i, j])
                if length > 0.0:
                    cosine, sine = root[j, j] / length, half[i, j] / length
                    for k in range(j, p):
                        entry = root[j, k]
                        root[j, k] = cosine * entry + sine * half[i, k]
                        half[i, k] = cosine * half[i, k] - sine * entry
        shift, spread = 0.0, 0.0
        for i in range(p):
            explained = 0.0
            for j in range(p):
                explained += root[i, j] * detail[3 + j, row]
            shift += detail[3 + i, row] * gradient[i]
            spread += detail[3 + i, row] * readout[i] - explained * explained
        out[0, row], out[1, row] = shift, spread
