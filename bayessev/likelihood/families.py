"""The three response families, on a block of rows.

A family reads a few numbers per row, its *slots*. Random parameters act by shifting a slot.

============  =========================================  =========================================
family        slots for the observed level                slots for every level's probability
============  =========================================  =========================================
ordered       the level's upper edge, and its width       minus the location, then each cut point
multinomial   one utility per level                       one utility per level
============  =========================================  =========================================

Ordered slots are already divided by the scale. The lowest level has infinite width, and the
highest is mirrored so that it has too.
"""

import math

import numpy as np

from bayessev.likelihood.elementary import (
    at_most,
    decay,
    exp_and_expm1,
    inlined,
    kernel,
    log,
    scaled_normal_tail,
)
from bayessev.likelihood.tape import Array, Value, raw, record

LOGIT, PROBIT, SOFTMAX = 0, 1, 2
BLOCK = 256  # rows whose working arrays stay in the first-level cache

_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


@inlined
def _near_edge(edge: float, width: float) -> float:
    """The upper edge of the interval or of its mirror image, whichever is centred below 0.

    Working on that side keeps both tails exact.
    """
    return width - edge if 2.0 * edge > width else edge


@inlined
def _in_slots(
    edge: float, width: float, shift: float, near_slope: float, far_slope: float
) -> tuple[float, float]:
    """The slopes in the two slots, from those in a shift and in moving each edge outwards."""
    mirrored = 2.0 * edge > width
    return -shift if mirrored else shift, near_slope if mirrored else far_slope


# The two kernels below work in short passes, with their outputs as scratch space: in one long
# loop each step would wait on the last, at half the speed.
@kernel
def _logit(edge: Array, width: Array, values: Array, d_edge: Array, d_width: Array) -> None:
    size, varying = len(edge), 0
    for i in range(size):
        d_edge[i] = decay(at_most(abs(_near_edge(edge[i], width[i])), 300.0))
        varying |= width[i] != width[0]
    if varying:
        for i in range(size):
            d_width[i], values[i] = exp_and_expm1(-at_most(width[i], 350.0))
    else:
        shrink, minus_share = exp_and_expm1(-at_most(width[0], 350.0))
        for i in range(size):
            d_width[i], values[i] = shrink, minus_share
    for i in range(size):
        small, shrink, share = d_edge[i], d_width[i], -values[i]
        straddles = _near_edge(edge[i], width[i]) > 0
        above = small if straddles else 1.0
        below = shrink if straddles else shrink * small
        inverse = 1.0 / ((1.0 + small) * (above + below) * share)
        past_near = above * (above + below) * share * inverse
        past_far = below * (1.0 + small) * share * inverse
        narrowness = shrink * (1.0 + small) * (above + below) * inverse
        values[i] = share * share * above * inverse
        d_edge[i], d_width[i] = _in_slots(
            edge[i], width[i], past_near - past_far, past_near + narrowness, past_far + narrowness
        )
    for i in range(size):
        value = at_most(_near_edge(edge[i], width[i]), 0.0) + log(values[i])
        values[i] = value if width[i] > 0 else -np.inf


@kernel
def _probit(edge: Array, width: Array, values: Array, d_edge: Array, d_width: Array) -> None:
    """Below 0, the factor exp(-near^2 / 2) of the probability is kept in logs."""
    size, bounded = len(edge), 0
    near_tail, far_tail = np.empty(size), np.zeros(size)
    for i in range(size):
        d_edge[i] = decay(at_most(0.5 * _near_edge(edge[i], width[i]) ** 2, 300.0))
        bounded |= width[i] < np.inf
    for i in range(size):
        near_tail[i] = scaled_normal_tail(abs(_near_edge(edge[i], width[i])))
        d_width[i], values[i] = 0.0, -1.0
    for i in range(size if bounded else 0):
        distance = abs(edge[i] - 0.5 * width[i])
        d_width[i], values[i] = exp_and_expm1(-at_most(width[i] * distance, 350.0))
    for i in range(size if bounded else 0):
        far_tail[i] = scaled_normal_tail(width[i] - _near_edge(edge[i], width[i])) * d_width[i]
    for i in range(size):
        bell, ratio, gap = d_edge[i], d_width[i], width[i]
        straddles, distance = _near_edge(edge[i], gap) > 0, abs(edge[i] - 0.5 * gap)
        density = _NORMAL_PEAK * bell if straddles else _NORMAL_PEAK
        mass = (
            1.0 - bell * (near_tail[i] + far_tail[i]) if straddles else near_tail[i] - far_tail[i]
        )
        # The difference cancels in a narrow interval, where the midpoint rule is exact instead.
        step = gap * (0.125 * gap - 0.5 * distance)
        midpoint = density * gap * (1.0 + step * (1.0 + step * (0.5 + step * (1 / 6))))
        midpoint *= 1.0 + (distance * distance - 1.0) * gap * gap * (1 / 24)
        mass = midpoint if gap * (1.0 + distance) < 2e-3 else mass
        hazard = density / mass
        d_edge[i], d_width[i] = _in_slots(edge[i], gap, -hazard * values[i], hazard, hazard * ratio)
        values[i] = mass
    for i in range(size):
        value = log(values[i]) - 0.5 * at_most(_near_edge(edge[i], width[i]), 0.0) ** 2
        values[i] = value if width[i] > 0 else -np.inf


@kernel
def _softmax(slots: Array, size: int, shares: Array, log_total: Array) -> None:
    """Fill `shares`, and the log of the sum of exponentials."""
    levels = len(slots)
    top, scale = np.empty(size), np.zeros(size)
    for i in range(size):
        top[i] = slots[0, i]
    for j in range(1, levels):
        for i in range(size):
            top[i] = slots[j, i] if slots[j, i] > top[i] else top[i]
    for j in range(levels):
        for i in range(size):
            share = decay(top[i] - slots[j, i])
            shares[j, i] = share
            scale[i] += share
    for i in range(size):
        log_total[i] = top[i] + log(scale[i]) + 0.0 * scale[i]  # the last term keeps NaN
        scale[i] = 1.0 / scale[i]
    for j in range(levels):
        for i in range(size):
            shares[j, i] *= scale[i]


@kernel
def observed_level(family: int, y: Array, slots: Array, values: Array, slopes: Array) -> None:
    """Fill each row's log-probability of its level `y`, and the slopes in its slots."""
    size = len(y)
    if family == LOGIT:
        _logit(slots[0, :size], slots[1], values, slopes[0], slopes[1])
    elif family == PROBIT:
        _probit(slots[0, :size], slots[1], values, slopes[0], slopes[1])
    else:
        _softmax(slots, size, slopes, values)
        for j in range(len(slots)):
            for i in range(size):
                chosen, value = slots[j, i], values[i]
                values[i] = chosen - value if y[i] == j else value
                slopes[j, i] = (1.0 if y[i] == j else 0.0) - slopes[j, i]


@kernel
def every_level(family: int, slots: Array, size: int, shares: Array) -> None:
    """Fill each row's probability of every level. Cut points must be in order."""
    if family == SOFTMAX:
        _softmax(slots, size, shares, np.empty(size))
        return
    # F(u) is kept as a step plus a signed tail, so that differences are exact on both sides.
    last_step, last_tail = np.zeros(size), np.zeros(size)
    for j in range(len(slots) - 1):
        if family == LOGIT:
            for i in range(size):
                small = decay(abs(slots[0, i] + slots[j + 1, i]))
                shares[j, i] = small / (1.0 + small)
        else:
            for i in range(size):
                u = abs(slots[0, i] + slots[j + 1, i])
                shares[j, i] = decay(0.5 * u * u) * scaled_normal_tail(u)
        for i in range(size):
            step = 1.0 if slots[0, i] + slots[j + 1, i] > 0 else 0.0
            tail = shares[j, i] * (1.0 - 2.0 * step)
            shares[j, i] = abs((step - last_step[i]) + (tail - last_tail[i]))  # abs: rounding
            last_step[i], last_tail[i] = step, tail
    for i in range(size):
        shares[len(slots) - 1, i] = (1.0 - last_step[i]) - last_tail[i]


@kernel
def proportional_odds_shares(location: Array, cuts: Array) -> Array:
    """`every_level` for a logit whose rows share their cut points, at one exp a row.

    The odds of passing each cut point are then one number times a constant. The cut points must
    increase, and span less than 100.
    """
    size, top = len(location), len(cuts)
    shares, odds = np.empty((top + 1, size)), np.empty(size)
    for i in range(size):
        odds[i] = decay(-at_most(-at_most(cuts[0] - location[i], 500.0), 500.0))
    for j in range(top):
        factor = math.exp(cuts[0] - cuts[j])
        for i in range(size):
            shares[j, i] = 1.0 / (1.0 + odds[i] * factor)
    for j in range(top, 0, -1):
        # P(level) = P(at or below it) x P(above the last) x (1 - exp(-width)), with no difference.
        factor = math.exp(cuts[0] - cuts[j - 1])
        if j == top:
            for i in range(size):
                shares[j, i] = odds[i] * factor * shares[j - 1, i]
        else:
            factor *= -math.expm1(cuts[j - 1] - cuts[j])
            for i in range(size):
                shares[j, i] *= odds[i] * factor * shares[j - 1, i]
    return shares


@kernel
def copy_rows(source: Array, start: int, size: int, target: Array, at: int) -> None:
    """target[:, at:at + size] = source[:, start:start + size], at the speed of memory."""
    for j in range(len(source)):
        read, write = source[j, start : start + size], target[j, at : at + size]
        for i in range(size):
            write[i] = read[i]


@kernel
def _observed_rows(family: int, y: Array, slots: Array) -> tuple[Array, Array]:
    values, slopes = np.empty(len(y)), np.empty(slots.shape)
    observed_level(family, y, slots, values, slopes)
    return values, slopes


@kernel
def _softmax_rows(slots: Array) -> tuple[Array, Array]:
    shares, log_total = np.empty(slots.shape), np.empty(slots.shape[1])
    _softmax(slots, slots.shape[1], shares, log_total)
    return shares, log_total


def log_probability(family: int, y: Array, slots: Value) -> Value:
    """Each row's log-probability of its level."""
    values, slopes = _observed_rows(family, y, np.ascontiguousarray(raw(slots)))
    return record(values, (slots,), lambda g: (slopes * g,))


def log_sum_exp(x: Value) -> Value:
    """Over the first axis of a matrix."""
    shares, values = _softmax_rows(np.ascontiguousarray(raw(x)))
    return record(values, (x,), lambda g: (shares * g,))


def level_shares(family: int, slots: Array) -> Array:
    """Each row's probability of every level, as (levels, rows)."""
    shares = np.empty(slots.shape)
    every_level(family, slots, slots.shape[1], shares)
    return shares


def softmax(x: Array) -> Array:
    """Over the first axis of a matrix."""
    return _softmax_rows(np.ascontiguousarray(x))[0]
