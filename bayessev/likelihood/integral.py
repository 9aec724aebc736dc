"""Kernels that average a family over the nodes of a rule.

A row of `links` reads (slot, dimension, is lognormal, loading). At each node that slot of row i
moves by `amplitude[loading, i] * factor`. The factor is the node's value in that dimension or,
for a lognormal, `exp(spread[loading, i] * value)`.
"""

import numpy as np

from bayessev.likelihood.elementary import decay, dot, kernel, log
from bayessev.likelihood.families import BLOCK, copy_rows, every_level, observed_level
from bayessev.likelihood.tape import Array


@kernel
def _three_blocks(height: int, width: int) -> tuple[Array, Array, Array]:
    """Apart, since Numba does not know that the parts of an unpacked array are contiguous."""
    return np.empty((height, width)), np.empty((height, width)), np.empty((height, width))


@kernel
def _gather(source: Array, which: Array, rows: Array, target: Array) -> None:
    for j in range(len(which) if len(source) else 0):
        read = source[which[j]]
        for i in range(len(rows)):
            target[j, i] = read[np.uintp(rows[i])]


@kernel
def _scatter(source: Array, which: Array, rows: Array, target: Array) -> None:
    for j in range(len(which) if len(target) else 0):
        write = target[which[j]]
        for i in range(len(rows)):
            write[np.uintp(rows[i])] = source[j, i]


@kernel
def _node_factors(
    links: Array, node: Array, tables: Array, spread: Array, values: Array, factors: Array
) -> None:
    """Each loading's value and factor at one node. `tables[i]` picks row i's table."""
    size = len(tables)
    for e in range(len(links)):
        dimension = links[e, 1]
        if node.shape[1] == 1 or tables[0] == tables[size - 1]:
            value = node[dimension, 0 if node.shape[1] == 1 else tables[0]]
            for i in range(size):
                factors[e, i] = value
        else:
            for i in range(size):
                factors[e, i] = node[dimension, tables[i]]
        if links[e, 2]:
            for i in range(size):
                values[e, i] = factors[e, i]
                exponent = spread[e, i] * factors[e, i]
                factors[e, i] = decay(-exponent if exponent < 100.0 else -100.0)


@kernel
def _shift(
    links: Array, base: Array, amplitude: Array, factors: Array, size: int, out: Array
) -> None:
    copy_rows(base, 0, size, out, 0)
    for e in range(len(links)):
        slot = links[e, 0]
        for i in range(size):
            out[slot, i] += amplitude[e, i] * factors[e, i]


@kernel
def _normalise(weights: Array, size: int, log_total: Array) -> None:
    """Turn log-weights of (nodes, units) into shares of each unit's total."""
    scale = np.zeros(size)
    log_total[:size] = -1e300
    for q in range(len(weights)):
        for u in range(size):
            log_total[u] = weights[q, u] if weights[q, u] > log_total[u] else log_total[u]
    for q in range(len(weights)):
        for u in range(size):
            weights[q, u] = decay(log_total[u] - weights[q, u])
            scale[u] += weights[q, u]
    for u in range(size):
        log_total[u] = (
            log_total[u] + log(scale[u]) + 0.0 * scale[u] if log_total[u] > -1e300 else -np.inf
        )
        scale[u] = 1.0 / scale[u]
    for q in range(len(weights)):
        for u in range(size):
            weights[q, u] *= scale[u]


@kernel
def integrate_observed(
    family: int,
    y: Array,
    predictors: tuple[Array, Array, Array],
    links: Array,
    rule: tuple[Array, Array],
    rows: Array,
    bounds: Array,
    counts: Array,
    unit_values: Array,
    slopes: tuple[Array, Array, Array],
    left_out: Array,
) -> None:
    """The log-likelihood of units whose rows share one draw of the random parameters.

    `predictors` is (slots, amplitude, spread), and `slopes` takes their gradients unless empty.
    With empty `bounds` each of `rows` is a unit. Otherwise unit u holds the rows from `bounds[u]`
    to `bounds[u + 1]`, each `counts` times, and `left_out`, unless empty, takes each row's
    log-probability given the rest of its unit.
    """
    nodes, log_weights = rule
    slots, loadings = np.arange(len(predictors[0])), links[:, 3].copy()
    node_count, slot_count, load_count = len(nodes), len(predictors[0]), len(links)
    grouped, differentiate = len(bounds) > 0, slopes[0].size > 0
    units = len(bounds) - 1 if grouped else len(rows)
    aim = min(max(8192 // node_count // 8 * 8, 32), BLOCK)
    room = aim + (np.diff(bounds).max() if grouped else 0)

    base, shifted, d_base = _three_blocks(slot_count, room)
    amplitude, values, d_amplitude = _three_blocks(load_count, room)
    spread, factors, d_spread = _three_blocks(load_count, room)
    row_values, weights = np.empty((node_count, room)), np.empty((node_count, aim))
    row_slopes = np.empty((node_count if differentiate else 1, slot_count, room))
    share, log_total, owner = np.empty(room), np.empty(aim), np.empty(room, np.intp)

    first = 0
    while first < units:
        last = min(first + aim, units)
        if grouped:
            last = min(last, np.searchsorted(bounds, bounds[first] + aim))
        block = rows[bounds[first] : bounds[last]] if grouped else rows[first:last]
        size, width, levels = len(block), last - first, y[block]
        if grouped:
            for u in range(width):
                owner[bounds[first + u] - bounds[first] : bounds[first + u + 1] - bounds[first]] = u
        tables = owner[:size] + first if grouped else block
        times = counts[block]
        _gather(predictors[0], slots, block, base)
        _gather(predictors[1], loadings, block, amplitude)
        _gather(predictors[2], loadings, block, spread)

        for q in range(node_count):
            _node_factors(links, nodes[q], tables, spread, values, factors)
            _shift(links, base, amplitude, factors, size, shifted)
            observed_level(family, levels, shifted, row_values[q], row_slopes[q * differentiate])
            if log_weights.shape[1] == 1:
                weights[q, :] = log_weights[q, 0]
            else:
                for u in range(width):
                    weights[q, u] = log_weights[q, first + u if grouped else block[u]]
            if not grouped:
                for i in range(size):
                    weights[q, i] += row_values[q, i]
            elif width == 1:
                weights[q, 0] += dot(times, row_values[q])
            else:
                for i in range(size):
                    weights[q, np.uintp(owner[i])] += times[i] * row_values[q, i]
        _normalise(weights, width, log_total)
        for u in range(width):
            unit_values[first + u if grouped else block[u]] = log_total[u]

        if len(left_out):
            share[:] = 0.0
            for q in range(node_count):
                for i in range(size):
                    share[i] += weights[q, owner[i]] * decay(max(row_values[q, i], -600.0))
            left_out[block] = -np.log(share[:size])

        if differentiate:
            d_base[:], d_amplitude[:], d_spread[:] = 0.0, 0.0, 0.0
            for q in range(node_count):
                if grouped:
                    for i in range(size):
                        share[i] = weights[q, np.uintp(owner[i])] * times[i]
                weight, slope = share if grouped else weights[q], row_slopes[q]
                for s in range(slot_count):
                    for i in range(size):
                        d_base[s, i] += weight[i] * slope[s, i]
                _node_factors(links, nodes[q], tables, spread, values, factors)
                for e in range(load_count):
                    s = links[e, 0]
                    for i in range(size):
                        d_amplitude[e, i] += weight[i] * slope[s, i] * factors[e, i]
                    if links[e, 2]:
                        for i in range(size):
                            moved = amplitude[e, i] * factors[e, i] * values[e, i]
                            d_spread[e, i] += weight[i] * slope[s, i] * moved
            _scatter(d_base, slots, block, slopes[0])
            _scatter(d_amplitude, loadings, block, slopes[1])
            _scatter(d_spread, loadings, block, slopes[2])
        first = last


@kernel
def integrate_levels(
    family: int,
    predictors: tuple[Array, Array, Array],
    links: Array,
    rule: tuple[Array, Array],
    rows: Array,
    out: Array,
) -> None:
    """Every level's probability for `rows`, averaged over a shared rule."""
    nodes, log_weights = rule
    slots, loadings = np.arange(len(predictors[0])), links[:, 3].copy()
    base, shifted, shares = _three_blocks(len(out), BLOCK)
    amplitude, spread, values = _three_blocks(len(links), BLOCK)
    factors, average = np.empty(values.shape), np.empty(shares.shape)
    for start in range(0, len(rows), BLOCK):
        block = rows[start : start + BLOCK]
        size = len(block)
        _gather(predictors[0], slots, block, base)
        _gather(predictors[1], loadings, block, amplitude)
        _gather(predictors[2], loadings, block, spread)
        average[:] = 0.0
        for q in range(len(nodes)):
            _node_factors(links, nodes[q], block, spread, values, factors)
            _shift(links, base, amplitude, factors, size, shifted)
            every_level(family, shifted, size, shares)
            weight = np.exp(log_weights[q, 0])
            for j in range(len(out)):
                for i in range(size):
                    average[j, i] += weight * shares[j, i]
        _scatter(average, slots, block, out)
