"""Compiled loops of the Kalman filter over single cells. `kalman` describes the state and nodes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.numerics.jit import inlined, kernel, subroutine

#: What a cell is: absent, observed but taken as given, or observed and scored.
ABSENT, GIVEN, SCORED = 0, 1, 2
#: The terms of the series in `transitions`, and the most gap times norm that they serve.
_TERMS, _REACH = 15, 0.25


@inlined
def _multiply(left: FloatArray, right: FloatArray, out: FloatArray) -> None:
    size = len(out)
    for i in range(size):
        for j in range(size):
            total = 0.0
            for m in range(size):
                total += left[i, m] * right[m, j]
            out[i, j] = total


@kernel
def transitions(
    matrix: FloatArray, covariance: FloatArray, gaps: FloatArray, out: FloatArray
) -> None:
    """For each gap ``h``: ``T(h) = exp(A h)``, its integral, and that of ``T covariance T'``.

    Each is a Taylor series over a short gap, which is then doubled. Nothing is diagonalised.
    """
    size, norm = len(matrix), 0.0
    series, work = np.zeros((_TERMS, 2, size, size)), np.empty((size, size))
    for i in range(size):
        row = 0.0
        series[0, 0, i, i] = 1.0
        for j in range(size):
            row += abs(matrix[i, j]) + abs(matrix[j, i])
            series[0, 1, i, j] = covariance[i, j]
        norm = max(norm, row / 2)
    for n in range(1, _TERMS):
        _multiply(matrix, series[n - 1, 0], series[n, 0])
        _multiply(matrix, series[n - 1, 1], work)
        for i in range(size):
            for j in range(size):
                series[n, 0, i, j] /= n
                series[n, 1, i, j] = (work[i, j] + work[j, i]) / n
    for at in range(len(gaps)):
        move, push, spread = out[at, 0], out[at, 1], out[at, 2]
        gap, doublings = gaps[at], 0
        while gap * norm > _REACH and doublings < 200:
            gap, doublings = gap / 2, doublings + 1
        for i in range(size):
            for j in range(size):
                one = two = three = 0.0
                for n in range(_TERMS - 1, -1, -1):
                    share = gap / (n + 1)
                    one = one * gap + series[n, 0, i, j]
                    two = two * gap + series[n, 0, i, j] * share
                    three = three * gap + series[n, 1, i, j] * share
                move[i, j], push[i, j], spread[i, j] = one, two, three
        for _ in range(doublings):
            _multiply(move, spread, work)
            for i in range(size):
                for j in range(size):
                    for m in range(size):
                        spread[i, j] += work[i, m] * move[j, m]
            _multiply(move, push, work)
            for i in range(size):
                for j in range(size):
                    push[i, j] += work[i, j]
            _multiply(move, move, work)
            for i in range(size):
                for j in range(size):
                    move[i, j] = work[i, j]


@subroutine
def _filter(
    table: FloatArray,
    inputs: FloatArray,
    noise: FloatArray,
    regimes: IntArray,
    nodes: Any,
    cells: FloatArray,
    details: FloatArray,
    state: FloatArray,
    redraw: bool,
) -> None:
    values, status, windows, resets, lengths, exog, slots, firsts, spread = nodes
    size, count = len(state) - 1, len(noise)
    work, gain, drift = np.empty((size, size)), np.empty(size), np.empty(count)
    group = cell = 0
    for t in range(len(lengths)):
        if lengths[t] < 0:
            for i in range(size + 1):
                for j in range(size):
                    state[i, j] = 0.0
            for i in range(count):
                state[size, i], state[i, i] = firsts[group, i], spread[i]
            group += 1
        else:
            regime, length = regimes[t], lengths[t]
            for i in range(count):
                total = 0.0
                for j in range(exog.shape[1]):
                    total += inputs[regime, i, j] * exog[t, j]
                drift[i] = total
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += table[regime, length, 0, i, j] * state[size, j]
                    product = 0.0
                    for m in range(size):
                        product += table[regime, length, 0, i, m] * state[m, j]
                    work[i, j] = product
                for j in range(count):
                    total += table[regime, length, 1, i, j] * drift[j]
                gain[i] = total
            for i in range(size):
                state[size, i] = gain[i]
                for j in range(i + 1):
                    total = table[regime, length, 2, i, j]
                    for m in range(size):
                        total += work[i, m] * table[regime, length, 0, j, m]
                    state[i, j] = state[j, i] = total
        if len(details):
            for i in range(count):
                at, window = slots[i], windows[t, i]
                details[t, 0, i] = state[size, at] / window
                details[t, 1, i] = state[at, at] / window**2 + noise[i]
        for kind in range(GIVEN, SCORED + 1):
            for i in range(count):
                if status[t, i] != kind:
                    continue
                at, window = slots[i], windows[t, i]
                variance = state[at, at] + noise[i] * window**2
                if kind == SCORED and redraw:
                    values[t, i] = (state[size, at] + cells[0, cell] * math.sqrt(variance)) / window
                error, inverse = values[t, i] * window - state[size, at], 1 / variance
                if kind == SCORED:
                    cells[0, cell], cells[1, cell] = error / window, variance / window**2
                    cell += 1
                for j in range(size):
                    gain[j] = state[at, j]
                for j in range(size):
                    slope = gain[j] * inverse
                    state[size, j] += slope * error
                    for m in range(size):
                        state[j, m] -= slope * gain[m]
        for i in range(count):
            if resets[t, i]:
                state[size, slots[i]] = 0.0
                for j in range(size):
                    state[slots[i], j] = state[j, slots[i]] = 0.0
            if len(details):
                details[t, 2, i] = state[size, i]


@kernel
def run(
    matrices: FloatArray,
    covariances: FloatArray,
    inputs: FloatArray,
    noise: FloatArray,
    regimes: IntArray,
    gaps: FloatArray,
    nodes: Any,
    cells: FloatArray,
    details: FloatArray,
    state: FloatArray,
    redraw: bool,
) -> None:
    """Filter each system of a batch, and write its innovations and their variances in ``cells``.

    For the last system, ``state`` gets the final covariance above a row with the mean. ``details``,
    unless empty, gets the predicted mean and variance and the filtered level at each node. With
    ``redraw``, ``cells`` comes with standardised innovations, and the values are made to have them.
    """
    size = len(state) - 1
    table = np.empty((matrices.shape[1], len(gaps), 3, size, size))
    for lane in range(len(matrices)):
        for j in range(matrices.shape[1]):
            transitions(matrices[lane, j], covariances[lane, j], gaps, table[j])
        _filter(
            table, inputs[lane], noise[lane], regimes, nodes, cells[lane], details, state, redraw
        )
