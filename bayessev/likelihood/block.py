"""A model on one block of rows: its parts composed into log-likelihoods and probabilities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayessev.design.layout import Component, Layout
from bayessev.design.rows import Rows, distinct_rows
from bayessev.likelihood import families, tape
from bayessev.likelihood.edges import observed_slots
from bayessev.likelihood.integral import integrate_levels, integrate_observed
from bayessev.likelihood.linear import Inputs
from bayessev.likelihood.mixing import Integrand, group_deviations, varies_by_row
from bayessev.likelihood.rules import Rule, shared_rule
from bayessev.likelihood.softmax_integral import integrate_softmax
from bayessev.likelihood.tape import Array, Value, raw

FAMILIES = {"logit": families.LOGIT, "probit": families.PROBIT, "multinomial": families.SOFTMAX}
_NO_BOUNDS, _NO_VECTOR, _NO_MATRIX = np.empty(0, np.intp), np.empty(0), np.empty((0, 0))


def cut_points(component: Component, inputs: Inputs) -> Value:
    """The thresholds less any non-parallel terms, as (thresholds, 1 or rows)."""
    cuts = inputs.constant(component.thresholds)
    if component.gaps is not None:
        gaps = (cuts[1:] - cuts[:-1]) * tape.exp(inputs.predictors(component.gaps))
        cuts = cuts[:1] + np.tri(len(component.thresholds), k=-1)[:, :-1] @ gaps
    if component.nonparallel is not None:
        cuts = cuts - inputs.predictors(component.nonparallel)
    return cuts


def level_slots(location: Array, cuts: Array, precision: Array | None) -> Array:
    """An ordered model's slots for every level. A cut point that crosses is raised to the last."""
    slots = np.empty((len(cuts) + 1, len(location)))
    np.negative(location, out=slots[0])
    slots[1] = cuts[0]
    for j in range(1, len(cuts)):
        if cuts.shape[1] == 1:
            slots[j + 1] = cuts[: j + 1].max()
        else:
            np.maximum(cuts[j], slots[j], out=slots[j + 1])
    if precision is not None:
        slots *= precision
    return slots


@dataclass(frozen=True)
class _Predictors:
    location: Value
    cuts: Value
    precision: Value
    amplitude: Value
    spread: Value


class Block:
    """Rows, sorted by the grouping `joint` if they share draws or a class within its groups.

    Random terms are integrated out, except those in `given`, which says where in the parameter
    vector each one's standard normal group values lie.
    """

    def __init__(
        self,
        layout: Layout,
        rows: Rows,
        integrand: Integrand,
        given: dict[int, slice],
        joint: str | None,
    ) -> None:
        self.layout, self.rows, self.integrand, self.given = layout, rows, integrand, given
        self.family = FAMILIES[layout.kind]
        self.bounds, self.unit_weights = _NO_BOUNDS, rows.weights
        if joint is not None:
            starts = np.flatnonzero(np.diff(rows.groups[joint], prepend=-1))
            self.bounds = np.append(starts, len(rows))
            self.unit_weights = rows.weights[starts] / rows.counts[starts]
        self.grouped = joint is not None

    @cached_property
    def strata(self) -> list[tuple[Array, tuple[str, ...], Array]]:
        """Rows that need the same dimensions, as (rows, distributions, links).

        A random coefficient on a dummy moves only the rows where that is 1, so most rows need
        far fewer dimensions than the model has.
        """
        active = self.integrand.active(self.rows.x)
        examples, stratum = distinct_rows(active, len(self.rows))
        order = np.arange(len(self.rows))
        if self.family == families.SOFTMAX:  # like loadings together, for `integrate_softmax`
            order = np.lexsort(self.rows.x[[term.column for term in self.layout.random]])
        return [
            self._stratum(order[stratum[order] == s], list(np.flatnonzero(active[:, example])))
            for s, example in enumerate(examples)
        ]

    def _stratum(self, rows: Array, dimensions: list[int]) -> tuple[Array, tuple[str, ...], Array]:
        dists = tuple(self.integrand.dists[d] for d in dimensions)
        return rows, dists, self.integrand.links(dimensions)

    @cached_property
    def _whole(self) -> tuple[Array, tuple[str, ...], Array]:
        return self._stratum(np.arange(len(self.rows)), list(range(len(self.integrand.dists))))

    def _predictors(self, component: Component, inputs: Inputs) -> _Predictors:
        ordered = self.layout.ordered
        location = (inputs.predictor if ordered else inputs.predictors)(component.location)
        amplitude = spread = variance = precision = None
        if component.random:
            latents = {k: inputs.vector(place) for k, place in self.given.items()}
            codes, shifts = dict(self.rows.groups), []
            for k, deviation in group_deviations(self.layout, inputs, latents, codes).items():
                term = component.random[k]
                if not varies_by_row(term):
                    deviation = tape.take(deviation, codes[str(term.by)])
                shifts.append((... if ordered else term.channel, deviation * inputs.x[term.column]))
            location = tape.add_at(location, shifts)
            amplitude, spread, variance = self.integrand.evaluate(inputs)
        log_scale = None if component.scale is None else inputs.predictor(component.scale)
        if variance is not None:
            error_variance = 1.0 if log_scale is None else tape.exp(log_scale * 2.0)
            precision = tape.inverse_sqrt(variance + error_variance)
        elif log_scale is not None:
            precision = tape.exp(-log_scale)
        if precision is not None and self.integrand.loadings:
            amplitude = amplitude * precision
        cuts = cut_points(component, inputs) if ordered else None
        return _Predictors(location, cuts, precision, amplitude, spread)

    def _observed_slots(self, parts: _Predictors) -> Value:
        if not self.layout.ordered:
            return parts.location
        return observed_slots(self.rows.y, parts.location, parts.cuts, parts.precision)

    def _component_values(
        self, component: Component, inputs: Inputs, rule: Rule | int, left_out: Array | None = None
    ) -> tuple[Value, bool]:
        """Log-likelihoods, and whether they are already one per group rather than per row."""
        parts = self._predictors(component, inputs)
        slots = self._observed_slots(parts)
        if not self.integrand.loadings:
            return families.log_probability(self.family, self.rows.y, slots), False
        amplitude = parts.amplitude * self._direction if self.layout.ordered else parts.amplitude
        together = self.grouped and self._shares_draws
        predictors = (slots, amplitude, parts.spread)
        arrays = tuple(np.ascontiguousarray(raw(part)) for part in predictors)
        wanted = inputs.gradient is not None
        slopes = tuple(np.zeros(array.shape if wanted else (0, 0)) for array in arrays)
        bounds = self.bounds if together else _NO_BOUNDS
        values = np.empty(len(bounds) - 1 if together else len(self.rows))
        for rows, dists, links in (
            [self._whole] if together or isinstance(rule, Rule) else self.strata
        ):
            nodes = tuple(rule if isinstance(rule, Rule) else shared_rule(dists, rule))
            if self._factorises(links) and not together and not isinstance(rule, Rule):
                outputs: tuple[Value, ...] = (values, *slopes[:2], _NO_MATRIX)
                integrate_softmax(self.rows.y, *arrays[:2], links, nodes, rows, *outputs)
            else:
                units = (rows, bounds, self.rows.counts)
                outputs = (values, slopes, _NO_VECTOR if left_out is None else left_out)
                integrate_observed(self.family, self.rows.y, arrays, links, nodes, *units, *outputs)

        def pullback(g: Array) -> list[Array]:
            per_row = np.repeat(g, np.diff(bounds)) if together else g
            return [slope * per_row for slope in slopes]

        return tape.record(values, predictors, pullback), together

    def _factorises(self, links: Array) -> bool:
        return self.family == families.SOFTMAX and not links[:, 2].any()

    @cached_property
    def _shares_draws(self) -> bool:
        first = self.integrand.loadings[0].sources[0][0]
        return self.layout.random[first].by is not None

    @cached_property
    def _direction(self) -> Array:
        """A larger location lowers a level's upper edge; the top level's slot is mirrored."""
        return np.where(self.rows.y == len(self.layout.levels) - 1, 1.0, -1.0)

    def _per_group(self, row_values: Value) -> Value:
        return tape.sum_runs(row_values * self.rows.counts, self.bounds)

    def log_membership(self, inputs: Inputs) -> Value:
        """The log of each class's prior share, as (classes, rows)."""
        assert self.layout.membership is not None
        utilities = inputs.predictors(self.layout.membership)
        return utilities - families.log_sum_exp(utilities)

    def class_values(self, inputs: Inputs) -> tuple[Value, Value]:
        """log P(class, outcomes) as (classes, units), and each row's log P(level | class)."""
        values = [self._component_values(c, inputs, 0)[0] for c in self.layout.components]
        rows, prior = tape.stack(values, inputs.size), self.log_membership(inputs)
        if self.layout.membership_by is not None and self.grouped:
            return self._per_group(rows) + prior[:, self.bounds[:-1]], rows
        return rows + prior, rows

    def unit_values(self, inputs: Inputs, rule: Rule | int) -> Value:
        """The log-likelihood of each row or, with a joint grouping, of each group.

        `rule` is a level of accuracy, or nodes made for these very units.
        """
        if self.layout.membership is None:
            values, per_group = self._component_values(self.layout.components[0], inputs, rule)
        else:
            values = families.log_sum_exp(self.class_values(inputs)[0])
            per_group = self.layout.membership_by is not None
        return self._per_group(values) if self.grouped and not per_group else values

    def left_out_values(self, inputs: Inputs, rule: Rule | int) -> Array:
        """Each row's log-probability given the other rows of its group."""
        if self.layout.membership is None:
            left_out = np.empty(len(self.rows))
            self._component_values(self.layout.components[0], inputs, rule, left_out)
            return left_out
        joint, rows = self.class_values(inputs)
        posterior = np.repeat(joint - families.log_sum_exp(joint), np.diff(self.bounds), axis=1)
        return -families.log_sum_exp(posterior - rows)

    def class_probabilities(self, component: Component, inputs: Inputs, level: int) -> Array:
        """One component's probabilities, as (levels, rows).

        A level whose curves cross gets probability 0, so callers check for crossing first.
        """
        parts = self._predictors(component, inputs)
        is_plain = parts.precision is None and not self.integrand.loadings
        if self.family == families.LOGIT and is_plain and parts.cuts.shape[1] == 1:
            cuts = parts.cuts.ravel()
            if component.nonparallel is None and cuts[-1] - cuts[0] < 100:
                return families.proportional_odds_shares(parts.location, cuts)
        slots = parts.location
        if self.layout.ordered:
            slots = level_slots(parts.location, parts.cuts, parts.precision)
        if not self.integrand.loadings:
            return families.level_shares(self.family, slots)
        shares = np.empty(slots.shape)
        amplitude = -parts.amplitude if self.layout.ordered else parts.amplitude
        for rows, dists, links in self.strata:
            rule = tuple(shared_rule(dists, level))
            if self._factorises(links):
                outputs = (_NO_VECTOR, _NO_MATRIX, _NO_MATRIX, shares)
                integrate_softmax(self.rows.y, slots, amplitude, links, rule, rows, *outputs)
            else:
                predictors = (slots, amplitude, parts.spread)
                integrate_levels(self.family, predictors, links, rule, rows, shares)
        return shares

    def probabilities(self, inputs: Inputs, level: int) -> Array:
        """Every level's probability, as (levels, rows), averaged over classes and mixing."""
        shares = [self.class_probabilities(c, inputs, level) for c in self.layout.components]
        if self.layout.membership is None:
            return shares[0]
        prior = families.softmax(inputs.predictors(self.layout.membership))
        return np.einsum("cji,ci->ji", np.array(shares), prior)
