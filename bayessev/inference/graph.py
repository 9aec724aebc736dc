"""A severity model as a PyMC model, and the log density read back from that model."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessev.design.problem import Problem
from bayessev.errors import DataError
from bayessev.inference.ops import ArrayOp, observed_variable, taped_op
from bayessev.inference.plans import likelihood_of
from bayessev.inference.priors import Priors
from bayessev.inference.space import Space
from bayessev.inference.target import PriorDensity
from bayessev.inference.variables import (
    Variable,
    free_variables,
    group_variables,
    natural_variables,
    outcome_name,
)
from bayessev.likelihood.likelihood import Likelihood
from bayessev.likelihood.simulation import Simulator
from bayessev.likelihood.tape import Array

MAX_CRASHES = 10**8


def build_graph(problem: Problem, space: Space, priors: Priors, likelihood: Likelihood) -> pm.Model:
    if problem.n_obs > MAX_CRASHES:
        raise DataError(
            f"The counts add up to {problem.n_obs:,}, and NUTS takes {MAX_CRASHES:,} at most. Use "
            "mle(); if these are sampling weights, pass them as survey=Survey(weights=...)."
        )
    free, natural = free_variables(problem.layout), natural_variables(problem.layout)
    groups, outcome = group_variables(problem, likelihood.plan.given), _Outcome(problem, likelihood)
    coords = {dim: labels for v in [*free, *natural, *groups] for dim, labels in v.coords.items()}
    with pm.Model(coords=coords | outcome.coords) as model:
        standardised = _gathered(free, [_prior(variable, space, priors) for variable in free])
        theta = taped_op(space.natural_within_walls)(standardised)
        parts = [pm.Deterministic(v.name, theta[v.places], dims=tuple(v.coords)) for v in natural]
        values = [pm.Normal(v.name, 0.0, 1.0, dims=tuple(v.coords)) for v in groups]
        observed_variable(
            outcome_name(problem),
            [_gathered([*natural, *groups], [*parts, *values])],
            outcome.signature,
            outcome.draw,
            lambda y, vector: ArrayOp(outcome.log_likelihood, outcome.gradient)(vector.ravel(), y),
            observed=outcome.observed,
            dims=tuple(outcome.coords),
        )
    return model


def _prior(variable: Variable, space: Space, priors: Priors) -> Any:
    name, places, dims = variable.name, variable.places, tuple(variable.coords)
    if places[0] in space.correlations:
        return pm.Beta(name, priors.shape[places], priors.shape[places], dims=dims)
    if places[0] in space.gaps or places[0] in space.sds:
        return pm.HalfNormal(name, priors.sd[places], dims=dims)
    return pm.Normal(name, priors.mean[places], priors.sd[places], dims=dims)


def _gathered(variables: list[Variable], tensors: list[Any]) -> Any:
    places = np.concatenate([variable.places.ravel() for variable in variables])
    return pt.concatenate([tensor.ravel() for tensor in tensors])[np.argsort(places)]


def prior_density(model: pm.Model, variables: list[Variable]) -> PriorDensity:
    """The joint prior of the model's random variables, as the graph states it.

    Reading it off is all that compiling this graph would add: the rest is one operation, the
    likelihood, whose kernels are compiled already. It saves PyTensor's five seconds a fit.
    """
    size = sum(variable.places.size for variable in variables)
    mean, precision, shape = np.zeros(size), np.zeros(size), np.zeros(size)
    places = {variable.name: variable.places for variable in variables}
    for rv in model.free_RVs:
        op, at = rv.owner.op, places[rv.name]
        first, second = (_constant(parameter) for parameter in op.dist_params(rv.owner))
        if op.name == "beta":
            shape[at] = first
        else:
            mean[at], precision[at] = first, second**-2.0
    return PriorDensity(mean, precision, np.flatnonzero(shape), shape[shape > 0])


def _constant(tensor: Any) -> Array:
    """The value of a constant, whatever axes or cast PyMC has put round it."""
    if hasattr(tensor, "data"):
        return np.asarray(tensor.data, float)
    return np.asarray(
        tensor.eval(mode="FAST_COMPILE")
        if len(tensor.owner.inputs) > 1
        else _constant(tensor.owner.inputs[0]),
        float,
    )


class _Outcome:
    """The observed variable: a level per crash or, where groups are integrated out, a row of
    levels per group, padded with -1, since only whole groups then have a likelihood."""

    def __init__(self, problem: Problem, likelihood: Likelihood) -> None:
        self.problem, self.likelihood = problem, likelihood
        crashes, joint = problem.expanded, likelihood.plan.joint
        self.coords: dict[str, Any] = {"row": np.arange(len(crashes))}
        self._cells: tuple[Array, ...] = (self.coords["row"],)
        if joint is not None:
            codes, labels = problem.groups[joint][0][crashes], problem.groups[joint][1]
            order = np.argsort(codes, kind="stable")
            member = np.empty(len(codes), np.intp)
            member[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
            self.coords = {
                "group": [str(label) for label in labels],
                "member": np.arange(member.max() + 1),
            }
            self._cells = (codes, member)
        self.signature = "(k)->()" if joint is None else f"(k)->({len(self.coords['member'])})"
        self.observed = self._laid_out(problem.outcomes[crashes])

    def _laid_out(self, y: Array) -> Array:
        result = np.full([len(labels) for labels in self.coords.values()], -1, np.int64)
        result[self._cells] = y
        return result

    def _units(self, y: Array) -> tuple[Likelihood, Array, Array]:
        """The likelihood of these outcomes, and each element's unit and weight."""
        problem, likelihood = self.problem, self.likelihood
        if not np.array_equal(y, self.observed):
            levels = y[self._cells].astype(np.int64)
            if levels.min() < 0 or levels.max() >= len(problem.layout.levels):
                raise DataError(f"Outcomes are coded from 0 to {len(problem.layout.levels) - 1}.")
            problem = problem.with_outcomes(levels)
            likelihood = likelihood_of(problem, likelihood.plan)
        if likelihood.plan.joint is not None:
            return likelihood, np.arange(len(y)), likelihood.unit_weights
        crashes = problem.expanded
        return (
            likelihood,
            likelihood.unit_of_row[crashes],
            (problem.weights / problem.counts)[crashes],
        )

    def log_likelihood(self, vector: Array, y: Array) -> Array:
        likelihood, units, weights = self._units(y)
        return likelihood.unit_values(vector)[units] * weights

    def gradient(self, cotangent: Array, vector: Array, y: Array) -> list[Array]:
        likelihood, units, weights = self._units(y)
        if (cotangent == 1).all():
            return [likelihood.value_and_gradient(vector)[1]]
        ends = np.cumsum([len(block.unit_weights) for block in likelihood.blocks])
        return [
            likelihood.pull(vector, np.split(np.bincount(units, cotangent * weights), ends[:-1]))[1]
        ]

    @cached_property
    def _simulate(self) -> Callable[[Array, np.random.Generator], Array]:
        problem, crashes, plan = self.problem, self.problem.expanded, self.likelihood.plan
        groups = {name: codes[crashes] for name, (codes, _) in problem.groups.items()}
        return Simulator(
            problem.layout, problem.matrix()[:, crashes], groups, plan.level, plan.given
        ).draw

    def draw(self, rng: np.random.Generator, _size: Any, vector: Array) -> Array:
        return self._laid_out(self._simulate(np.array(vector).ravel(), rng))
