"""The row-level integral of a multinomial model, without an exp or a log at each node.

exp(utility + shift) is a product, and rows with the same loadings have the same shifts. So one
table of exp(shift) serves a whole run of rows, and a node costs a few multiplications.
"""

import math

import numpy as np

from bayessev.likelihood.elementary import decay, kernel, summing_kernel
from bayessev.likelihood.tape import Array


@kernel
def _refresh(
    amplitude: Array, row: int, links: Array, nodes: Array, held: Array, table: Array
) -> None:
    """Make `table` this row's exp(shift) by level and node, and `held` its amplitudes."""
    for e in range(len(links)):
        held[e] = amplitude[links[e, 3], row]
    table[:] = 0.0
    for e in range(len(links)):
        for q in range(table.shape[1]):
            table[links[e, 0], q] += held[e] * nodes[links[e, 1], q]
    top = table[0].copy()
    for j in range(1, len(table)):
        for q in range(len(top)):
            top[q] = max(top[q], table[j, q])
    for j in range(len(table)):
        for q in range(len(top)):
            table[j, q] = decay(top[q] - table[j, q])


@kernel
def _exponentials(slots: Array, rows: Array) -> tuple[Array, Array]:
    """exp(utility - largest) as (rows, levels), and those exponents."""
    exponents = np.empty((len(rows), len(slots)))
    for i in range(len(rows)):
        top = slots[0, rows[i]]
        for j in range(1, len(slots)):
            top = max(top, slots[j, rows[i]])
        for j in range(len(slots)):
            exponents[i, j] = slots[j, rows[i]] - top
    flat, result = exponents.ravel(), np.empty(exponents.size)
    for i in range(len(flat)):
        result[i] = decay(-flat[i])
    return result.reshape(exponents.shape), exponents


@summing_kernel
def integrate_softmax(
    y: Array,
    slots: Array,
    amplitude: Array,
    links: Array,
    rule: tuple[Array, Array],
    rows: Array,
    values: Array,
    d_slots: Array,
    d_amplitude: Array,
    shares: Array,
) -> None:
    """Fill whichever outputs are not empty: `values` and its two slopes, or every level's share."""
    nodes, weights = np.ascontiguousarray(rule[0][:, :, 0].T), np.exp(rule[1][:, 0])
    levels, count = len(slots), len(weights)
    table, held = np.ones((levels, count)), np.full(len(links), np.inf)
    inverse, mass = np.empty(count), np.empty(count)
    odds, exponents = _exponentials(slots, rows)
    for i in range(len(rows)):
        row = rows[i]
        for e in range(len(links)):
            if held[e] != amplitude[links[e, 3], row]:
                _refresh(amplitude, row, links, nodes, held, table)
        for q in range(count):
            inverse[q] = odds[i, 0] * table[0, q] + odds[i, 1] * table[1, q]
        for j in range(2, levels):
            for q in range(count):
                inverse[q] += odds[i, j] * table[j, q]
        if shares.size:
            for q in range(count):
                mass[q] = weights[q] / inverse[q]
            for j in range(levels):
                share = 0.0
                for q in range(count):
                    share += mass[q] * table[j, q]
                shares[j, row] = share * odds[i, j]
            continue

        chosen, total = y[row], 0.0
        for q in range(count):
            reciprocal = 1.0 / inverse[q]
            mass[q] = weights[q] * table[chosen, q] * reciprocal
            inverse[q] = mass[q] * reciprocal
            total += mass[q]
        values[row] = math.log(total) + exponents[i, chosen]
        for j in range(levels if d_slots.size else 0):
            taken = 0.0
            for q in range(count):
                taken += inverse[q] * table[j, q]
            d_slots[j, row] = (j == chosen) - taken * odds[i, j] / total
        for e in range(len(links) if d_slots.size else 0):
            slot, dimension, slope = links[e, 0], links[e, 1], 0.0
            is_chosen, own = 1.0 * (slot == chosen), odds[i, slot]
            for q in range(count):
                slope += nodes[dimension, q] * (
                    is_chosen * mass[q] - own * inverse[q] * table[slot, q]
                )
            d_amplitude[links[e, 3], row] = slope / total
