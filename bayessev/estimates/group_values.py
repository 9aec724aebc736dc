"""Each group's own random parameters, whether they were sampled or integrated out."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayessev.design.rows import distinct_rows
from bayessev.errors import SpecificationError
from bayessev.estimates.estimates import Estimates, evaluate_each
from bayessev.inference.plans import likelihood_of
from bayessev.likelihood.group_modes import log_posterior
from bayessev.likelihood.likelihood import Likelihood, latent_slices
from bayessev.likelihood.linear import Inputs
from bayessev.likelihood.mixing import group_deviations
from bayessev.likelihood.tape import Array

_METROPOLIS_STEPS = 2
_MOST_DRAWS = 1000  # where each one costs a search for every group's mode


def with_group_values(estimates: Estimates, count: int | None) -> tuple[Array, Array]:
    """Draws, and the point, each followed by the standard normal values of every grouping.

    Values that the fit integrated out are drawn given the data and that draw's parameters; the
    point has their conditional modes.
    """
    return estimates.remembered(
        ("group values", count), lambda: _with_group_values(estimates, count)
    )


def _with_group_values(estimates: Estimates, count: int | None) -> tuple[Array, Array]:
    problem, layout, plan = estimates.problem, estimates.layout, estimates.plan
    sizes = {name: len(problem.groups[name][1]) for name in layout.groupings}
    integrated = [name for name in sizes if name not in plan.given]
    if len(integrated) > 1 or (integrated and plan.joint is None):
        raise SpecificationError(
            "Given estimates yield each group's own values for one grouping only."
        )
    if integrated and count != 0:
        count = min(count or _MOST_DRAWS, _MOST_DRAWS)
    vectors = estimates.vectors(count) if count != 0 else estimates.vectors(2)[:0]
    point = np.concatenate(
        [
            estimates.point,
            estimates.vectors(None)[:, len(estimates.point) :].mean(axis=0) if plan.given else [],
        ]
    )
    if integrated:
        likelihood = likelihood_of(problem, replace(plan, halton=None))
        modes = np.vstack(
            [likelihood.modes(block, point, remember=True)[0] for block in likelihood.blocks]
        )
        numbered = np.column_stack([np.arange(len(vectors)), vectors])
        drawn = (
            evaluate_each(lambda v: _draw(likelihood, v[1:], int(v[0])), numbered)
            if len(vectors)
            else np.empty((0, modes.size))
        )
        vectors, point = np.hstack([vectors, drawn]), np.concatenate([point, modes.T.ravel()])
    stored = latent_slices(layout, {**plan.given, **{name: sizes[name] for name in integrated}})
    wanted = [np.r_[stored[k]] for k in latent_slices(layout, sizes)]
    places = np.concatenate([np.arange(len(estimates.point)), *wanted])
    return vectors[:, places], point[places]


def _draw(likelihood: Likelihood, vector: Array, seed: int) -> Array:
    """From the normal at each group's mode, corrected by Metropolis steps for any skew."""
    rng, parts = np.random.default_rng(seed), []
    for block in likelihood.blocks:
        centres, roots = likelihood.modes(block, vector)
        z, excess = centres, np.full(len(centres), -np.inf)
        for _ in range(_METROPOLIS_STEPS + 1):
            normal = rng.standard_normal(centres.shape)
            proposal = centres + np.einsum("gde,ge->gd", roots, normal)
            weight = (
                log_posterior(likelihood.conditional[block], vector, proposal)
                + (normal**2).sum(axis=1) / 2
            )
            accepted = np.log(rng.random(len(z))) < weight - excess
            z, excess = np.where(accepted[:, None], proposal, z), np.where(accepted, weight, excess)
        parts.append(z)
    return np.vstack(parts).T.ravel()


def group_effects(estimates: Estimates, draws: int) -> pd.DataFrame:
    """Each group's coefficient: the mean plus its own deviation, at its rows' average shifters."""
    problem, layout = estimates.problem, estimates.layout
    if not layout.groupings:
        raise SpecificationError(
            "This model has no group-level parameters. Add Random(..., by=...)."
        )
    vectors, point = with_group_values(estimates, draws)
    slices = latent_slices(
        layout, {name: len(problem.groups[name][1]) for name in layout.groupings}
    )
    tables = []
    for name, terms in layout.groupings.items():
        codes, labels = problem.groups[name]
        for k in terms:
            coefficient = _GroupCoefficient(estimates, k, codes, {j: slices[j] for j in terms})
            term = layout.random[k]
            names = {"by": name, "group": labels, "term": term.label, "outcome": term.outcome}
            tables.append(
                pd.DataFrame(names | estimates.over(coefficient, vectors, point).columns())
            )
    return pd.concat(tables, ignore_index=True)


class MeanCoefficient:
    """A random term's mean on each distinct row of its shifters and, if given, its group.

    It is 0 for a lognormal, and where the term has no single mean, as for an ordered intercept.
    """

    def __init__(self, estimates: Estimates, k: int, codes: Array | None = None) -> None:
        problem, layout = estimates.problem, estimates.layout
        term, x = layout.random[k], problem.matrix()
        columns, parameters = layout.components[0].location.channel(term.channel)
        self._own = parameters[columns == term.column]
        self._shifts = [parameter for _, parameter in term.mean_shift]
        shifters = problem.encoder.matrix(problem.frame, [column for column, _ in term.mean_shift])
        related = [t for t in layout.random if t is term or (codes is not None and t.by == term.by)]
        linears = [linear for t in related for linear in (t.sd_shift, t.log_mean) if linear]
        keys = [
            *([] if codes is None else [codes]),
            *shifters,
            *(x[c] for linear in linears for c in linear.entries[1]),
        ]
        self.examples, inverse = distinct_rows(keys, x.shape[1])
        self.x, self._shifters = x.take(self.examples, axis=1), shifters[:, self.examples]
        self.weights, self.counts = (
            np.bincount(inverse, problem.weights),
            np.bincount(inverse, problem.counts),
        )
        self.is_estimated = len(self._own) > 0

    def __call__(self, theta: Array) -> Array:
        return theta[self._own].sum() + theta[self._shifts] @ self._shifters


class _GroupCoefficient:
    def __init__(
        self, estimates: Estimates, k: int, codes: Array, slices: dict[int, slice]
    ) -> None:
        self.layout, self.k, self.slices = estimates.layout, k, slices
        self.mean = MeanCoefficient(estimates, k, codes)
        self.codes = codes[self.mean.examples]
        self.shares = self.mean.counts / np.bincount(self.codes, self.mean.counts)[self.codes]

    def __call__(self, vector: Array) -> Array:
        latents = {j: vector[place][self.codes] for j, place in self.slices.items()}
        own_rows = {str(self.layout.random[self.k].by): np.arange(len(self.codes))}
        deviation = group_deviations(self.layout, Inputs(vector, self.mean.x), latents, own_rows)[
            self.k
        ]
        return np.bincount(self.codes, (self.mean(vector) + deviation) * self.shares)
