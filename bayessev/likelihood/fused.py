"""The likelihood's kernels in a single pass, for the models that need no glue between them.

Parallel ordered models and multinomial ones, with or without group coefficients, go from the
covariates to the gradient one cached block at a time, without returning to Python.
"""

import numpy as np

from bayessev.likelihood.edges import fill_slots, pull_slots
from bayessev.likelihood.elementary import dot, kernel
from bayessev.likelihood.families import BLOCK, SOFTMAX, observed_level
from bayessev.likelihood.linear import Either, either_precision, predict_block, pull_block
from bayessev.likelihood.tape import Array

_ROWS = 2 * BLOCK


def in_tiles(x: Array) -> Either:
    """(columns, rows) as (tiles, columns, rows of a tile), which memory delivers in one stream."""
    tiles = np.zeros((-(-x.shape[1] // _ROWS), len(x), _ROWS), x.dtype)
    for tile, start in zip(tiles, range(0, x.shape[1], _ROWS), strict=True):
        part = x[:, start : start + _ROWS]
        tile[:, : part.shape[1]] = part
    return either_precision(tiles)


@kernel
def _read_column(x: Either, column: int, out: Array) -> None:
    if len(x[0]):
        for i in range(len(out)):
            out[i] = x[0][column, i]
    else:
        for i in range(len(out)):
            out[i] = x[1][column, i]


@kernel
def _add_groups(x: Array, codes: Array, one_group: bool, coefficients: Array, out: Array) -> None:
    if one_group:
        coefficient = coefficients[codes[0]]
        for i in range(len(out)):
            out[i] += coefficient * x[i]
    else:
        for i in range(len(out)):
            out[i] += coefficients[codes[i]] * x[i]


@kernel
def _pull_groups(x: Array, codes: Array, one_group: bool, slope: Array, gradient: Array) -> None:
    if one_group:
        gradient[codes[0]] += dot(slope, x)
    else:
        for i in range(len(slope)):
            gradient[codes[i]] += slope[i] * x[i]


@kernel
def fused_values(
    family: int,
    tiles: Either,
    y: Array,
    entries: Array,
    channels: int,
    thresholds: Array,
    thetas: Array,
) -> Array:
    """Each row's log-likelihood under each of `thetas`, as (thetas, rows). No group terms."""
    slot_count = channels if family == SOFTMAX else 2
    slots, slopes = np.zeros((slot_count, _ROWS)), np.zeros((slot_count, _ROWS))
    location = slots if family == SOFTMAX else np.empty((1, _ROWS))
    values, result = np.empty(_ROWS), np.empty((len(thetas), len(y)))
    for draw, theta in enumerate(thetas):
        cuts = theta[thresholds]
        for start in range(0, len(y), _ROWS):
            x = tiles[0][start // _ROWS], tiles[1][start // _ROWS]
            levels = y[start : start + _ROWS]
            for channel in range(channels):
                predict_block(x, 0, entries, theta, channel, location[channel, : len(levels)])
            if family != SOFTMAX:
                fill_slots(levels, location[0], cuts, slots[0], slots[1])
            observed_level(family, levels, slots, values, slopes)
            row = result[draw, start:]
            for i in range(len(levels)):
                row[i] = values[i]
    return result


@kernel
def fused_gradient(
    family: int,
    rows: tuple[Either, Array, Array, Array],
    entries: Array,
    channels: int,
    thresholds: Array,
    theta: Array,
    group_terms: Array,
    coefficients: Array,
    gradient: Array,
    d_coefficients: Array,
) -> float:
    """The weighted log-likelihood; its gradients are added to the last two arguments.

    `rows` is (tiles, y, weights, group codes). A row of `group_terms` gives a group-level term's
    channel, column, grouping, and where its values start in `coefficients`.
    """
    tiles, y, weights, codes = rows
    slot_count = channels if family == SOFTMAX else 2
    slots, slopes = np.zeros((slot_count, _ROWS)), np.zeros((slot_count, _ROWS))
    location, d_location = np.empty((1, _ROWS)), np.empty((1, _ROWS))
    if family == SOFTMAX:
        location, d_location = slots, slopes
    values, one_group = np.empty(_ROWS), np.empty(len(codes), np.bool_)
    group_x = np.empty((len(group_terms), _ROWS))
    cuts, d_cuts = theta[thresholds], np.zeros(len(thresholds))
    result = 0.0
    for start in range(0, len(y), _ROWS):
        block = slice(start, start + _ROWS)
        x = tiles[0][start // _ROWS], tiles[1][start // _ROWS]
        levels, weight = y[block], weights[block]
        size = len(levels)
        for channel in range(channels):
            predict_block(x, 0, entries, theta, channel, location[channel, :size])
        for g in range(len(codes)):
            own, changes = codes[g, block], 0
            for i in range(size):
                changes |= own[i] ^ own[0]
            one_group[g] = changes == 0
        for t in range(len(group_terms)):
            channel, column, g, at = group_terms[t]
            target = location[channel, :size]
            _read_column(x, column, group_x[t])
            _add_groups(group_x[t], codes[g, block], one_group[g], coefficients[at:], target)
        if family != SOFTMAX:
            fill_slots(levels, location[0], cuts, slots[0], slots[1])

        observed_level(family, levels, slots, values, slopes)
        result += dot(weight, values)
        for s in range(slot_count):
            for i in range(size):
                slopes[s, i] *= weight[i]

        if family != SOFTMAX:
            pull_slots(levels, slopes[0], slopes[1], d_location[0], d_cuts)
        for channel in range(channels):
            pull_block(x, 0, entries, d_location[channel, :size], channel, gradient)
        for t in range(len(group_terms)):
            channel, column, g, at = group_terms[t]
            slope = d_location[channel, :size]
            _pull_groups(group_x[t], codes[g, block], one_group[g], slope, d_coefficients[at:])
    for j in range(len(thresholds)):
        gradient[thresholds[j]] += d_cuts[j]
    return result
