"""Marginal effects and elasticities of every variable on every outcome, with their draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayessev.analysis.contrasts import Contrast, Contrasts
from bayessev.design.rows import Rows, distinct_rows
from bayessev.errors import SpecificationError
from bayessev.estimates.estimates import DEFAULT_DRAWS, Estimates, Uncertain
from bayessev.estimates.prediction import crossing_doubts, population
from bayessev.likelihood.elementary import summing_kernel
from bayessev.likelihood.tape import Array

KINDS = ("marginal", "elasticity", "weighted_elasticity")
_PAIRS_A_BLOCK = 2048


@dataclass(frozen=True)
class EffectOptions:
    variables: str | Sequence[str] | None = None
    at: Any = "rows"
    exclusive: Any = None
    by_class: bool = False
    draws: int | None = DEFAULT_DRAWS


@dataclass(frozen=True, eq=False)
class Effects:
    """`values` has the shape (effects, classes, outcomes); classes is 1 for the whole model."""

    names: pd.DataFrame
    outcomes: tuple[str, ...]
    values: Uncertain
    chains: int
    by_class: bool
    base_levels: dict[str, str]
    notes: list[str]

    def table(self) -> pd.DataFrame:
        effect, number, outcome = np.indices(self.values.estimate.shape).reshape(3, -1)
        table = (
            self.names.iloc[effect]
            .reset_index(drop=True)
            .assign(outcome=np.array(self.outcomes)[outcome])
        )
        if self.by_class:
            table["class"] = (number + 1).astype(str)
        table = table.assign(**self.values.columns())
        table.attrs |= {"base_levels": self.base_levels, "notes": self.notes}
        return table

    def labelled_draws(self, name: str) -> xr.DataArray:
        draws = self.values.draws.reshape(self.chains, -1, *self.values.estimate.shape)
        labels = [
            f"{v}[{level}]" if level not in ("", "1") else v for v, level in self.names.to_numpy()
        ]
        dims = ("chain", "draw", "effect", "class", "outcome")
        coords = [
            np.arange(draws.shape[0]),
            np.arange(draws.shape[1]),
            labels,
            np.arange(draws.shape[3]) + 1,
            list(self.outcomes),
        ]
        array = xr.DataArray(draws, dict(zip(dims, coords, strict=True)), dims, name=name)
        return array if self.by_class else array.squeeze("class", drop=True)


@summing_kernel
def _accumulate(shares: Array, weights: Array, leverage: Array, sums: Array) -> None:
    """`shares` is (outcomes, designs x rows). For each later design against the first, add up the
    change, the relative change and the plain change under `leverage`, and the first's own share."""
    size = len(weights)
    for j in range(len(shares)):
        before = shares[j, :size]
        for design in range(sums.shape[1]):
            after = shares[j, (design + 1) * size : (design + 2) * size]
            change = relative = levered = level = 0.0
            for i in range(size):
                difference = after[i] - before[i]
                change += weights[i] * difference
                relative += leverage[i] * difference / max(before[i], 1e-300)
                levered += leverage[i] * difference
                level += weights[i] * before[i]
            for k, value in enumerate((change, relative, levered, level)):
                sums[k, design, j] += value


class _Measure:
    """One contrast's three kinds of effect, as a function of the parameters."""

    def __init__(
        self, estimates: Estimates, contrast: Contrast, weights: Array, by_class: bool
    ) -> None:
        varying = [
            d[c]
            for d in contrast.designs[1:]
            for c in np.flatnonzero((d != contrast.designs[0]).any(axis=1))
        ]
        examples, inverse = distinct_rows([*contrast.designs[0], *varying], len(weights))
        shares = weights / weights.sum()
        leverage = shares if contrast.values is None else shares * contrast.values
        self.weights, self.leverage = np.bincount(inverse, shares), np.bincount(inverse, leverage)
        self.step, self.by_class, self.layout = contrast.step, by_class, estimates.layout
        self.shape = (4, len(contrast.levels), len(self.layout.levels))
        size = max(2 * _PAIRS_A_BLOCK // len(contrast.designs), 64) * 2
        self.parts = [slice(start, start + size) for start in range(0, len(examples), size)]
        stacked = (
            np.hstack([design[:, examples[part]] for design in contrast.designs])
            for part in self.parts
        )
        self.likelihoods = [population(estimates, Rows.bare(x), x.shape[1]) for x in stacked]

    def __call__(self, theta: Array) -> Array:
        """As (kinds, levels, classes, outcomes)."""
        components = self.layout.components if self.by_class else [None]
        sums = np.zeros((len(components), *self.shape))
        for part, likelihood in zip(self.parts, self.likelihoods, strict=True):
            shares = (
                likelihood.class_probabilities(theta)
                if self.by_class
                else [likelihood.probabilities(theta)]
            )
            for own, total in zip(shares, sums, strict=True):
                _accumulate(own, self.weights[part], self.leverage[part], total)
        sums[:, 2] /= sums[:, 3]
        return sums[:, :3].transpose(1, 2, 0, 3) / self.step


def effects(estimates: Estimates, kind: str, options: EffectOptions) -> Effects:
    """All kinds come from one pass, so asking for a second kind costs nothing."""
    if options.by_class and estimates.layout.membership is None:
        raise SpecificationError("by_class=True needs a mixture: set classes=2 or more.")
    contrasts = Contrasts(estimates.problem, options.at, options.exclusive)
    names, values, bases, notes = [], [], {}, []
    for name in contrasts.chosen(options.variables):
        nudges = kind == "weighted_elasticity" and contrasts.levels[name] is not None
        key = (
            "effects",
            name,
            nudges,
            repr(options.at),
            repr(contrasts.siblings.get(name)),
            options.by_class,
            options.draws,
        )
        found = estimates.remembered(
            key, lambda n=name, c=nudges: _measured(estimates, contrasts, n, c, options)
        )  # type: ignore[misc]
        levels, base, measured, doubts = found
        notes += doubts
        if measured is not None:
            names += [(name, level) for level in levels]
            values.append(measured[KINDS.index(kind)])
            bases |= {name: base} if base else {}
    if not values:
        raise SpecificationError(" ".join(["The model has no variable with an effect.", *notes]))
    return Effects(
        names=pd.DataFrame(names, columns=["variable", "level"]),
        outcomes=estimates.layout.levels,
        values=Uncertain(
            np.concatenate([v.estimate for v in values]),
            np.concatenate([v.draws for v in values], axis=1),
        ),
        chains=len(estimates.draws),
        by_class=options.by_class,
        base_levels=bases,
        notes=list(dict.fromkeys(contrasts.notes + notes)),
    )


def _measured(
    estimates: Estimates,
    contrasts: Contrasts,
    name: str,
    as_continuous: bool,
    options: EffectOptions,
) -> tuple[list[str], str, Uncertain | None, list[str]]:
    known = len(contrasts.notes)
    contrast = contrasts.of(name, as_continuous)
    doubts = contrasts.notes[known:]
    if contrast is None:
        return [], "", None, doubts
    if contrast.step == 1.0 or contrasts.averaged:
        crossing = crossing_doubts(
            estimates, np.hstack(contrast.designs), estimates.vectors(options.draws), "changed row"
        )
        doubts += [
            f"In the effects of {name!r}: {doubt[0].lower()}{doubt[1:]}" for doubt in crossing
        ]
    measure = _Measure(estimates, contrast, contrasts.weights, options.by_class)
    return contrast.levels, contrast.base, estimates.over_draws(measure, options.draws), doubts
