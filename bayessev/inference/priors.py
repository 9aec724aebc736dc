"""Priors on the free parameters: the defaults, and those that the user sets by part or term."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayessev.design.layout import Parameter
from bayessev.design.problem import Problem
from bayessev.errors import SpecificationError, did_you_mean
from bayessev.inference.space import Space
from bayessev.likelihood.tape import Array
from bayessev.specification.parts import Normal
from bayessev.specification.terms import term_source

# On the standardised scale: per step of a dummy, or per two sds of a number.
DEFAULT_SD = {
    "location": 5.0,
    "intercept": 5.0,
    "threshold": 5.0,
    "gap": 5.0,
    "threshold_gap": 1.0,
    "scale": 1.0,
    "random_mean_shift": 2.5,
    "random_sd": 2.0,
    "random_sd_shift": 1.0,
    "random_log_mean": 1.5,
    "random_log_sd": 1.0,
    "membership": 2.5,
}
LKJ_SHAPE = 2.0


@dataclass(frozen=True, eq=False)
class Priors:
    """Normal priors, half-normal on positive parameters. On a partial correlation, rescaled to
    (0, 1), the prior is Beta(shape, shape)."""

    mean: Array
    sd: Array
    shape: Array
    is_default: Array
    by_term: Array


def space_with_priors(problem: Problem, space: Space) -> tuple[Space, Priors]:
    """A term's prior is on the coefficient as reported, so centring must then not rescale it."""
    priors = resolve_priors(space, dict(problem.spec.priors))
    if (priors.by_term & space.rescaled).any():
        space = Space(problem, space.moments, centres_scales=False)
    return space, priors


def resolve_priors(space: Space, chosen: Mapping[str, Normal]) -> Priors:
    """A part's prior is on the standardised scale; a term's, in the user's units, overrides it."""
    parameters, size = space.layout.parameters, space.size
    parts = [_prior_part(space, place) for place in range(size)]
    mean, sd = np.zeros(size), np.array([DEFAULT_SD.get(part, np.inf) for part in parts])
    is_default, by_term = np.ones(size, bool), np.zeros(size, bool)
    names = [_names(space, parameter) for parameter in parameters]
    for key, prior in sorted(
        chosen.items(), key=lambda item: (item[0] not in DEFAULT_SD, len(item[0]))
    ):
        if key in DEFAULT_SD:
            places, unit = [i for i in range(size) if parts[i] == key], np.ones(size)
        else:
            places, unit = [i for i in range(size) if _tidy(key) in names[i]], space.unit
        if not places:
            offered = [
                *dict.fromkeys(p for p in parts if p in DEFAULT_SD),
                *(n[0] for n in names if n),
            ]
            raise SpecificationError(
                f"priors names {key!r}, which is no part or term of this model."
                + did_you_mean(key, offered)
            )
        if prior.mean != 0 and np.isin(places, [*space.gaps, *space.sds]).any():
            raise SpecificationError(
                f"The prior of {key!r} has mean {prior.mean}, but that parameter is positive and "
                "its prior half-normal. Give Normal(0, sd)."
            )
        mean[places], sd[places] = prior.mean * unit[places], prior.sd * unit[places]
        is_default[places], by_term[places] = False, key not in DEFAULT_SD
    return Priors(mean, sd, _lkj_shapes(space), is_default, by_term)


def _prior_part(space: Space, place: int) -> str:
    parameter = space.layout.parameters[place]
    if place in space.gaps:
        return "gap"
    is_intercept = parameter.part == "location" and not space.layout.columns[parameter.column].term
    return "intercept" if is_intercept else parameter.part


def _tidy(key: str) -> str:
    part, colon, term = key.partition(":")
    return (
        f"{part.strip()}: {term.strip()}" if colon and part.strip() in DEFAULT_SD else key.strip()
    )


def _names(space: Space, parameter: Parameter) -> list[str]:
    """The keys that set this parameter's prior in the user's units.

    Thresholds, intercepts and log-means have none: they are measured at the mean row.
    """
    if parameter.column < 0:
        return []
    column = space.layout.columns[parameter.column]
    if not column.term and parameter.part != "random_sd":
        return []
    terms = [parameter.term, parameter.label]
    if parameter.term == column.label:
        terms += [term_source(column.term), *(column.variables if len(column.term) == 1 else ())]
    bare = terms if parameter.part == "location" else []
    return [*bare, *(f"{parameter.part}: {term}" for term in terms)]


def _lkj_shapes(space: Space) -> Array:
    """The Beta shapes on partial correlations that make the whole matrix LKJ-distributed."""
    shapes, terms = np.ones(space.size), space.layout.random
    for term in terms:
        size = sum(other.by == term.by and other.dist == "normal" for other in terms)
        for position, (_, place) in enumerate(term.correlations):
            shapes[place] = LKJ_SHAPE + (size - 2 - position) / 2
    return shapes
