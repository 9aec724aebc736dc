"""The one likelihood that maximum likelihood, NUTS and every analysis share."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from bayessev.design.layout import Layout
from bayessev.design.rows import Rows
from bayessev.likelihood import tape
from bayessev.likelihood.block import FAMILIES, Block
from bayessev.likelihood.elementary import dot
from bayessev.likelihood.fused import fused_gradient, fused_values, in_tiles
from bayessev.likelihood.group_modes import group_modes
from bayessev.likelihood.linear import Either, Inputs
from bayessev.likelihood.mixing import Integrand, group_deviations, varies_by_row
from bayessev.likelihood.rules import Rule, adapted_rule, halton_rule
from bayessev.likelihood.tape import Array
from bayessev.threads import map_threads

BLOCK_ROWS = 32_768  # keeps the working arrays in cache, and memory flat in the rows


@dataclass(frozen=True)
class Plan:
    """How the random parameters are handled.

    Attributes:
        joint: The grouping whose rows form one unit. The rows must be sorted by it.
        given: Groupings, with their sizes, whose standard normal values follow the parameters in
            the vector. Every other random term is integrated out, row by row unless `joint`.
        level: The rung on the ladder of accuracy.
        adaptive: Whether each group's nodes move to where its own rows put its parameters.
        halton: A number of Halton draws to use instead of a rule.
    """

    joint: str | None = None
    given: Mapping[str, int] = field(default_factory=dict)
    level: int = 3
    adaptive: bool = False
    halton: int | None = None


def latent_slices(layout: Layout, given: Mapping[str, int]) -> dict[int, slice]:
    """Where each given random term's group values lie in the vector."""
    slices, start = {}, len(layout.parameters)
    for name, groups in given.items():
        for k in layout.groupings[name]:
            slices[k], start = slice(start, start + groups), start + groups
    return slices


class Likelihood:
    """A model on rows, as a function of its parameters in the user's units."""

    def __init__(
        self, layout: Layout, rows: Rows, plan: Plan, block_rows: int = BLOCK_ROWS
    ) -> None:
        self.layout, self.rows, self.plan = layout, rows, plan
        self.given = latent_slices(layout, plan.given)
        integrated = [k for k in range(len(layout.random)) if k not in self.given]
        shares_draws = plan.joint is not None and any(layout.random[k].by for k in integrated)
        self.integrand = Integrand(layout, integrated, pool=not shares_draws and not plan.halton)
        self._block_rows = block_rows
        self._halton: dict[Block, Rule] = {}
        self._modes: dict[Block, Array] = {}

    @cached_property
    def blocks(self) -> list[Block]:
        """Runs of whole units."""
        edges, joint = np.arange(0, len(self.rows), self._block_rows), self.plan.joint
        if joint is not None:
            codes = self.rows.groups[joint]
            edges = np.unique(np.searchsorted(codes, codes[edges]))
        parts = (self.rows.part(part) for part in map(slice, edges, [*edges[1:], None]))
        return [Block(self.layout, rows, self.integrand, self.given, joint) for rows in parts]

    def at_level(self, level: int) -> "Likelihood":
        """The same likelihood with a finer or coarser integral."""
        if self.is_exact:
            return self
        _ = self.blocks  # built now, so that both share them
        other = copy.copy(self)
        other.plan = replace(self.plan, level=level)
        return other

    @property
    def is_exact(self) -> bool:
        return not self.integrand.loadings

    def _rule(self, block: Block, theta: Array, remember: bool) -> Rule | int:
        plan, dists = self.plan, tuple(self.integrand.dists)
        if plan.halton:
            if block not in self._halton:
                before = sum(len(b.unit_weights) for b in self.blocks[: self.blocks.index(block)])
                self._halton[block] = halton_rule(
                    dists, plan.halton, before, len(block.unit_weights)
                )
            return self._halton[block]
        if not plan.adaptive:
            return plan.level
        return adapted_rule(dists, plan.level, *self.modes(block, theta, remember))

    def modes(self, block: Block, theta: Array, remember: bool = False) -> tuple[Array, Array]:
        """Each group's most likely standard normal values, and a root of their covariance.

        An optimiser may `remember` them as the next start. Threads must not, or results would
        depend on their timing.
        """
        centres, roots = group_modes(self.conditional[block], theta, self._modes.get(block))
        if remember and np.isfinite(centres).all():
            self._modes[block] = centres
        return centres, roots

    @cached_property
    def conditional(self) -> dict[Block, "Likelihood"]:
        """Each block's likelihood given the values of its own groups, numbered from 0."""
        joint, result = str(self.plan.joint), {}
        for block in self.blocks:
            codes, groups = block.rows.groups[joint], len(block.unit_weights)
            renumbered = {**block.rows.groups, joint: codes - codes[0]}
            rows = replace(block.rows, weights=block.rows.counts, groups=renumbered)
            plan = Plan(joint=joint, given={**self.plan.given, joint: groups})
            result[block] = Likelihood(self.layout, rows, plan, len(rows))
        return result

    def unit_values(self, theta: Array) -> Array:
        """The unweighted log-likelihood of each merged row or, with `joint`, of each group."""
        return np.concatenate([self.block_values(block, theta) for block in self.blocks])

    def block_values(self, block: Block, theta: Array, left_out: bool = False) -> Array:
        values = block.left_out_values if left_out else block.unit_values
        return values(Inputs(theta, block.rows.x), self._rule(block, theta, remember=False))

    def block_draws(self, block: Block, thetas: Array, left_out: bool) -> Array:
        """`block_values` at each of `thetas`, as (thetas, values)."""
        if self._fuses and not self.given and self.plan.joint is None:
            only, rows = self.layout.components[0], block.rows
            return fused_values(
                FAMILIES[self.layout.kind], in_tiles(rows.x), rows.y, only.location.entries,
                only.location.channels, only.thresholds, np.ascontiguousarray(thetas),
            )  # fmt: skip
        values = np.empty((len(thetas), len(block.rows if left_out else block.unit_weights)))
        for row, theta in zip(values, thetas, strict=True):
            row[:] = self.block_values(block, theta, left_out)
        return values

    @cached_property
    def unit_weights(self) -> Array:
        return np.concatenate([block.unit_weights for block in self.blocks])

    @cached_property
    def unit_of_row(self) -> Array:
        """Each original row's place among the units."""
        rows, joint = self.rows, self.plan.joint
        return rows.inverse if joint is None else rows.groups[joint][rows.inverse]

    def value(self, theta: Array) -> float:
        return dot(self.unit_weights, self.unit_values(theta))

    def value_and_gradient(self, theta: Array, remember: bool = False) -> tuple[float, Array]:
        """The weighted log-likelihood."""
        if self._fuses:
            return self._fused(theta)
        return self.pull(theta, [block.unit_weights for block in self.blocks], remember)

    def pull(
        self, theta: Array, weights: list[Array], remember: bool = False
    ) -> tuple[float, Array]:
        """The sum of the units' values under these weights, a set per block, and its gradient."""

        def one_block(task: tuple[Block, Array]) -> tuple[float, Array]:
            (block, seed), gradient = task, np.zeros(len(theta))
            with np.errstate(all="ignore"):
                rule = self._rule(block, theta, remember)
                values = block.unit_values(Inputs(theta, block.rows.x, gradient), rule)
                tape.backward(values, seed)
            return dot(seed, values.value), gradient

        # Only a lone optimiser remembers, so then the other cores are idle.
        each = map_threads if remember and len(self.blocks) > 1 else map
        values, gradients = zip(
            *each(one_block, zip(self.blocks, weights, strict=True)), strict=True
        )
        return sum(values), reduce(add, gradients)

    def scores(self, theta: Array) -> Iterator[Array]:
        """Each unit's unweighted gradient, as (parameters, units), a block at a time."""
        for block in self.blocks:
            by_row = np.zeros((len(theta), len(block.rows)))
            rule = self._rule(block, theta, remember=False)
            values = block.unit_values(Inputs(theta, block.rows.x, by_row), rule)
            tape.backward(values, np.ones(len(block.unit_weights)))
            yield tape.sum_runs(by_row, block.bounds) if block.grouped else by_row

    def probabilities(self, theta: Array) -> Array:
        """Every level's probability, as (levels, merged rows)."""
        parts = [b.probabilities(Inputs(theta, b.rows.x), self.plan.level) for b in self.blocks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def class_probabilities(self, theta: Array) -> Array:
        """Every level's probability within each class, as (classes, levels, merged rows)."""
        parts = [
            [
                b.class_probabilities(c, Inputs(theta, b.rows.x), self.plan.level)
                for c in self.layout.components
            ]
            for b in self.blocks
        ]
        return np.concatenate(parts, axis=2)

    @cached_property
    def _fuses(self) -> bool:
        layout, only = self.layout, self.layout.components[0]
        plain = only.nonparallel is only.gaps is only.scale is layout.membership is None
        given = all(k in self.given and not varies_by_row(t) for k, t in enumerate(layout.random))
        return plain and given

    @cached_property
    def _fused_inputs(self) -> tuple[tuple[Either, Array, Array, Array], Array]:
        rows, names, first = self.rows, list(self.plan.given), len(self.layout.parameters)
        codes = np.array([rows.groups[name] for name in names], np.uint32).reshape(-1, len(rows))
        terms = [(self.layout.random[k], place) for k, place in self.given.items()]
        table = [(t.channel, t.column, names.index(str(t.by)), p.start - first) for t, p in terms]
        group_terms = np.array(table, np.intp).reshape(-1, 4)
        return (in_tiles(rows.x), rows.y, rows.weights, codes), group_terms

    def _fused(self, theta: Array) -> tuple[float, Array]:
        only, (rows, terms) = self.layout.components[0], self._fused_inputs
        gradient = np.zeros(len(theta))
        coefficients: tape.Value = gradient[:0]
        if self.given:
            inputs = Inputs(theta, self.rows.x, gradient)
            latents = {k: inputs.vector(place) for k, place in self.given.items()}
            deviations = group_deviations(self.layout, inputs, latents, {})
            coefficients = tape.concatenate(list(deviations.values()))
        d_coefficients = np.zeros(len(tape.raw(coefficients)))
        value = fused_gradient(
            FAMILIES[self.layout.kind], rows, only.location.entries, only.location.channels,
            only.thresholds, theta, terms, tape.raw(coefficients), gradient, d_coefficients,
        )  # fmt: skip
        if self.given:
            tape.backward(coefficients, d_coefficients)
        return value, gradient
