"""The names, dimensions and coordinates under which a vector appears in PyMC and ArviZ."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayessev.design.layout import Layout, Parameter
from bayessev.design.problem import Problem
from bayessev.likelihood.likelihood import latent_slices
from bayessev.likelihood.tape import Array

_FREE_NAMES = {"random_correlation": "random_partial_correlation", "threshold": "threshold_first"}


@dataclass(frozen=True, eq=False)
class Variable:
    """`places` has the variable's shape, and says where each element lies in the vector."""

    name: str
    coords: dict[str, list[str]]
    places: Array


def _identifier(text: str) -> str:
    return re.sub(r"\W", "_", text)


def _by_name(layout: Layout, names: list[str]) -> list[Variable]:
    variables = []
    for name in dict.fromkeys(names):
        places = np.flatnonzero([other == name for other in names])
        labels = [layout.parameters[place].label for place in places]
        variables.append(Variable(name, {f"{name.removesuffix('_std')}_term": labels}, places))
    return variables


def natural_variables(layout: Layout) -> list[Variable]:
    """One for each part, in the user's units."""
    return _by_name(layout, [parameter.part for parameter in layout.parameters])


def free_variables(layout: Layout) -> list[Variable]:
    """The random variables, on the standardised scale."""
    gaps = {place for component in layout.components for place in component.thresholds[1:]}
    names = [
        "threshold_slack" if place in gaps else _FREE_NAMES.get(p.part, f"{p.part}_std")
        for place, p in enumerate(layout.parameters)
    ]
    return _by_name(layout, names)


def group_variables(problem: Problem, given: Mapping[str, int]) -> list[Variable]:
    """Each grouping's standard normal values, as (terms, groups)."""
    layout, slices = problem.layout, latent_slices(problem.layout, given)
    variables: list[Variable] = []
    for number, by in enumerate(given):
        name = f"group_{_identifier(by)}"
        name += str(number) * any(v.name == f"{name}_z" for v in variables)
        terms = layout.groupings[by]
        coords = {
            f"{name}_term": [
                Parameter("", layout.random[k].label, layout.random[k].outcome).label for k in terms
            ],
            name: [str(label) for label in problem.groups[by][1]],
        }
        variables.append(Variable(f"{name}_z", coords, np.array([np.r_[slices[k]] for k in terms])))
    return variables


def outcome_name(problem: Problem) -> str:
    """The outcome column's name, unless the model needs that name itself."""
    name, layout = _identifier(problem.spec.outcome), problem.layout
    taken = {"row", "group", "member", "chain", "draw", "sample"}
    for variable in [*natural_variables(layout), *free_variables(layout)]:
        taken |= {variable.name, *variable.coords}
    return f"{name}_observed" if name in taken or name.startswith("group_") else name


def as_dataset(variables: list[Variable], vectors: Array) -> xr.Dataset:
    """(chains, draws, vector) under the variables' names."""
    coords = {"chain": np.arange(vectors.shape[0]), "draw": np.arange(vectors.shape[1])}
    return xr.Dataset(
        {v.name: (("chain", "draw", *v.coords), vectors[..., v.places]) for v in variables},
        coords | {dim: labels for v in variables for dim, labels in v.coords.items()},
    )
