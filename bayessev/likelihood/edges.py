"""An ordered model's location, cut points and scale to the two slots of the observed level."""

import numpy as np

from bayessev.likelihood.elementary import kernel, summing_kernel
from bayessev.likelihood.families import BLOCK
from bayessev.likelihood.tape import Array, Value, raw, record


@kernel
def _level_range(y: Array) -> tuple[int, int]:
    changes = 0
    for i in range(len(y)):
        changes |= y[i] ^ y[0]
    return (y.min(), y.max() + 1) if changes else (y[0], y[0] + 1)


@kernel
def fill_slots(y: Array, location: Array, cuts: Array, edge: Array, width: Array) -> None:
    """For cut points that all rows share.

    One masked pass per level vectorises where a look-up would not, and rows arrive sorted by
    level, so that a block seldom needs a second pass.
    """
    top = len(cuts)
    low, high = _level_range(y)
    for j in range(low, high):
        cut, sign = (cuts[j], 1.0) if j < top else (cuts[top - 1], -1.0)
        gap = cuts[j] - cuts[j - 1] if 0 < j < top else np.inf
        if j == low:
            for i in range(len(y)):
                edge[i], width[i] = sign * (cut - location[i]), gap
        else:
            for i in range(len(y)):
                own, other_edge, other_width = sign * (cut - location[i]), edge[i], width[i]
                edge[i] = own if y[i] == j else other_edge
                width[i] = gap if y[i] == j else other_width


@summing_kernel
def pull_slots(y: Array, d_edge: Array, d_width: Array, d_location: Array, d_cuts: Array) -> None:
    """The gradient through `fill_slots`: sets `d_location` and adds to `d_cuts`."""
    top = len(d_cuts)
    low, high = _level_range(y)
    for j in range(low, high):
        shift, widening, sign = 0.0, 0.0, 1.0 if j < top else -1.0
        if high - low == 1:
            for i in range(len(y)):
                shift, widening = shift + d_edge[i], widening + d_width[i]
                d_location[i] = -sign * d_edge[i]
        else:
            for i in range(len(y)):
                edge, width, other = d_edge[i], d_width[i], d_location[i]
                shift += edge if y[i] == j else 0.0
                widening += width if y[i] == j else 0.0
                d_location[i] = -sign * edge if y[i] == j else other
        d_cuts[min(j, top - 1)] += sign * shift
        if 0 < j < top:
            d_cuts[j] += widening
            d_cuts[j - 1] -= widening


@kernel
def _forward(y: Array, location: Array, cuts: Array, precision: Array) -> Array:
    size, top = len(y), len(cuts)
    slots = np.empty((2, size))
    if cuts.shape[1] == 1:
        shared = cuts[:, 0].copy()
        for start in range(0, size, BLOCK):
            rows = slice(start, start + BLOCK)
            fill_slots(y[rows], location[rows], shared, slots[0, rows], slots[1, rows])
    else:
        for i in range(size):
            j = y[i]
            slots[0, i] = cuts[j, i] - location[i] if j < top else location[i] - cuts[top - 1, i]
            slots[1, i] = cuts[j, i] - cuts[j - 1, i] if 0 < j < top else np.inf
    for i in range(len(precision)):
        slots[0, i] *= precision[i]
        slots[1, i] *= precision[i]
    return slots


@kernel
def _backward(
    y: Array, cuts: Array, precision: Array, slots: Array, gradient: Array
) -> tuple[Array, Array, Array]:
    size, top = len(y), len(cuts)
    d_location, d_cuts, d_precision = np.empty(size), np.zeros(cuts.shape), np.empty(len(precision))
    d_edge, d_width = gradient[0].copy(), gradient[1].copy()
    for i in range(len(precision)):
        width = slots[1, i] if slots[1, i] < np.inf else 0.0
        d_precision[i] = (d_edge[i] * slots[0, i] + d_width[i] * width) / precision[i]
        d_edge[i] *= precision[i]
        d_width[i] *= precision[i]
    if cuts.shape[1] == 1:
        for start in range(0, size, BLOCK):
            rows = slice(start, start + BLOCK)
            pull_slots(y[rows], d_edge[rows], d_width[rows], d_location[rows], d_cuts.reshape(top))
    else:
        for i in range(size):
            j = y[i]
            d_location[i] = d_edge[i] if j == top else -d_edge[i]
            d_cuts[min(j, top - 1), i] = -d_location[i]
            if 0 < j < top:
                d_cuts[j, i] += d_width[i]
                d_cuts[j - 1, i] = -d_width[i]
    return d_location, d_cuts, d_precision


def observed_slots(y: Array, location: Value, cuts: Value, precision: Value | None) -> Value:
    """`cuts` has a row per cut point and 1 or n columns; `precision` is 1 / scale, per row."""
    points = np.ascontiguousarray(raw(cuts))
    factor = np.empty(0) if precision is None else raw(precision)
    slots = _forward(y, raw(location), points, factor)
    return record(
        slots,
        (location, cuts, precision),
        lambda g: _backward(y, points, factor, slots, np.ascontiguousarray(g)),
    )
