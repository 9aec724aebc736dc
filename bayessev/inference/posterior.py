"""Sampling a severity model's PyMC graph, from finding its mode to checking the chains."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayessev.design.layout import Parameter
from bayessev.design.problem import Problem
from bayessev.inference.diagnostics import chain_doubts, chain_facts, chain_table
from bayessev.inference.geometry import hierarchical_geometry
from bayessev.inference.graph import build_graph, prior_density
from bayessev.inference.mixtures import ClassLabels, severity_order
from bayessev.inference.mle import default_starts
from bayessev.inference.modes import OTHER_MODES, best_mode, rival_doubts
from bayessev.inference.nuts import NutsDraws, NutsSettings, run_nuts
from bayessev.inference.optimise import examine, negative_hessian
from bayessev.inference.plans import (
    affordable_level,
    integral_doubt,
    likelihood_of,
    sampling_plan,
    sufficient_level,
)
from bayessev.inference.priors import Priors
from bayessev.inference.search import nested_start, search
from bayessev.inference.space import Space
from bayessev.inference.survey import SampleDesign, adjusted_draws, score_covariance
from bayessev.inference.target import Target
from bayessev.inference.variables import (
    as_dataset,
    free_variables,
    group_variables,
    natural_variables,
)
from bayessev.likelihood import tape
from bayessev.likelihood.likelihood import Plan
from bayessev.likelihood.tape import Array

_INTEGRAL_TOLERANCE = 0.05  # in the log posterior; an error this small moves no summary
_CHECKED_GROUP_VALUES = 200
_REMEDY = "Use fewer classes, or shared= terms."


@dataclass(frozen=True, eq=False)
class PosteriorResult:
    """`draws` and `free` are (chains, draws, vector); `groups` are those of an ArviZ tree."""

    draws: Array
    free: Array
    groups: dict[str, xr.Dataset]
    covariances: dict[str, Array]
    plan: Plan
    converged: bool
    facts: dict[str, float]
    doubts: list[str]
    diagnostics: pd.DataFrame
    wrong_signs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _Start:
    target: Target
    centre: Array
    factor: Array
    doubts: list[str]


def _graph_target(problem: Problem, space: Space, priors: Priors) -> Target:
    """The posterior of the PyMC model, with the priors that its graph states."""
    likelihood = likelihood_of(problem, sampling_plan(problem))
    variables = [*free_variables(problem.layout), *group_variables(problem, likelihood.plan.given)]
    return Target(
        space, likelihood, prior_density(build_graph(problem, space, priors, likelihood), variables)
    )


def pymc_model(problem: Problem, space: Space, priors: Priors) -> Any:
    """The graph, with its integral as fine as `sample_posterior` makes it."""
    target = _graph_target(problem, space, priors)
    if not target.likelihood.is_exact:
        target = _locate(problem, target, seed=0).target
    return build_graph(problem, space, priors, target.likelihood)


def _locate(problem: Problem, target: Target, seed: int) -> _Start:
    doubts = []
    if target.likelihood.given:
        target, centre, factor = hierarchical_geometry(target)
    else:
        is_mixture = problem.layout.membership is not None
        found = search(target, default_starts(problem) if is_mixture else 1, seed)
        centre = found.optimum.point
        factor = found.optimum.root
        if found.optimum.flat.size or np.abs(factor).max() > 3:
            factor = examine(target, centre, widest=3.0).root
        doubts = rival_doubts(found.tops, _REMEDY)
    # The integral must also hold in the posterior's upper tail, where the sds are larger.
    steps = 2.5 * np.linalg.norm(factor, axis=1)
    wide = [
        target.natural(centre + steps[sd] * (np.arange(len(centre)) == sd))
        for sd in target.space.sds
    ]
    likelihood = target.likelihood.at_level(affordable_level(target.likelihood))
    level, _ = sufficient_level(likelihood, wide, _INTEGRAL_TOLERANCE)
    return _Start(target.with_level(level), centre, factor, doubts)


def sample_posterior(
    problem: Problem,
    space: Space,
    priors: Priors,
    design: SampleDesign | None,
    settings: NutsSettings,
) -> PosteriorResult:
    layout = problem.layout
    start = _locate(problem, _graph_target(problem, space, priors), settings.seed)
    target, sampled, error = _sample(start, settings)
    positions, statistics = sampled.positions, sampled.statistics
    groups: dict[str, xr.Dataset] = {}
    group_values = group_variables(problem, target.likelihood.plan.given)

    def dataset(at: Array) -> tuple[xr.Dataset, Array, Array]:
        free, natural = _unpacked(target, at)
        named = as_dataset(natural_variables(layout), natural)
        return (
            named.merge(as_dataset([*free_variables(layout), *group_values], free)),
            free,
            natural,
        )

    mode_doubts: list[str] = []
    if layout.membership is not None:
        positions = _aligned(target, positions, start.centre)
        mode = best_mode(positions, statistics["lp"].to_numpy())
        if mode.strays:
            groups[OTHER_MODES] = dataset(positions[mode.strays])[0]
        positions, statistics = positions[mode.chains], mode.own(statistics)
        mode_doubts = mode.doubts(_REMEDY)
        labels = ClassLabels(layout)
        order = severity_order(target.likelihood, target.natural(positions.mean(axis=(0, 1))))
        positions = labels.permuted(positions, order[None, None])

    groups["posterior"], free, natural = dataset(positions)
    groups["sample_stats"] = statistics
    table, names = _checked(problem, target, natural)
    convergence = mode_doubts + chain_doubts(table, names, statistics)
    covariances = {"model": _covariance(natural, space.size)}
    if design is not None:
        groups["posterior_unadjusted"] = groups["posterior"]
        groups["posterior"], free, natural = dataset(_adjusted(problem, target, design, positions))
        covariances["design"] = _covariance(natural, space.size)
    return PosteriorResult(
        draws=natural,
        free=free,
        groups=groups,
        covariances=covariances,
        plan=target.likelihood.plan,
        converged=not convergence,
        facts=chain_facts(table, statistics) | {"integral_error": error},
        doubts=convergence + start.doubts + integral_doubt(error, 10 * _INTEGRAL_TOLERANCE),
        diagnostics=table.iloc[: space.size],
        wrong_signs=nested_start(target)[2] if any(t.log_mean for t in layout.random) else (),
    )


def _sample(start: _Start, settings: NutsSettings) -> tuple[Target, NutsDraws, float]:
    """Run NUTS, and once more if the draws show that the integral was too coarse."""
    target, layout = start.target, start.target.space.layout
    errors = np.linalg.norm(start.factor, axis=1)
    near_zero = (start.centre[target.space.sds] < 4 * errors[target.space.sds]).any()
    difficult = bool(near_zero or layout.membership is not None or errors.max() > 1.0)
    if target.likelihood.given:  # conditioning has taken out the funnels and the correlations
        difficult = bool(len(target.space.correlations))
        settings = replace(settings, target_accept=settings.target_accept or 0.85)
    elif not (difficult or errors.max() > 0.3 or settings.target_accept):
        # On a posterior this close to normal, three long steps do the work of seven short ones.
        settings = replace(settings, target_accept=0.66)
    for is_last in (False, True):
        sampled = run_nuts(target, start.centre, start.factor, settings, difficult)
        flat = sampled.positions.reshape(-1, len(start.centre))
        widest = [flat[np.argsort(flat[:, sd])[int(0.975 * len(flat))]] for sd in target.space.sds]
        points = [target.natural(point) for point in widest]
        _, error = sufficient_level(target.likelihood, points, np.inf)
        if is_last or error <= 6 * _INTEGRAL_TOLERANCE:
            break
        target = target.with_level(
            sufficient_level(target.likelihood, points, _INTEGRAL_TOLERANCE)[0]
        )
    return target, sampled, error


def _unpacked(target: Target, positions: Array) -> tuple[Array, Array]:
    free, natural = np.empty(positions.shape), np.empty(positions.shape)
    for draw in np.ndindex(positions.shape[:2]):
        free[draw], natural[draw], _ = target.unpack(positions[draw])
    return free, natural


def _covariance(natural: Array, size: int) -> Array:
    return np.atleast_2d(np.cov(natural[..., :size].reshape(-1, size), rowvar=False))


def _aligned(target: Target, positions: Array, mode: Array) -> Array:
    labels = ClassLabels(target.space.layout)
    return labels.permuted(positions, labels.alignment(positions, mode))


def _checked(problem: Problem, target: Target, natural: Array) -> tuple[pd.DataFrame, list[str]]:
    """Diagnostics of every parameter, and of an even spread of the group values."""
    names = [parameter.full_label for parameter in problem.layout.parameters]
    places = list(range(len(names)))
    for k, place in target.likelihood.given.items():
        term = problem.layout.random[k]
        labels = problem.groups[str(term.by)][1]
        own = Parameter("location", term.label, term.outcome).label
        for group in range(0, len(labels), -(-len(labels) // _CHECKED_GROUP_VALUES)):
            places.append(place.start + group)
            names.append(f"{own} in {term.by} {labels[group]}")
    return chain_table(natural[..., places]), names


def _adjusted(problem: Problem, target: Target, design: SampleDesign, positions: Array) -> Array:
    """The draws stretched to the design's sandwich covariance, in the open parameters."""
    centre, axes = positions.mean(axis=(0, 1)), np.eye(positions.shape[2])
    jacobian = target.jacobian(centre)
    meat = (
        jacobian.T
        @ score_covariance(problem, design, target.likelihood, target.natural(centre))
        @ jacobian
    )

    def log_prior(vector: tape.Value) -> tape.Value:
        assert target.prior is not None
        free, _, log_jacobian = target.unpack(vector)
        return target.prior(free) + log_jacobian

    def objective(vector: Array) -> tuple[float, Array]:
        return tape.differentiate(log_prior, vector)

    # The prior's curvature joins the middle, so what only the prior knows keeps its prior spread.
    meat += negative_hessian(objective, centre, objective(centre)[1], axes)
    return adjusted_draws(positions, examine(replace(target, remember=False), centre).root, meat)
