"""Random coefficients: how far each lies from its mean, and how that moves a family's slots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from bayessev.design.layout import Layout, RandomTerm
from bayessev.likelihood import tape
from bayessev.likelihood.linear import Inputs
from bayessev.likelihood.rules import from_normal
from bayessev.likelihood.tape import Array, Value


def correlation_root(
    terms: Sequence[RandomTerm], parameter: Callable[[int], Value], partial: bool = False
) -> list[dict[int, Value]]:
    """The Cholesky factor of the correlations: row k maps each earlier term, and k, to its entry.

    With `partial`, the parameters are partial correlations, each free between -1 and 1.
    """
    root: list[dict[int, Value]] = []
    for k, term in enumerate(terms):
        row: dict[int, Value] = {}
        left: Value = 1.0
        for j, index in term.correlations:
            if partial:
                entry = parameter(index) * tape.sqrt(left)
            else:
                entry = (parameter(index) - sum(row[i] * root[j][i] for i in row)) / root[j][j]
            row[j], left = entry, left - entry * entry
        root.append(row | {k: tape.sqrt(left)})
    return root


def spread_of(term: RandomTerm, inputs: Inputs) -> Value:
    """The sd, or a lognormal's log-sd, with its shifters applied."""
    sd = inputs.constant(term.sd)
    return sd if term.sd_shift is None else sd * tape.exp(inputs.predictor(term.sd_shift))


def lognormal_median(term: RandomTerm, inputs: Inputs) -> Value:
    assert term.log_mean is not None
    if term.log_mean.entries.shape[1] == 1:
        return tape.exp(inputs.constant(int(term.log_mean.entries[2, 0]))) * term.sign
    return tape.exp(inputs.predictor(term.log_mean)) * term.sign


def varies_by_row(term: RandomTerm) -> bool:
    """Whether a group's coefficient depends on each row's shifters."""
    shifts_mean = term.log_mean is not None and term.log_mean.entries.shape[1] > 1
    return shifts_mean or term.sd_shift is not None


def group_deviations(
    layout: Layout, inputs: Inputs, latents: dict[int, Value], codes: dict[str, Array]
) -> dict[int, Value]:
    """What each term adds to its fixed coefficient, given its groups' standard normal `latents`.

    A result runs over the groups, or over the rows if the term `varies_by_row`.
    """
    root = correlation_root(layout.random, inputs.constant)
    deviations = {}
    for k in latents:
        term = layout.random[k]
        z = (
            reduce(add, (latents[j] * root[k][j] for j in root[k]))
            if term.correlations
            else latents[k]
        )
        draw = from_normal(term.dist, z)
        if varies_by_row(term):
            draw = tape.take(draw, codes[str(term.by)])
        scaled = draw * spread_of(term, inputs)
        lognormal = term.log_mean is not None
        deviations[k] = tape.exp(scaled) * lognormal_median(term, inputs) if lognormal else scaled
    return deviations


@dataclass(frozen=True)
class Loading:
    """How one dimension of the integral moves one slot.

    `sources` pairs a random term with a term whose standard normal it draws on. Several normals
    that move only this slot are `pooled`: their sum is again one normal.
    """

    channel: int
    dimension: int
    sources: tuple[tuple[int, int], ...]
    pooled: bool = False


class Integrand:
    """The dimensions over which the terms at `places` are integrated."""

    def __init__(self, layout: Layout, places: Sequence[int], pool: bool) -> None:
        self.terms = terms = layout.random
        users = {
            j: [k for k in places if k == j or j in dict(terms[k].correlations)] for j in places
        }
        pools: dict[int, list[tuple[int, int]]] = {}
        self.dists: list[str] = []
        self.loadings: list[Loading] = []
        for j in places:
            channels = sorted({terms[k].channel for k in users[j]})
            if pool and terms[j].dist == "normal" and len(channels) == 1:
                pools.setdefault(channels[0], []).extend((k, j) for k in users[j])
                continue
            for channel in channels:
                sources = tuple((k, j) for k in users[j] if terms[k].channel == channel)
                self.loadings.append(Loading(channel, len(self.dists), sources))
            self.dists.append("normal" if "lognormal" in terms[j].dist else terms[j].dist)
        # A probit needs no integral for its pooled normal, which just widens the error.
        self.closed_form = tuple(pools.pop(0, ())) if layout.kind == "probit" else ()
        for channel, pairs in pools.items():
            self.loadings.append(Loading(channel, len(self.dists), tuple(pairs), pooled=True))
            self.dists.append("normal")

    def active(self, x: Array) -> Array:
        """Whether each dimension moves each row at all, as (dimensions, rows)."""
        result = np.zeros((len(self.dists), x.shape[1]), bool)
        for loading in self.loadings:
            for k, _ in loading.sources:
                result[loading.dimension] |= x[self.terms[k].column] != 0
        return result

    def links(self, dimensions: Sequence[int]) -> Array:
        """The kernels' table of loadings, for a rule over just these dimensions."""
        rows = [
            (load.channel, dimensions.index(load.dimension), self._lognormal(load), e)
            for e, load in enumerate(self.loadings)
            if load.dimension in dimensions
        ]
        return np.array(rows, np.intp).reshape(-1, 4)

    def _lognormal(self, loading: Loading) -> bool:
        return self.terms[loading.sources[0][0]].log_mean is not None

    def evaluate(self, inputs: Inputs) -> tuple[Value, Value, Value]:
        """Amplitudes and spreads, as (loadings, rows), and the closed-form variance or None."""
        terms, root = self.terms, correlation_root(self.terms, inputs.constant)

        def factor(k: int, j: int) -> Value:
            size = (spread_of if terms[k].log_mean is None else lognormal_median)(terms[k], inputs)
            return size * root[k][j] if terms[k].correlations else size

        def amplitude(sources: Sequence[tuple[int, int]]) -> Value:
            return reduce(add, (inputs.scaled(terms[k].column, factor(k, j)) for k, j in sources))

        def variance(sources: Sequence[tuple[int, int]]) -> Value:
            normals = dict.fromkeys(j for _, j in sources)
            parts = (amplitude([source for source in sources if source[1] == j]) for j in normals)
            return tape.sum_of_squares(list(parts))

        amplitudes, spreads = [], []
        for load in self.loadings:
            is_sum = load.pooled and len(load.sources) > 1
            amplitudes.append(
                tape.sqrt(variance(load.sources)) if is_sum else amplitude(load.sources)
            )
            first = terms[load.sources[0][0]]
            spreads.append(spread_of(first, inputs) if self._lognormal(load) else np.zeros(1))
        none = np.empty((0, inputs.size))
        return (
            tape.stack(amplitudes, inputs.size) if amplitudes else none,
            tape.stack(spreads, inputs.size) if any(map(self._lognormal, self.loadings)) else none,
            variance(self.closed_form) if self.closed_form else None,
        )
